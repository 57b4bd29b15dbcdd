//! The options that name a server.

use super::environment::{self, Flags};
use crate::terminal::{self, note, wording};
use anyhow::Result;
use pgp_notary_card::ExposeSecret;
use pgp_notary_client::{Client, Config, Error, Standing, unstable};
use pgp_notary_files::secret;
use std::path::PathBuf;
use std::time::Duration;
use tsa_core::certificate::Keyring;

pub const SERVER: &str = "PGP_NOTARY_SERVER";

#[derive(clap::Args)]
#[command(next_help_heading = "The server")]
pub struct Remote {
    /// The authority's address; repeat it for nodes to fail over to [default: http://127.0.0.1:8318]
    #[arg(long, value_name = "URL", env = SERVER, hide_env_values = true, value_delimiter = ',')]
    server: Vec<String>,
    /// Demand this authority's certificate, and pin nothing
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    #[command(flatten)]
    access: Access,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The server")]
pub struct Access {
    #[command(flatten)]
    flags: Flags,
    /// The file that holds a bearer token; PGP_NOTARY_TOKEN can hold the token itself
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Trust these PEM certificates for https, and not the system's
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_CA")]
    ca: Option<PathBuf>,
    /// The longest time to wait for one request while a server or a gateway says to try again
    #[arg(long, value_name = "SECONDS", default_value = "90")]
    max_wait: u32,
}

impl Access {
    pub fn has_token_flag(&self) -> bool {
        self.flags.has("token_file")
    }

    pub fn apply_to(&self, config: Config) -> Result<Config> {
        let config = self.apply_without_token(config);
        if let Some(file) = &self.token_file {
            return Ok(config.token(secret::from_file(file)?.expose_secret()));
        }
        Ok(match environment::variable("PGP_NOTARY_TOKEN") {
            Some(token) => config.token(token),
            None => config,
        })
    }

    fn apply_without_token(&self, config: Config) -> Config {
        let config = config.max_wait(Duration::from_secs(self.max_wait.into()));
        match &self.ca {
            Some(file) => config.ca_file(file),
            None => config,
        }
    }
}

impl Remote {
    pub fn is_named(&self) -> bool {
        !self.server.is_empty()
    }

    /// The authorities of `--cert`, if it is given.
    pub fn demanded(&self) -> Result<Option<Keyring>> {
        if self.cert.is_empty() {
            return Ok(None);
        }
        Ok(Some(super::inputs::certificates(&self.cert)?.keyring))
    }

    pub fn config(&self) -> Result<Config> {
        self.demanding(self.access.apply_to(config(&self.server))?)
    }

    /// For a command whose own flag says who the user is, which beats a token in the environment.
    pub fn config_for_login(&self) -> Result<Config> {
        if self.access.has_token_flag() {
            return self.config();
        }
        self.demanding(self.access.apply_without_token(config(&self.server)))
    }

    fn demanding(&self, config: Config) -> Result<Config> {
        Ok(match self.demanded()? {
            Some(authorities) => config.trust(authorities),
            None => config,
        })
    }

    /// A client that knows the authority's certificate. See [`pin`].
    pub fn connect(&self) -> Result<Client> {
        Ok(self.config()?.connect()?)
    }
}

/// For these servers, with progress on the terminal.
pub fn config(servers: &[String]) -> Config {
    let mut config = Config::new().on_progress(terminal::progress::show());
    for server in servers {
        config = config.server(server);
    }
    config
}

/// Pins the authority. It is a command's last step, so that one that fails pins nothing.
/// The work is done by then, so a home folder that takes nothing is only a warning.
pub fn pin(client: &Client) -> Result<()> {
    match client.pin() {
        Ok(Some(server)) => tell_of_first_pin(client, server),
        Ok(None) => {}
        Err(error @ (Error::NoHome | Error::UnwritableHome(_))) => tell_of_no_pin(client, &error),
        Err(error) => return Err(error.into()),
    }
    tell_if_passed_over(client);
    Ok(())
}

fn tell_of_no_pin(client: &Client, cause: &Error) {
    let server = client.server();
    note!("warning: nothing was pinned for {server}: {}", wording::of(cause));
    if let Ok(Standing::Unknown) = client.standing() {
        note!("To verify, save {server}/v1/certificate (for a token, /v1/rfc3161/root), and name it with --cert.");
        note!("Compare its fingerprint with one from its operator:");
        note!("  {}", client.certificate().primary().fingerprint());
    }
}

/// Says so if `verify` does not believe this authority by itself, since the user has chosen others.
pub fn tell_if_passed_over(client: &Client) {
    if let Ok(Standing::PinnedForItsServer) = client.standing() {
        let server = client.server();
        note!("note: this authority is not added, so `verify` believes it only with --server {server}");
        note!(
            "To add it, get its fingerprint from its operator: pgp-notary trust add {server} --fingerprint FINGERPRINT"
        );
    }
}

pub fn tell_of_first_pin(client: &Client, server: &str) {
    let certificate = client.certificate();
    let name = certificate.user_id().unwrap_or_default();
    note!("Pinned the certificate of {server} ({name}). Compare its fingerprint with one from its operator:");
    note!("  {}", certificate.primary().fingerprint());
}

/// Says how to verify the evidence that a failed command wrote.
pub fn tell_if_unpinned(client: &Client) {
    if let Ok(true) = unstable::is_unpinned(client) {
        note!("An input failed, so no certificate was pinned. To verify what was written, name one with --cert:");
        note!("  {}/v1/certificate has {}", client.server(), client.certificate().primary().fingerprint());
    }
    tell_if_passed_over(client);
}
