//! A successor log: a new origin, log key and timestamping key, under an old primary key.

use crate::options::published::{self, Genuine};
use crate::options::reason;
use crate::terminal::{note, prompt, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::certificates::origins;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::{Folder, read_certificate};
use pgp_notary_server::keys::identity::{self, Primary, Reason};
use pgp_notary_server::keys::{self, ending};
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Key, Keyring, Revocation};
use tsa_core::log::LogKey;
use tsa_core::time::rfc3339;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum OldKeys {
    /// Their evidence stays valid
    Retire,
    /// They may be stolen, so all their evidence becomes invalid
    Revoke,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A successor log")]
#[group(id = "succession")]
pub struct Args {
    /// Follow the log of this certificate under the same primary key, so that users' trust holds
    #[arg(long, value_name = "CERTIFICATE", requires_all = ["primary_key", "old_keys", "reason"], conflicts_with_all = ["profile", "adopt"])]
    succeed: Option<PathBuf>,
    /// The file of that primary key
    #[arg(long, value_name = "FILE", requires = "succeed")]
    primary_key: Option<PathBuf>,
    /// What becomes of the keys that are still in service
    #[arg(long, requires = "succeed")]
    old_keys: Option<OldKeys>,
    /// Why the old log ends. It goes into the public log
    #[arg(long, value_name = "TEXT", requires = "succeed", value_parser = reason)]
    reason: Option<String>,
    /// The old log's largest checkpoint that you stand by, or a receipt that holds it
    #[arg(long, value_name = "FILE", requires = "succeed")]
    last_checkpoint: Option<PathBuf>,
}

/// The authority whose log is followed. In `keyring`, none of its keys is in service any more.
pub struct Old {
    pub primary: Primary,
    pub keyring: Keyring,
    pub log: OldLog,
}

/// How the old log ends.
pub struct OldLog {
    origin: String,
    keys: OldKeys,
    reason: String,
    last: Option<Genuine>,
    /// The certificate as it was given.
    before: Keyring,
}

impl Args {
    /// None unless a successor is asked for.
    pub fn open(&self, new_origin: &str, password_file: Option<&Path>) -> Result<Option<Old>> {
        let Self { succeed: Some(path), primary_key: Some(secret), old_keys: Some(keys), reason: Some(reason), .. } =
            self
        else {
            return Ok(None);
        };
        let keyring = read_certificate(path)?;
        ensure!(keys::certificate(&keyring).primary().revocation().is_none(), identity::PRIMARY_REVOKED);
        let mut origins = origins(keyring.keys());
        ensure!(
            !origins.iter().any(|origin| origin == new_origin),
            "the certificate has named the origin {new_origin} before, and two logs of one origin are a fork: choose another, such as {new_origin}/2"
        );
        let origin = origins.pop().with_context(|| format!("{} is not an authority's certificate", path.display()))?;
        let last = self.last_checkpoint.as_deref().map(|path| Genuine::read(path, &keyring)).transpose()?;
        if let Some(Genuine { checkpoint, .. }) = &last {
            ensure!(
                checkpoint.origin == origin,
                "the checkpoint is of {}, and the certificate's latest log is {origin}",
                checkpoint.origin
            );
        }
        let primary = Primary::load(secret, keys::certificate(&keyring), || prompt::password(password_file))?;
        let log = OldLog { origin, keys: *keys, reason: reason.clone(), last, before: keyring.clone() };
        let mut old = Old { primary, keyring, log };
        old.end_keys()?;
        Ok(Some(old))
    }
}

impl Old {
    /// Whether an interrupted run has ended each key as this run would.
    pub fn is_ended_in(&self, stored: &Keyring) -> bool {
        let standing = |key: Key<'_>| (key.fingerprint(), ending::event_of(key));
        self.keyring.keys().all(|key| stored.keys().any(|other| standing(other) == standing(key)))
    }

    /// This comes before the new key is made, so that a card that holds an old one can be used again.
    fn end_keys(&mut self) -> Result<()> {
        let reason = if self.log.keys == OldKeys::Revoke { Reason::Compromised } else { Reason::Retired };
        let second = published::retirement_second(self.log.last.as_ref());
        for key in self.log.before.keys().filter(|key| !key.is_primary() && key.revocation().is_none()) {
            ending::end(&mut self.primary, &mut self.keyring, &key.fingerprint(), reason, second)?;
        }
        Ok(())
    }
}

impl OldLog {
    /// Logs the end of the old keys, and the succession.
    pub fn log(&self, transaction: &mut Transaction<'_>, keyring: &Keyring) -> Result<()> {
        ending::log(transaction, &self.before, keyring)?;
        let checkpoint = self.last.as_ref().map(|last| &last.note);
        let details = json!({"origin": self.origin, "reason": self.reason, "checkpoint": checkpoint});
        Ok(transaction.event("log-succeeded", details)?)
    }

    /// Says how the old log's keys stand in the new certificate, and what is left to do.
    pub fn report(&self, keyring: &Keyring, folder: &Folder) {
        say!("It succeeds:      {}", self.origin);
        for key in keyring.keys().filter(|key| LogKey::of(*key).is_some_and(|log| log.origin() == self.origin)) {
            match key.revocation() {
                Some(Revocation::Soft(second)) => {
                    say!("Retired key:      {} (at {})", key.fingerprint(), rfc3339(second))
                }
                _ => say!("Revoked key:      {}", key.fingerprint()),
            }
        }
        if self.last.is_none() {
            note!("warning: without --last-checkpoint, the new log vouches for no entry of the old one");
            if self.keys == OldKeys::Retire {
                note!(
                    "warning: the old keys are retired by this machine's clock, and their evidence with a later date is void"
                );
            }
        }
        note!("warning: a key that the given certificate lacks is not ended: check that those above are all");
        note!(
            "warning: the old log's RFC 3161 keys, if it has any, are not ended: use `key {} --rfc3161`",
            if self.keys == OldKeys::Revoke { "revoke" } else { "retire" }
        );
        note!(
            "The new folder has default settings and no users: copy the old notary.toml, with its `access`, and enrol them again."
        );
        note!(
            "If the old authority was a witness, this one is not yet: run `pgp-notary witness add` again, which makes new keys."
        );
        note!(
            "Publish {}, and copy it into the old data folder, if there is one: `pgp-notary serve --read-only` keeps that log online.",
            folder.certificate().display()
        );
    }
}
