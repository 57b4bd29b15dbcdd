//! The options that name a server.

use crate::terminal::{self, note};
use anyhow::Result;
use pgp_notary_card::ExposeSecret;
use pgp_notary_client::{Client, Config, unstable};
use pgp_notary_files::secret;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
#[command(next_help_heading = "The server")]
pub struct Remote {
    /// The authority's address; repeat it for nodes to fail over to [default: http://127.0.0.1:8318]
    #[arg(long, value_name = "URL", env = "PGP_NOTARY_SERVER", value_delimiter = ',')]
    server: Vec<String>,
    /// The file that holds a bearer token; PGP_NOTARY_TOKEN can hold the token itself
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Trust these PEM certificates for https, and not the system's
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_CA")]
    ca: Option<PathBuf>,
    /// Demand this authority's certificate, and pin nothing
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// The longest time to wait for one request when the server says to try again
    #[arg(long, value_name = "SECONDS", default_value = "90")]
    max_wait: u32,
}

impl Remote {
    pub fn is_named(&self) -> bool {
        !self.server.is_empty()
    }

    pub fn config(&self) -> Result<Config> {
        let mut config = config(&self.server).max_wait(Duration::from_secs(self.max_wait.into()));
        if let Some(file) = &self.token_file {
            config = config.token(secret::from_file(file)?.expose_secret());
        } else if let Ok(token) = std::env::var("PGP_NOTARY_TOKEN")
            && !token.is_empty()
        {
            config = config.token(token);
        }
        if let Some(file) = &self.ca {
            config = config.ca_file(file);
        }
        if !self.cert.is_empty() {
            config = config.trust(super::inputs::certificates(&self.cert)?.keyring);
        }
        Ok(config)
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
pub fn pin(client: &Client) -> Result<()> {
    if let Some(server) = client.pin()? {
        tell_of_first_pin(client, server);
    }
    Ok(())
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
}
