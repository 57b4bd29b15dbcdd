//! `witness remove`: a log, or one of its keys.

use crate::options::Dir;
use crate::terminal::say;
use anyhow::Result;
use pgp_notary_server::witness::{Listed, manage};

/// Stop cosigning for a log, or for one of its keys. The size that was cosigned is kept
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The log's origin, or the key
    #[arg(value_name = "ORIGIN|VKEY")]
    log: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let changed = site.transact_by(site.strict_clock(), |transaction| manage::remove(transaction, &self.log))?;
        for Listed { origin, keys } in changed {
            if keys.is_empty() {
                say!("Removed {origin}");
            } else {
                say!("Removed that key of {origin}");
            }
        }
        Ok(())
    }
}
