//! Which authority to use, and how.

use crate::error::{Error, Result};
use crate::home::Home;
use crate::progress::{Progress, Reporter};
use pgp_notary_api::address;
use secrecy::SecretString;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tsa_core::certificate::Keyring;
use tsa_core::log::Policy;
use tsa_core::x509::Trust;
use url::Url;

const DEFAULT_SERVER: &str = "http://127.0.0.1:8318";

/// Where the authority is, and whom to trust. [`connect`](Self::connect) to it, or
/// [`verify`](Self::verify) offline.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) servers: Vec<String>,
    pub(crate) token: Option<SecretString>,
    pub(crate) ca_file: Option<PathBuf>,
    pub(crate) max_wait: Duration,
    pub(crate) trusted: Option<Keyring>,
    pub(crate) trusted_x509: Option<Trust>,
    pub(crate) policy: Option<Arc<Policy>>,
    pub(crate) home: Home,
    pub(crate) progress: Reporter,
}

/// One of [`Config::server`], taken apart.
pub(crate) struct Address {
    /// It has no user and no password.
    pub url: Url,
    /// The one spelling that is shown, and that names its pin.
    pub name: String,
    /// The spelling that names its session, since each user of a gateway has their own.
    pub with_user: String,
    /// The spelling with the user and the password, if it has them. An older client names files by it.
    pub with_password: Option<SecretString>,
}

/// It shows no token and no password.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers: Vec<_> = self.servers.iter().map(|server| address::shown(server)).collect();
        f.debug_struct("Config").field("servers", &servers).field("max_wait", &self.max_wait).finish_non_exhaustive()
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

impl Config {
    /// The server at `http://127.0.0.1:8318`, and the user's own pins.
    pub fn new() -> Self {
        Self {
            servers: Vec::new(),
            token: None,
            ca_file: None,
            max_wait: Duration::from_secs(90),
            trusted: None,
            trusted_x509: None,
            policy: None,
            home: Home::of_user(),
            progress: Reporter::new(|_| {}),
        }
    }

    /// Adds an address of the authority, and replaces none. Call it for each node to fail over to.
    ///
    /// It may have a path, and `user:password@` for a gateway with Basic authentication. It is reached
    /// through the proxy that `http_proxy`, `https_proxy` or `all_proxy` names, in either case,
    /// unless `no_proxy` lists it.
    pub fn server(mut self, url: impl Into<String>) -> Self {
        self.servers.push(url.into());
        self
    }

    /// Trusts the authorities with these certificates and no other. No pin is read or written,
    /// so [`verify`](Self::verify) knows only of the revocations that are in `authorities`. Nor
    /// is a checkpoint: each [`Client`](crate::Client) remembers only those that it has had itself.
    pub fn trust(mut self, authorities: Keyring) -> Self {
        self.trusted = Some(authorities);
        self
    }

    /// Believes the RFC 3161 tokens of these authorities and no other. [`verify`](Self::verify)
    /// then reads no pin, so other evidence needs [`trust`](Self::trust) too.
    pub fn trust_x509(mut self, authorities: Trust) -> Self {
        self.trusted_x509 = Some(authorities);
        self
    }

    /// Holds receipts and checkpoints to this policy, in stamping, verifying and monitoring.
    ///
    /// Unless its quorum is `none`, each time of a receipt is then its witnesses', no other evidence
    /// gives [`verify`](Self::verify) a time, and that needs no certificate.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.policy = Some(Arc::new(policy));
        self
    }

    /// A bearer token. Without one, a session of `pgp-notary login` is used if there is one.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into().into());
        self
    }

    /// Trusts the PEM certificates in this file for https, and not the system's.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.ca_file = Some(path.into());
        self
    }

    /// The longest time to wait for one request while a server or a gateway says to try again: 90 s
    /// by default. A server that cannot be reached at all is not waited for.
    ///
    /// It bounds the wait for witnesses too, which is at most 10 s unless a policy needs them.
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.max_wait = wait;
        self
    }

    /// The folder for pins, sessions, checkpoints and the monitor's state. By default it is the one that the
    /// `pgp-notary` command uses, `$XDG_CONFIG_HOME/pgp-notary`.
    pub fn home(mut self, folder: impl Into<PathBuf>) -> Self {
        self.home = Home::at(folder.into());
        self
    }

    /// Calls `callback` as work goes on, in the thread that does the work.
    pub fn on_progress(mut self, callback: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Self {
        self.progress = Reporter::new(callback);
        self
    }

    pub(crate) fn needs_witnesses(&self) -> bool {
        self.policy.as_ref().is_some_and(|policy| policy.needs_witnesses())
    }

    /// The named addresses, or else the default one.
    pub(crate) fn addresses(&self) -> Result<Vec<Address>> {
        if self.servers.is_empty() {
            return Ok(vec![Address::parse(DEFAULT_SERVER)?]);
        }
        let mut addresses = Vec::new();
        for (at, text) in self.servers.iter().enumerate() {
            // A list that was split at commas can have pieces of a password before the `@`.
            let may_be_secret = !text.contains("://") && self.servers[at + 1..].iter().any(|later| later.contains('@'));
            let hide = |error| if may_be_secret { Error::BadAddress { address: "...".into() } } else { error };
            addresses.push(Address::parse(text).map_err(hide)?);
        }
        Ok(addresses)
    }

    /// Each address in the one spelling that names its pin.
    pub(crate) fn named_servers(&self) -> Result<Vec<String>> {
        Ok(self.addresses()?.into_iter().map(|address| address.name).collect())
    }
}

impl Address {
    fn parse(text: &str) -> Result<Self> {
        let bad = || Error::BadAddress { address: address::shown(text) };
        let mut url = address::parse(text).map_err(|_| bad())?;
        // No path can follow a query. A fragment is only for a browser.
        if url.query().is_some() {
            return Err(bad());
        }
        // In `me:/word@host`, `me:a@b/c@host` and `me:1#word@host`, a part of the login would be taken for the host.
        let after_scheme = text.split_once("://").map_or(text, |(_, rest)| rest.trim_start_matches(['/', '\\']));
        let is_cut = |(start, rest): (&str, &str)| (start.ends_with(':') || start.contains('@')) && rest.contains('@');
        if after_scheme.split_once(['/', '\\']).is_some_and(is_cut) || url.fragment().is_some_and(|it| it.contains('@'))
        {
            return Err(bad());
        }
        url.set_fragment(None);
        let whole = url.as_str().trim_end_matches('/').to_string();
        url.set_password(None).map_err(|()| bad())?;
        let with_user = url.as_str().trim_end_matches('/').to_string();
        url.set_username("").map_err(|()| bad())?;
        let name = url.as_str().trim_end_matches('/').to_string();
        let with_password = (whole != name).then(|| whole.into());
        Ok(Self { url, name, with_user, with_password })
    }
}
