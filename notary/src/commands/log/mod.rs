//! `log`: checking, reading, copying, restoring and moving the log.

mod audit;
mod backup;
mod export;
mod find;
mod migrate;
mod monitor;
mod report;
mod restore;

use crate::terminal::note;
use anyhow::{Context, Result};
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};

/// Audit, search, export, back up, restore, monitor, report on and migrate the log
#[derive(clap::Subcommand)]
pub enum Command {
    Audit(audit::Args),
    Find(find::Args),
    Export(export::Args),
    Backup(backup::Args),
    Restore(restore::Args),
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
            Self::Restore(args) => args.run(),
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

/// Gets a SQLite store's files out of the way of another, and gives the database's new name.
fn set_aside(database: &Path, why: &str) -> Result<PathBuf> {
    let mut aside = files::with_suffix(database, &format!(".{why}-{}", time::now()));
    while aside.exists() {
        aside = files::with_suffix(&aside, "+");
    }
    for suffix in ["", "-wal", "-shm"] {
        let file = files::with_suffix(database, suffix);
        if file.symlink_metadata().is_ok() {
            std::fs::rename(&file, files::with_suffix(&aside, suffix))
                .with_context(|| format!("cannot move {} aside", file.display()))?;
        }
    }
    Ok(aside)
}
