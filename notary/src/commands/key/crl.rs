//! `key crl`: a new CRL from the authority's own root.

use super::owner::{Owned, PrimaryKey};
use super::tokens::RootKey;
use crate::options::Dir;
use crate::terminal::say;
use anyhow::{Context, Result, bail};
use pgp_notary_api::time;
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::tokens::revocations;
use tsa_core::time::rfc3339;

/// Renew the CRL of the token keys' root
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    root: RootKey,
    #[command(flatten)]
    secret: PrimaryKey,
    /// When the next one is due: a span such as 90d, or a date [default: 1y, or as late as the last one said]
    #[arg(long, value_name = "WHEN")]
    next_update: Option<Moment>,
    /// Changes nothing: only token keys have a CRL
    #[arg(long)]
    rfc3161: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let next_update = match self.next_update {
            None => None,
            Some(Moment::At(second)) if second > time::now() => Some(second),
            Some(_) => bail!("--next-update must be a time in the future"),
        };
        let mut owned = Owned::read(self.dir.open()?)?;
        let mut root = self.root.of(&owned, &self.secret)?;
        let renewed = owned.change_tokens(owned.site.clock(), |transaction, keys| {
            let crl = revocations::next(keys, &mut root, transaction.now()? / 1000, next_update)?;
            Ok(keys.publish_crl(transaction, crl)?)
        });
        if let Err(cause) = renewed {
            owned.renew_crl_without_log(&mut root, next_update, &cause)?;
        }
        let crl = owned.tokens.crl.context("the CRL has gone")?;
        let due = crl.next_update().map(rfc3339).unwrap_or_default();
        say!("Renewed the CRL, with {} revoked; the next is due by {due}", crl.entries().len());
        Ok(())
    }
}
