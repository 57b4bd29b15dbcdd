//! An authority's settings: `notary.toml`, then `PGP_NOTARY_*`, then flags.

use crate::rfc3161::Oid;
use anyhow::{Context, Result, anyhow, bail, ensure};
use pgp_notary_api::address;
use pgp_notary_api::info::Access;
use pgp_notary_files as files;
use serde::Deserialize;
use std::net::SocketAddr;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The annotated file that `init` writes. It is also the list of the settings' names.
pub const TEMPLATE: &str = include_str!("../../../config/notary.toml");

/// Our own policy, which docs/api.md states. It is a GUID under the arc that Microsoft gives to anybody.
const POLICY: &str = "1.2.840.113556.1.8000.2554.34700.37830.26838.17148.34097.1280328.3812565";

const PREFIX: &str = "PGP_NOTARY_";

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: String,
    pub public_url: Option<String>,
    pub access: Option<Access>,
    pub metrics_listen: Option<SocketAddr>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub trusted_proxies: Vec<ipnet::IpNet>,
    pub session_seconds: NonZero<u32>,
    pub rate_limit: RateLimit,
    pub max_document_bytes: u64,
    pub max_signature_bytes: u64,
    pub max_decompressed_bytes: u64,
    pub max_work_seconds: NonZero<u32>,
    pub max_uploads: NonZero<u32>,
    pub max_connections: NonZero<u32>,
    pub upload_idle_seconds: NonZero<u32>,
    pub min_upload_rate: u32,
    pub max_pending_entries: NonZero<u32>,
    pub deadline_ms: NonZero<u32>,
    pub pin_file: Option<PathBuf>,
    pub queue_length: NonZero<u32>,
    pub signatures_per_hour: u32,
    pub seal_interval_ms: u32,
    pub hsm_sessions: NonZero<u32>,
    pub require_sync: bool,
    pub accuracy_ms: u32,
    pub max_skew_ms: u32,
    pub rfc3161_policy: Oid,
    pub rfc3161_accepted_policies: Vec<Oid>,
    pub witness_policy: Option<PathBuf>,
    pub database: Option<String>,
    pub database_password_file: Option<PathBuf>,
    pub database_ca: Option<PathBuf>,
    pub log_format: LogFormat,
    pub log_level: LogLevel,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

/// How much a minute; none for no limit.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(try_from = "toml::Value")]
pub struct RateLimit(pub Option<NonZero<u32>>);

#[derive(Debug, thiserror::Error)]
#[error("the rate limit is a positive number or \"off\"")]
pub struct BadRateLimit;

impl std::str::FromStr for RateLimit {
    type Err = BadRateLimit;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "off" {
            return Ok(Self(None));
        }
        Ok(Self(Some(text.parse().map_err(|_| BadRateLimit)?)))
    }
}

impl TryFrom<toml::Value> for RateLimit {
    type Error = BadRateLimit;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        match value {
            toml::Value::String(text) => text.parse(),
            other => other.to_string().parse(),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        let positive = |number| NonZero::new(number).unwrap_or(NonZero::<u32>::MIN);
        Self {
            listen: "127.0.0.1:8318".into(),
            public_url: None,
            access: None,
            metrics_listen: None,
            tls_certificate: None,
            tls_key: None,
            trusted_proxies: Vec::new(),
            session_seconds: positive(8 * 3600),
            rate_limit: RateLimit(NonZero::new(60_000)),
            max_document_bytes: 1 << 30,
            max_signature_bytes: 64 << 20,
            max_decompressed_bytes: 1 << 30,
            max_work_seconds: positive(20),
            max_uploads: positive(256),
            max_connections: positive(4096),
            upload_idle_seconds: positive(30),
            min_upload_rate: 1024,
            max_pending_entries: positive(32_000),
            deadline_ms: positive(10_000),
            pin_file: None,
            queue_length: positive(128),
            signatures_per_hour: 3600,
            seal_interval_ms: 1000,
            hsm_sessions: positive(4),
            require_sync: false,
            // Above what the kernel's bound reaches under a healthy daemon: see docs/operations.md.
            accuracy_ms: 10_000,
            max_skew_ms: 2000,
            rfc3161_policy: POLICY.parse().expect("it is an object identifier"),
            rfc3161_accepted_policies: Vec::new(),
            witness_policy: None,
            database: None,
            database_password_file: None,
            database_ca: None,
            log_format: LogFormat::Text,
            log_level: LogLevel::Info,
        }
    }
}

impl Settings {
    /// The file, if it exists, under the environment.
    pub fn load(file: &Path, warn: impl FnMut(&str)) -> Result<Self> {
        let bytes = if file.exists() { files::read(file)? } else { Vec::new() };
        let environment =
            std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
        Self::parse(&tsa_core::input::decode_text(&bytes), file, environment, warn)
    }

