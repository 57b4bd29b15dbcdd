//! Where a PostgreSQL database is, and how to reach it safely.

use pgp_notary_files::{self as files, secret, tls};
use postgres::config::{Host, SslMode, TargetSessionAttrs};
use secrecy::ExposeSecret;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio_postgres_rustls::MakeRustlsConnect;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct PostgresAddress {
    pub(super) config: postgres::Config,
    pub(super) tls: MakeRustlsConnect,
}

#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error("the database must be given as postgres://USER@HOST/NAME")]
    NotPostgres,
    #[error("the database's URL is not valid")]
    BadUrl(#[source] postgres::Error),
    #[error(transparent)]
    File(#[from] files::Error),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
}

impl PostgresAddress {
    /// TLS always checks the server's certificate and name. It is required by default, except
    /// on this machine.
    pub fn parse(url: &str, ca: Option<&Path>, password_file: Option<&Path>) -> Result<Self, AddressError> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(AddressError::NotPostgres);
        }
        // libpq's options for TLS, which the driver does not know.
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let mut ca = ca.map(PathBuf::from);
        let mut kept = Vec::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match url::form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, path)) if name == "sslrootcert" => ca = Some(PathBuf::from(&*path)),
                Some((name, mode)) if name == "sslmode" && mode.starts_with("verify-") => kept.push("sslmode=require"),
                _ => kept.push(pair),
            }
        }
        let mut config: postgres::Config =
            format!("{base}?{}", kept.join("&")).parse().map_err(AddressError::BadUrl)?;
        if !query.contains("sslmode=") {
            let needs_no_tls = ca.is_none() && config.get_hosts().iter().all(is_local);
            config.ssl_mode(if needs_no_tls { SslMode::Disable } else { SslMode::Require });
        }
        if let Some(file) = password_file {
            config.password(secret::from_file(file)?.expose_secret());
        }
        config.application_name("pgp-notary").target_session_attrs(TargetSessionAttrs::ReadWrite);
        config.connect_timeout(PATIENCE).tcp_user_timeout(PATIENCE * 2);
        config.keepalives_idle(PATIENCE).keepalives_interval(Duration::from_secs(1));

        let mut roots = rustls::RootCertStore::empty();
        if config.get_ssl_mode() != SslMode::Disable {
            roots.add_parsable_certificates(tls::roots(ca.as_deref())?);
        }
        let client =
            rustls::ClientConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        Ok(Self { config, tls: MakeRustlsConnect::new(client.with_root_certificates(roots).with_no_client_auth()) })
    }
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()),
        Host::Unix(_) => true,
    }
}
