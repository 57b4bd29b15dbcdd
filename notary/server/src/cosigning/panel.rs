//! The witnesses of the setting `witness_policy`.

use super::{Contact, Transport};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::address;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::log::{LogKey, Policy, VerifierKey, Witness};
use url::Url;

/// So that a checkpoint with all their lines stays within what verifiers read.
const MOST_KEYS: usize = 64;

pub struct Panel {
    policy: Policy,
    /// One for each address. It can have several keys.
    pub contacts: Vec<Contact>,
}

impl Panel {
    /// It makes no contact.
    pub fn load(path: &Path, dial: impl Fn(Url) -> Result<Box<dyn Transport>>) -> Result<Self> {
        let bytes = files::read(path).context("witness_policy")?;
        Self::new(&bytes, dial).with_context(|| format!("witness_policy: {}", path.display()))
    }

    fn new(bytes: &[u8], dial: impl Fn(Url) -> Result<Box<dyn Transport>>) -> Result<Self> {
        let policy = Policy::parse(bytes)?;
        ensure!(policy.witnesses().len() <= MOST_KEYS, "a log can have at most {MOST_KEYS} witness keys");
        let mut by_address: Vec<(Url, Vec<Witness>)> = Vec::new();
        for witness in policy.witnesses() {
            let Some(url) = address_of(witness, &policy)? else { continue };
            match by_address.iter_mut().find(|(known, _)| *known == url) {
                Some((_, witnesses)) => witnesses.push(witness.clone()),
                None => by_address.push((url, vec![witness.clone()])),
            }
        }
        let mut contacts = Vec::new();
        for (url, witnesses) in by_address {
            contacts.push(Contact::new(witnesses, dial(url)?));
        }
        let this = Self { policy, contacts };
        let reachable: Vec<_> = this.witnesses().map(|witness| witness.key.label()).collect();
        ensure!(
            this.is_quorum(&reachable),
            "too few witnesses have a URL for the quorum to be reached: end each `witness` line with the address to submit to"
        );
        Ok(this)
    }

    /// Those that are asked.
    pub fn witnesses(&self) -> impl Iterator<Item = &Witness> {
        self.contacts.iter().flat_map(|contact| &contact.witnesses)
    }

    /// Whether the keys with these labels are a quorum. Under `quorum none`, any one is.
    pub fn is_quorum(&self, labels: &[String]) -> bool {
        let has_cosigned = |witness: &Witness| labels.contains(&witness.key.label());
        self.policy.witnesses().iter().any(has_cosigned) && self.policy.is_met_by(has_cosigned)
    }

    /// What works, but is hardly meant.
    pub fn warnings(&self, log_key: &LogKey) -> Vec<String> {
        let mut warnings = Vec::new();
        for witness in self.policy.witnesses() {
            if !self.witnesses().any(|asked| asked.key == witness.key) {
                warnings.push(format!("the witness {} has no URL in witness_policy, and is never asked", witness.name));
            }
        }
        if !self.policy.logs().is_empty() && !self.policy.logs().contains(&VerifierKey::from(log_key)) {
            warnings
                .push(format!("witness_policy names only other logs, so users of it need the line `log {log_key}`"));
        }
        warnings
    }
}

/// A witness often has two keys under one key name, and the address only on one of their lines.
fn address_of(witness: &Witness, policy: &Policy) -> Result<Option<Url>> {
    let mut namesakes = policy.witnesses().iter().filter(|other| other.key.name() == witness.key.name());
    let Some(url) = witness.url.as_ref().or_else(|| namesakes.find_map(|other| other.url.as_ref())) else {
        return Ok(None);
    };
    let url = address::parse(url.trim_end_matches('/')).with_context(|| format!("the witness {}", witness.name))?;
    ensure!(
        url.query().is_none() && url.fragment().is_none(),
        "the URL of the witness {} is a prefix, and can have no `?` or `#`",
        witness.name
    );
    Ok(Some(url))
}