    fn parse(
        text: &str,
        file: &Path,
        environment: impl Iterator<Item = (String, String)>,
        mut warn: impl FnMut(&str),
    ) -> Result<Self> {
        // The parser's own message would quote the line, which can hold a password.
        let in_file = |error: toml::de::Error| {
            let line =
                error.span().and_then(|span| text.get(..span.start)).map_or(1, |before| before.split('\n').count());
            let name =
                text.lines().nth(line - 1).and_then(|line| line.split_once('=')).map_or("", |(name, _)| name.trim());
            anyhow!("{}, line {line} ({name}): {}", file.display(), error.message())
        };
        toml::from_str::<Self>(text).map_err(in_file)?;
        let mut table: toml::Table = text.parse().map_err(in_file)?;
        for name in
            ["tls_certificate", "tls_key", "pin_file", "witness_policy", "database_password_file", "database_ca"]
        {
            if let Some(toml::Value::String(path)) = table.get_mut(name) {
                *path = files::parent(file).join(&*path).display().to_string();
            }
        }
        for (variable, value) in environment {
            let Some(name) = variable.strip_prefix(PREFIX).map(str::to_lowercase) else { continue };
            if names().any(|known| known == name) {
                table.insert(name.clone(), from_environment(&name, value));
                table.clone().try_into::<Self>().map_err(|error| anyhow!("{variable}: {}", error.message()))?;
            } else if let Some(meant) =
                names().find(|known| strsim::damerau_levenshtein(known, &name) <= 3 && name.len() > 4)
            {
                bail!("{variable} is an unknown setting: did you mean {PREFIX}{}?", meant.to_uppercase());
            } else if !["dir", "server", "token", "token_file", "ca"].contains(&name.as_str()) {
                // Container platforms set variables that are named after the service.
                warn(&format!("{variable} is not a setting, and is ignored"));
            }
        }
        Ok(table.try_into()?)
    }

    /// Checks what `serve` needs, and gives the address to listen on.
    pub fn listen_address(&self) -> Result<SocketAddr> {
        use std::net::ToSocketAddrs;
        let addresses = self.listen.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        let address = addresses.with_context(|| {
            format!("listen = {:?} is not an address and a port, such as 127.0.0.1:8318", self.listen)
        })?;
        ensure!(
            address.ip().is_loopback() || self.access.is_some(),
            "{address} is reachable from other machines, so choose who may use it: --access open, or --access authenticated"
        );
        ensure!(
            self.tls_certificate.is_some() == self.tls_key.is_some(),
            "tls_certificate and tls_key must be set together"
        );
        if let Some(url) = &self.public_url {
            address::parse(url).context("public_url")?;
        }
        Ok(address)
    }

    /// How long a client may pause.
    pub fn pause(&self) -> Duration {
        Duration::from_secs(self.upload_idle_seconds.get().into())
    }

    pub fn deadline(&self) -> Duration {
        Duration::from_millis(self.deadline_ms.get().into())
    }
}

fn names() -> impl Iterator<Item = &'static str> {
    TEMPLATE
        .lines()
        .filter_map(|line| Some(line.strip_prefix('#')?.split_once(" = ")?.0))
        .filter(|name| !name.contains(' '))
}

fn from_environment(name: &str, value: String) -> toml::Value {
    match value.parse::<toml::Value>() {
        Ok(parsed @ (toml::Value::Integer(_) | toml::Value::Boolean(_) | toml::Value::Array(_))) => parsed,
        _ if name == "rfc3161_accepted_policies" && value.is_empty() => toml::Value::Array(Vec::new()),
        _ if ["trusted_proxies", "rfc3161_accepted_policies"].contains(&name) => {
            value.split(',').map(str::trim).collect::<Vec<_>>().into()
        }
        _ => value.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str, environment: &[(&str, &str)]) -> Result<Settings> {
        Settings::parse(
            text,
            Path::new("/data/notary.toml"),
            environment.iter().map(|(a, b)| (a.to_string(), b.to_string())),
            |_| {},
        )
    }

    #[test]
    fn the_template_shows_the_real_defaults() {
        let setting =
            |line: &'static str| line.strip_prefix('#').filter(|line| names().any(|name| line.starts_with(name)));
        let all = parse(&TEMPLATE.lines().filter_map(setting).collect::<Vec<_>>().join("\n"), &[]).unwrap();
        assert_eq!(all.tls_key.as_deref(), Some(Path::new("/data/tls/key.pem")));
        let without_examples = Settings {
            public_url: None,
            access: None,
            metrics_listen: None,
            tls_certificate: None,
            tls_key: None,
            trusted_proxies: vec![],
            rfc3161_accepted_policies: vec![],
            pin_file: None,
            witness_policy: None,
            database: None,
            database_password_file: None,
            database_ca: None,
            ..all
        };
        assert_eq!(without_examples, Settings::default());
        assert_eq!(parse(TEMPLATE, &[]).unwrap(), Settings::default());
    }

    #[test]
    fn every_example_loads() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../config");
        let loaded = folder.read_dir().unwrap().map(|file| {
            parse(&std::fs::read_to_string(file.unwrap().path()).unwrap(), &[]).unwrap().listen_address().unwrap()
        });
        assert_eq!(loaded.count(), 3);
    }

    #[test]
    fn the_environment_overrides_the_file() {
        let environment = [("PGP_NOTARY_RATE_LIMIT", "off"), ("PGP_NOTARY_TRUSTED_PROXIES", "10.0.0.0/8, ::1/128")];
        let settings = parse("rate_limit = 5\nqueue_length = 7", &environment).unwrap();
        assert_eq!((settings.rate_limit.0, settings.queue_length.get(), settings.trusted_proxies.len()), (None, 7, 2));
    }

    #[test]
    fn a_wrong_setting_is_named() {
        let error = |text, environment| parse(text, environment).unwrap_err().to_string();
        assert!(error("\nlisen = 1", &[]).contains("line 2 (lisen): unknown field"));
        assert!(error("", &[("PGP_NOTARY_LISEN", "x")]).contains("PGP_NOTARY_LISTEN?"));
        assert!(error("", &[("PGP_NOTARY_QUEUE_LENGTH", "0")]).contains("PGP_NOTARY_QUEUE_LENGTH"));
        assert!(!error("database = \"postgres://u:secret@h", &[]).contains("secret"));
    }
}
