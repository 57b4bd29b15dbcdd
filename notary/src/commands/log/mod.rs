//! `log`: checking, reading, copying and moving the log.

mod backup;
mod export;
mod find;
mod migrate;
mod monitor;
mod report;

use crate::options::Dir;
use crate::terminal::{self, note, progress, say};
use anyhow::Result;
use pgp_notary_api::time;
use pgp_notary_log::audit::audit;
use pgp_notary_log::store;
use pgp_notary_server::keys;

/// Audit, search, export, back up, monitor, report on and migrate the log
#[derive(clap::Subcommand)]
pub enum Command {
    /// Check every entry, checkpoint and time; it can run beside the server
    Audit {
        #[command(flatten)]
        dir: Dir,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    Find(find::Args),
    Export(export::Args),
    Backup(backup::Args),
    Monitor(monitor::Args),
    Report(report::Args),
    Migrate(migrate::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Audit { dir, json } => run_audit(&dir, json),
            Self::Find(args) => args.run(),
            Self::Export(args) => args.run(),
            Self::Backup(args) => args.run(),
            Self::Monitor(args) => args.run(),
            Self::Report(args) => args.run(),
            Self::Migrate(args) => args.run(),
        }
    }
}

fn run_audit(dir: &Dir, json: bool) -> Result<()> {
    let site = dir.open()?;
    let mut store = site.store()?;
    let released = pgp_notary_log::Released::load(&site.folder.released())?;
    // In this order, the certificate has every key that the entries name.
    let head = store.head()?;
    let authority = keys::merged(&mut store, &site.folder)?;
    let bar = progress::entries(head.frontier.size());
    let summary = audit(&mut store, &head, &authority, time::now(), |done| bar.set_position(done))?;
    drop(bar);
    released.check(&mut store, &head.frontier).map_err(|error: store::Error| crate::exit::invalid(error))?;
    warn_of_voided(summary.voided);
    if json {
        return terminal::json(&summary);
    }
    say!("The log is good: {} entries, {} checkpoints, root {}", summary.entries, summary.checkpoints, summary.root);
    Ok(())
}

fn warn_of_voided(count: u64) {
    if count > 0 {
        note!(
            "warning: {count} signatures and seals are void as evidence, because their key is revoked as compromised or they lie outside its period"
        );
    }
}
