//! `key extend`: a new period for a key.

use super::find;
use super::owner::{Owner, Which};
use crate::provision::Amendment;
use crate::provision::known::Protocol;
use crate::terminal::{note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys::identity::Validity;
use pgp_notary_server::keys::moment::Moment;
use serde_json::json;
use tsa_core::certificate::Key;
use tsa_core::time::rfc3339;

/// Change when a key is valid
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    which: Which,
    /// When it expires: a span from now such as 2y or 90d, a date, or "never" [default: 2y]
    #[arg(long, value_name = "WHEN", conflicts_with = "valid_until")]
    expires: Option<Moment>,
    /// The first second of a Subject Validity Period. Evidence from before it is void
    #[arg(long, value_name = "WHEN")]
    valid_from: Option<Moment>,
    /// The last second of a Subject Validity Period. Evidence from after it is void
    #[arg(long, value_name = "WHEN")]
    valid_until: Option<Moment>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut owned = self.owner.open()?;
        let mut primary = self.owner.secret.of(&owned)?;
        let fingerprint = owned.choose(Protocol::OpenPgp, &self.which)?;
        owned.change(&mut primary, |amendment| self.rebind(amendment, &fingerprint))?;
        let expires = find(&owned.keyring, &fingerprint)?.expires();
        say!("{fingerprint} now expires: {}", expires.map_or("never".into(), rfc3339));
        Ok(())
    }

    fn rebind(&self, amendment: &mut Amendment<'_, '_>, fingerprint: &str) -> Result<()> {
        let log_key = &amendment.log_key()?;
        let Amendment { transaction, primary, keyring, .. } = amendment;
        let key = find(keyring, fingerprint)?;
        ensure!(key.revocation().is_none(), "the key {fingerprint} is retired or revoked, which cannot be undone");
        let back = key.back_signature().context("only a timestamping key can be extended")?;
        let validity = Validity { from: self.start(key), until: self.end(key)? };
        let now = transaction.now()? / 1000;
        let starts_later = validity.from.is_some_and(|from| from > key.valid_from());
        let has_ended = matches!(validity.until, Moment::At(end) if end <= now);
        if starts_later || has_ended {
            note!("warning: this narrows the key's period, and its evidence from outside it will no longer verify");
        }
        // The latest binding counts, so this one must be later than the last.
        let last_bound = key.binding().and_then(|binding| binding.created()).unwrap_or(0);
        let binding = primary.bind(key.public(), back, log_key, validity, now.max(last_bound + 1))?;
        primary.amend(keyring, &binding)?;

        let key = find(keyring, fingerprint)?;
        let details =
            json!({"key": fingerprint, "valid_from": rfc3339(key.valid_from()), "expires": key.expires().map(rfc3339)});
        Ok(transaction.event("key-extended", details)?)
    }

    /// The start of a Subject Validity Period, if one is asked for or the key has one.
    fn start(&self, key: Key<'_>) -> Option<u64> {
        match self.valid_from {
            Some(Moment::At(from)) => Some(from),
            Some(Moment::Never) => Some(0),
            None if self.valid_until.is_some() || key.valid_from() > key.created() => Some(key.valid_from()),
            None => None,
        }
    }

    /// The first second in which the key is no longer valid.
    fn end(&self, key: Key<'_>) -> Result<Moment> {
        Ok(match (self.valid_until, self.expires) {
            (Some(Moment::At(last)), _) => Moment::At(last + 1),
            (Some(Moment::Never), _) => Moment::Never,
            (None, Some(end)) => end,
            (None, None) if self.valid_from.is_some() => key.expires().map_or(Moment::Never, Moment::At),
            (None, None) => "2y".parse()?,
        })
    }
}
