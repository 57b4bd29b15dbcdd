//! What one address shows of an authority: its certificate and its token keys.

use super::change::Change;
use crate::authority::Authority;
use crate::config::Config;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::token_keys::TokenKeys;
use tsa_core::certificate::{self, Keyring};

const CERTIFICATE: &str = "/v1/certificate";

pub(super) struct Server(Connection);

/// What came of reading the token keys. Some may have been saved although others failed.
#[derive(Default)]
pub(super) struct TokenNews {
    pub changes: Vec<Change>,
    pub failures: Vec<Error>,
}

/// A server's address, from itself or from that of its certificate.
fn base(text: &str) -> &str {
    let text = text.trim().trim_end_matches('/');
    text.strip_suffix(CERTIFICATE).unwrap_or(text)
}

/// The spelling of an address that names its pin.
pub(super) fn pin_name(text: &str) -> Result<String> {
    Ok(Config::new().server(base(text)).named_servers()?.into_iter().next().unwrap_or_default())
}

impl Server {
    /// It makes no contact. The credentials of the named servers go to no other.
    pub fn new(config: &Config, address: &str) -> Result<Self> {
        let name = pin_name(address)?;
        let mut alone = config.clone();
        match config.servers.iter().find(|named| pin_name(named).is_ok_and(|other| other == name)) {
            Some(_) if address.contains('@') => alone.servers = vec![base(address).into()],
            Some(named) => alone.servers = vec![base(named).into()],
            None => {
                alone.servers = vec![base(address).into()];
                alone.token = None;
            }
        }
        Ok(Self(Connection::new(&alone)?))
    }

    /// The spelling that names its pin.
    pub fn address(&self) -> &str {
        self.0.server()
    }

    /// Fails if the address is pinned to another authority.
    pub fn demand_pin_fits(&self, authority: &Authority) -> Result<()> {
        self.0.config.pins().demand_same(self.0.servers(), self.address(), authority)
    }

    /// Never empty, and not trusted.
    pub fn certificates(&self) -> Result<Keyring> {
        let mut keyring = Keyring::default();
        match keyring.add(&self.0.get(CERTIFICATE)?.body) {
            Ok(()) | Err(certificate::Error::Unsupported(_)) if !keyring.is_empty() => Ok(keyring),
            _ => Err(Error::NotANotary { server: self.0.server().into() }),
        }
    }

    /// Pins the token keys that the log proves under this certificate, and their revocations.
    pub fn pin_token_keys(&self, authority: &Authority) -> Result<TokenNews> {
        let folder = self.0.config.home.token_keys(&authority.fingerprint())?;
        let mut keys = TokenKeys::default();
        keys.load(&folder)?;
        let (vouched, revoked) = (keys.vouched(authority.keyring()), keys.revoked());
        let mut news = TokenNews { changes: Vec::new(), failures: self.read_into(&mut keys, authority) };

        let newly_revoked: Vec<_> = keys.revoked().difference(&revoked).cloned().collect();
        if let Err(cause) = keys.save(&folder) {
            return Err(Error::not_saved(authority.fingerprint(), newly_revoked, cause));
        }
        news.changes.extend(keys.vouched(authority.keyring()).difference(&vouched).cloned().map(Change::NewTokenKey));
        news.changes.extend(newly_revoked.into_iter().map(Change::RevokedTokenKey));
        Ok(news)
    }

    /// Gives each failure that may hide a revocation, and only tells of the others.
    fn read_into(&self, keys: &mut TokenKeys, authority: &Authority) -> Vec<Error> {
        let events = keys.read_events(&mut &self.0, authority.keyring());
        let mut causes = Vec::new();
        if let Err(cause) = keys.read_crls(&mut &self.0) {
            causes.push(cause);
        }
        match events {
            Ok(unproven) => {
                for event in unproven {
                    if event.claim.revokes && !keys.is_revoked(&event.claim.key) {
                        causes.push(event.cause);
                    } else {
                        self.0.config.progress.tell(Progress::LeftOut(&event.cause));
                    }
                }
            }
            // A downloader has no account. The certificate and the CRLs are public, and have been read.
            Err(Error::Refused { status: 401 | 403, .. }) => self.tell_of_closed_log(keys, authority),
            Err(cause) => causes.push(cause),
        }
        causes.into_iter().map(|cause| Error::StaleTokenKeys(Box::new(cause))).collect()
    }

    fn tell_of_closed_log(&self, keys: &TokenKeys, authority: &Authority) {
        let has_no_tokens = matches!(self.0.get("/v1/rfc3161/chain"), Err(Error::Refused { status: 404, .. }));
        if !has_no_tokens || !keys.vouched(authority.keyring()).is_empty() {
            self.0.config.progress.tell(Progress::LeftOut(&Error::ClosedLog { server: self.0.server().into() }));
        }
    }
}
