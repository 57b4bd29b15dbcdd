//! The authorities that are added or pinned.

use crate::authority;
use crate::config::Config;
use crate::copies::Copies;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::token_keys::TokenKeys;
use std::collections::BTreeSet;
use tsa_core::certificate::Certificate;

/// An authority that is added or pinned.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KnownAuthority {
    /// Its certificate, with every revocation that is known.
    pub certificate: Certificate,
    /// Whether it was added by its fingerprint. If not, it is a pin from first contact.
    pub is_added: bool,
    /// Whether the [`verifier`](Config::verifier) of this `Config` believes it.
    pub counts: bool,
    /// The addresses that it is pinned for.
    pub addresses: Vec<String>,
    /// The fingerprints of its RFC 3161 token keys that are pinned and not revoked.
    pub token_keys: Vec<String>,
    /// Those of the token keys that are revoked as compromised.
    pub revoked_token_keys: Vec<String>,
}

impl Config {
    /// Every authority that is added or pinned, the added ones first. It contacts no server. A
    /// damaged file is told as [`Progress::LeftOut`].
    pub fn list_authorities(&self) -> Result<Vec<KnownAuthority>> {
        self.home.demand()?;
        let copies = Copies::read(&self.home)?;
        for place in &copies.damaged {
            self.progress.tell(Progress::LeftOut(&place.damage()));
        }
        let counting = match self.clone().on_progress(|_| {}).believed() {
            Ok(keyring) => authority::fingerprints(&keyring),
            Err(error @ Error::BadAddress { .. }) => return Err(error),
            // `verify` fails in the same way, so none counts.
            Err(_) => Vec::new(),
        };
        let fingerprints: BTreeSet<_> = copies.good.iter().map(|copy| copy.authority.fingerprint()).collect();
        let mut list = Vec::new();
        for fingerprint in fingerprints.iter().filter(|fingerprint| copies.knows(fingerprint)) {
            let Some(known) = copies.merged_despite_damage(fingerprint)? else { continue };
            let keys = self.stored_token_keys(fingerprint)?;
            list.push(KnownAuthority {
                certificate: known.certificate().clone(),
                is_added: copies.is_added(fingerprint),
                counts: counting.contains(fingerprint),
                addresses: copies.addresses_of(fingerprint),
                token_keys: keys.vouched(known.keyring()).into_iter().collect(),
                revoked_token_keys: keys.revoked().into_iter().collect(),
            });
        }
        list.sort_by_key(|known| !known.is_added);
        Ok(list)
    }

    /// None counts beside a damaged one.
    fn stored_token_keys(&self, fingerprint: &str) -> Result<TokenKeys> {
        let mut keys = TokenKeys::default();
        if let Err(error) = keys.load(&self.home.token_keys(fingerprint)?) {
            self.progress.tell(Progress::LeftOut(&error));
            return Ok(TokenKeys::default());
        }
        Ok(keys)
    }
}
