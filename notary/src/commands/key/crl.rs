//! `key crl`: a new CRL from the authority's own root.

use super::owner::{Owned, PrimaryKey};
use super::tokens::RootKey;
use crate::options::Dir;
use crate::terminal::say;
use anyhow::{Context, Result, bail};
use pgp_notary_api::time;
use pgp_notary_log::{Clock as _, Doubt};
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
        let mut root = self.root.for_crl(&owned, &self.secret)?;
        let clock = owned.site.clock();
        let renewed = owned.change_tokens(clock.clone(), |transaction, keys| {
            revocations::renew(transaction, keys, &mut root, transaction.now()? / 1000, next_update)
        });
        if let Err(cause) = renewed {
            // A CRL with a wrong date would stop clients. A server takes up none of a root that it does not know.
            if cause.is::<Doubt>() || owned.tokens.crl_issuers().all(|known| *known != root.certificate) {
                return Err(cause);
            }
            let crl = revocations::next(&owned.tokens, &mut root, clock.now()? / 1000, next_update)?;
            owned.hand_in_crl(&crl, &cause)?;
        }
        let crl = owned.tokens.crl_of(&root.certificate).context("the CRL has gone")?;
        let due = crl.next_update().map(rfc3339).unwrap_or_default();
        let (name, count) = (root.certificate.subject(), crl.entries().len());
        say!("Renewed the CRL of {name}, with {count} revoked; the next is due by {due}");
        Ok(())
    }
}
