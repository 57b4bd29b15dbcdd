//! `log audit`: the whole stored log, checked.

use crate::exit;
use crate::options::{Dir, source};
use crate::terminal::{self, note, progress, say};
use anyhow::Result;
use pgp_notary_api::time;
use pgp_notary_log::Released;
use pgp_notary_log::audit::{SealAhead, audit};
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
        for seal in &summary.seals_ahead {
            judge(seal)?;
        }
        if site.is_unsettled()? {
            terminal::warn(source::UNSETTLED);
        }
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

/// A seal is known to be from a fast clock only while its time has not come, or by the operator's word.
fn judge(SealAhead { size, time, is_in_future, is_confirmed }: &SealAhead) -> Result<()> {
    let cure = format!("`pgp-notary clock confirm --time NOW --seal {size}`");
    if *is_confirmed {
        note!(
            "warning: the seal of size {size}, dated {time}, is from a clock that ran ahead, as the operator has logged"
        );
    } else if *is_in_future {
        note!(
            "warning: the seal of size {size} is from a clock that ran ahead: it is dated {time}, in the future. Log that with {cure}, since no audit can see it after that time"
        );
    } else {
        return Err(exit::invalid(format!(
            "the seal of size {size} is dated {time}, over 60 s after entry {size}, which it does not cover: either the seal is from a clock that ran ahead, or that entry is backdated. All else is good. If you know that it was the clock, log that with {cure}"
        )));
    }
    Ok(())
}
