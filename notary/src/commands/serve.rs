//! `serve`: the authority on the network, until it is told to stop.

use crate::exit;
use crate::options::Dir;
use crate::terminal::{logging, prompt, say};
use crate::witnesses;
use anyhow::{Context, Result};
use pgp_notary_api::info::Access;
use pgp_notary_log::{Refusal, store};
use pgp_notary_server::authority::{Authority, Mode};
use pgp_notary_server::cosigning::Panel;
use pgp_notary_server::http::Server;
use pgp_notary_server::keys;
use pgp_notary_server::settings::{LogFormat, RateLimit, Settings};
use pgp_notary_server::site::Site;
use sd_notify::NotifyState;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Run the authority
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// Only show the log and the certificate. It needs no key, and adds nothing to the log
    #[arg(long)]
    read_only: bool,
    /// The address and port to listen on [default: 127.0.0.1:8318]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The file that holds the PIN of the card or HSM
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// The address that clients use; logins and cookies are tied to it
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Who may stamp and read the log; required beyond loopback
    #[arg(long)]
    access: Option<AccessName>,
    /// Digests, signatures and reads a minute for each user or address [default: 60000]
    #[arg(long, value_name = "N|off")]
    rate_limit: Option<RateLimit>,
    /// Submit checkpoints to the witnesses of this policy
    #[arg(long, value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// Another address of the folder's PostgreSQL database
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The file that holds the database's password
    #[arg(long, value_name = "FILE")]
    database_password_file: Option<PathBuf>,
    /// Serve /metrics on this address only
    #[arg(long, value_name = "ADDRESS")]
    metrics_listen: Option<SocketAddr>,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE")]
    tls_certificate: Option<PathBuf>,
    /// The PEM key of that certificate
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The format of the server's own log
    #[arg(long)]
    log_format: Option<FormatName>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum AccessName {
    Open,
    Authenticated,
}

impl From<AccessName> for Access {
    fn from(name: AccessName) -> Self {
        match name {
            AccessName::Open => Self::Open,
            AccessName::Authenticated => Self::Authenticated,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormatName {
    Text,
    Json,
}

impl From<FormatName> for LogFormat {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Text => Self::Text,
            FormatName::Json => Self::Json,
        }
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let Site { folder, settings } = self.dir.open()?;
        let mode = if self.read_only { Mode::ReadOnly } else { Mode::Server };
        let settings = self.over(settings);
        let address = settings.listen_address()?;
        let panel = if mode == Mode::ReadOnly { None } else { witnesses::panel(&settings)? };
        let _lock = folder.lock()?;
        logging::start(&settings)?;
        let authority = Authority::start(Site { folder, settings }, mode, || prompt::pin(None))?;
        let outcome = listen(&authority, address, panel);
        authority.stop();
        tracing::info!("stopped");
        outcome
    }

    fn over(self, settings: Settings) -> Settings {
        Settings {
            listen: self.listen.unwrap_or(settings.listen),
            pin_file: self.pin_file.or(settings.pin_file),
            public_url: self.public_url.or(settings.public_url),
            access: self.access.map(Access::from).or(settings.access),
            rate_limit: self.rate_limit.unwrap_or(settings.rate_limit),
            witness_policy: self.witness_policy.or(settings.witness_policy),
            database: self.database.or(settings.database),
            database_password_file: self.database_password_file.or(settings.database_password_file),
            metrics_listen: self.metrics_listen.or(settings.metrics_listen),
            tls_certificate: self.tls_certificate.or(settings.tls_certificate),
            tls_key: self.tls_key.or(settings.tls_key),
            log_format: self.log_format.map_or(settings.log_format, LogFormat::from),
            ..settings
        }
    }
}

fn listen(authority: &Arc<Authority>, address: SocketAddr, panel: Option<Panel>) -> Result<()> {
    if let Some(panel) = panel {
        authority.submit_to(panel)?;
    }
    let listener = bind(address)?;
    let metrics = authority.settings.metrics_listen.map(bind).transpose()?;
    let server = Server::new(authority.clone(), &listener)?;
    actix_web::rt::System::new().block_on(run(server, listener, metrics))
}

fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| exit::unavailable(format!("cannot listen on {address}: {error}")))
}

async fn run(server: Arc<Server>, listener: TcpListener, metrics: Option<TcpListener>) -> Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    actix_web::rt::spawn(ignore(signal(SignalKind::hangup())?));
    let (authority, address) = (&server.authority, listener.local_addr()?);
    if let Some(metrics) = metrics {
        tracing::info!(address = %metrics.local_addr()?, "serving metrics");
        actix_web::rt::spawn(server.listen_for_metrics(metrics)?);
    }
    let http = server.listen(listener)?;
    let (handle, serving) = (http.handle(), actix_web::rt::spawn(http));

    let fingerprint = keys::certificate(&authority.keys.current().keyring).primary().fingerprint();
    tracing::info!(origin = authority.origin(), fingerprint, %address, "serving");
    if address.ip().is_unspecified() && authority.settings.public_url.is_none() {
        tracing::warn!("public_url is not set, so nobody can log in");
    }
    let scheme = if authority.settings.tls_certificate.is_some() { "https" } else { "http" };
    say!("Listening on {scheme}://{address}");
    if authority.is_read_only() {
        say!("It is read-only, and signs nothing");
    } else if authority.settings.access != Some(Access::Authenticated) {
        say!("Try: curl --data-binary @README.md {}/v1/timestamps", server.base_url());
        if authority.token_readiness().is_ok() {
            say!(
                "Try: openssl ts -query -data README.md -sha256 -cert | curl -sS --data-binary @- {} | openssl ts -reply -in /dev/stdin -text",
                server.token_url()
            );
        }
    }
    let _ = sd_notify::notify(&[NotifyState::Ready]);

    let outcome = tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        error = unfit_store(authority) => Err(error).context("stopping"),
    };
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    tracing::info!("finishing the requests in progress");
    handle.stop(outcome.is_ok()).await;
    serving.await??;
    outcome
}

/// A closed terminal or a rotation of logs sends SIGHUP, and means no harm.
async fn ignore(mut hangup: Signal) {
    while hangup.recv().await.is_some() {
        tracing::info!("ignoring SIGHUP: settings are read only at start-up");
    }
}

/// Ends when the store turns out to be one that must not be served. After a witness's proof the
/// server stays, signing nothing, so that its metrics and `/readyz` tell the cause.
async fn unfit_store(authority: &Authority) -> store::Error {
    loop {
        if let Some(Refusal::Store(error)) = authority.log.trouble()
            && error.is_fatal()
            && !matches!(error, store::Error::Stopped(_))
        {
            return error;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
