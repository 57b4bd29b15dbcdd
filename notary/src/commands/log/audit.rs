//! `log audit`: the whole stored log, checked.

use crate::exit;
use crate::options::Dir;
use crate::terminal::{self, progress, say};
use anyhow::Result;
use pgp_notary_api::time;
use pgp_notary_log::Released;
use pgp_notary_log::audit::audit;
use pgp_notary_server::keys;

/// Check every entry, checkpoint and time; it can run beside the server
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let mut store = site.store()?;
        let released = Released::load(&site.folder.released())?;
        // In this order, the certificate has every key that the entries name.
        let head = store.head()?;
        let authority = keys::merged(&mut store, &site.folder)?;
        let bar = progress::entries(head.frontier.size());
        let summary = audit(&mut store, &head, &authority, time::now(), |done| bar.set_position(done))?;
        drop(bar);
        released.check(&mut store, &head.frontier).map_err(exit::invalid)?;
        super::warn_of_voided(summary.voided);
        if self.json {
            return terminal::json(&summary);
        }
        say!(
            "The log is good: {} entries, {} checkpoints, root {}",
            summary.entries,
            summary.checkpoints,
            summary.root
        );
        Ok(())
    }
}
