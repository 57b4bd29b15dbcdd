//! The `token-key-*` events, and their proofs.

use super::log::{self, Log};
use crate::error::{BadReply, Error};
use crate::home;
use crate::note::Note;
use base64::prelude::*;
use pgp_notary_api::entries::Query;
use pgp_notary_api::limits::LARGEST_PAGE;
use pgp_notary_api::time;
use serde::Deserialize;
use tsa_core::certificate::Keyring;
use tsa_core::log::{Kind, Leaf, Receipt, tree};
use tsa_core::rfc3161::Token;
use tsa_core::x509::Certificate;

/// So that a listing which never ends holds no client for ever.
const MOST_PAGES: usize = 1000;

/// What an event says of a token key.
#[derive(Clone)]
pub(crate) struct Claim {
    /// The same for each proof of the event.
    pub name: String,
    pub key: String,
    /// Leaf first. It is empty until an outside CA has answered.
    pub chain: Vec<Certificate>,
    pub revokes: bool,
}

/// An event that a listing shows.
pub(super) struct Listed {
    index: u64,
    leaf: Vec<u8>,
    pub claim: Claim,
}

/// An event with its receipt.
#[derive(Clone)]
pub(crate) struct Event {
    pub claim: Claim,
    /// The log that it is in.
    pub origin: String,
    pub receipt: Receipt,
}

#[derive(Deserialize)]
struct Fields {
    #[serde(rename = "type")]
    change: String,
    key: String,
    chain: Vec<String>,
}

impl Claim {
    /// None for any other entry.
    fn read(bytes: &[u8]) -> Option<Self> {
        let leaf = Leaf::parse(bytes).ok().filter(|leaf| leaf.kind == Kind::Event)?;
        let fields: Fields = serde_json::from_slice(leaf.payload).ok()?;
        let revokes = match fields.change.as_str() {
            "token-key-added" | "token-key-certified" | "token-key-retired" => false,
            "token-key-revoked" => true,
            _ => return None,
        };
        let certificate = |text: &String| Certificate::from_der(&BASE64_STANDARD.decode(text).ok()?).ok();
        // A chain that cannot be read vouches for nothing, but a revocation holds without one.
        let chain = fields.chain.iter().map(certificate).collect::<Option<_>>().unwrap_or_default();
        Some(Self { name: home::proof_name(bytes), key: fields.key, chain, revokes })
    }

    /// The certificate that the token names, if it is this one, or another for the same key: one that
    /// was never logged must not hide what the key has signed.
    pub fn signer_of<'a>(&'a self, token: &'a Token) -> Option<&'a Certificate> {
        let logged = self.chain.first()?;
        let twins = token.certificates().iter().filter(|other| other.key_info() == logged.key_info());
        token.signer([logged].into_iter().chain(twins))
    }
}

impl Listed {
    pub fn all_in<L: Log>(log: &mut L) -> Result<Vec<Self>, L::Error> {
        let mut query = Query { kind: Some(Kind::Event.name().into()), limit: Some(LARGEST_PAGE), ..Query::default() };
        let mut all = Vec::new();
        for _ in 0..MOST_PAGES {
            let page = log.page(&query)?;
            for entry in page.entries {
                let leaf = BASE64_STANDARD.decode(&entry.leaf).unwrap_or_default();
                if let Some(claim) = Claim::read(&leaf) {
                    all.push(Self { index: entry.index, leaf, claim });
                }
            }
            if page.next <= query.after {
                return Ok(all);
            }
            query.after = page.next;
        }
        Err(Error::UnexpectedReply { cause: "its list of events does not end".into() }.into())
    }

    pub fn prove<L: Log>(&self, log: &mut L, authority: &Keyring) -> Result<Event, L::Error> {
        let receipt = log::best_receipt(log, self.index, authority)?.filter(|receipt| receipt.leaf == self.leaf);
        let Some(event) = receipt.and_then(Event::read) else {
            return Err(Error::from(BadReply::NoReceipt { index: self.index }).into());
        };
        // Even a seal that is void as evidence is reason enough to trust a key no more.
        if !(event.claim.revokes && event.is_genuine(authority)) {
            let unproven = |failure| Error::from(BadReply::UnprovenKey { key: self.claim.key.clone(), failure });
            event.receipt.verify(authority, time::now()).map_err(unproven)?;
        }
        Ok(event)
    }
}

impl Event {
    /// Not verified.
    pub fn read(receipt: Receipt) -> Option<Self> {
        let origin = Note::parse(&receipt.checkpoint).ok()?.checkpoint().origin.clone();
        Some(Self { claim: Claim::read(&receipt.leaf)?, origin, receipt })
    }

    /// The certificate that the event names, if its seal is good now.
    pub fn vouches_for(&self, authority: &Keyring) -> Option<&Certificate> {
        self.claim.chain.first().filter(|_| self.receipt.verify(authority, time::now()).is_ok())
    }

    fn is_genuine(&self, authority: &Keyring) -> bool {
        let Receipt { index, leaf, path, checkpoint } = &self.receipt;
        let Ok(note) = Note::parse(checkpoint) else { return false };
        let (size, root) = (note.checkpoint().size, &note.checkpoint().root);
        note.check(authority).is_ok() && tree::verify_inclusion(&tree::leaf_hash(leaf), *index, size, path, root)
    }
}
