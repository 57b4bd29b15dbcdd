//! `log`: checking, reading, copying and moving the log.

mod audit;
mod backup;
mod export;
mod find;
mod migrate;
mod monitor;
mod report;

use crate::terminal::note;
use anyhow::Result;

/// Audit, search, export, back up, monitor, report on and migrate the log
#[derive(clap::Subcommand)]
pub enum Command {
    Audit(audit::Args),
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
            Self::Audit(args) => args.run(),
            Self::Find(args) => args.run(),
            Self::Export(args) => args.run(),
            Self::Backup(args) => args.run(),
            Self::Monitor(args) => args.run(),
            Self::Report(args) => args.run(),
            Self::Migrate(args) => args.run(),
        }
    }
}

fn warn_of_voided(count: u64) {
    if count > 0 {
        note!(
            "warning: {count} signatures and seals are void as evidence, because their key is revoked as compromised, or they lie outside its period or after its retirement"
        );
    }
}
