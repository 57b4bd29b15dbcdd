//! `log migrate`: moving the log between SQLite and PostgreSQL.

use crate::options::Dir;
use crate::terminal::{note, progress, say};
use anyhow::{Result, ensure};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_log::migrate;
use pgp_notary_server::random;
use pgp_notary_server::site::Site;
use std::path::{Path, PathBuf};

/// Move the log to PostgreSQL or back to SQLite, and close the old store for good
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The URL of an empty PostgreSQL database, or "sqlite"
    #[arg(long, value_name = "URL|sqlite", alias = "database")]
    to: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let Site { folder, settings } = self.dir.open()?;
        let _lock = folder.lock()?;
        let database = if self.to == "sqlite" { None } else { Some(self.to.as_str()) };
        let from = folder.location(&settings)?;
        let address = folder.address(database, &settings)?;
        ensure!(!(from.address.is_sqlite() && address.is_sqlite()), "the log is in SQLite already");

        let closed = migrate::close(&from, address, random::token()?, &folder.released())?;
        let frontier = closed.head().frontier.clone();
        let bar = progress::entries(frontier.size());
        let moved = closed.finish(move |done| bar.set_position(done));
        if let Err(migrate::Error::Copy(_)) = moved {
            note!("The old store is closed. Mend the cause, remove any half-made copy, and run this again.");
        }
        // The folder learns of the target last, so after a crash this command finishes the move.
        folder.record_store(&moved?.id, database)?;

        say!("Moved {} entries. The root is unchanged: {}", frontier.size(), hex::encode(frontier.root()));
        if from.address.is_sqlite() {
            say!("The old store is closed for good, and kept as {}", set_aside(&folder.database()).display());
        } else {
            say!("The old store is closed for good. Other nodes need this folder's store.json.");
        }
        if settings.database.is_some() {
            note!("warning: the setting `database` names the old store: remove it");
        }
        Ok(())
    }
}

/// Gets a closed SQLite file out of the way of a move back, and gives its new name.
fn set_aside(database: &Path) -> PathBuf {
    let closed = files::with_suffix(database, &format!(".closed-{}", time::now()));
    for suffix in ["", "-wal", "-shm"] {
        let _ = std::fs::rename(files::with_suffix(database, suffix), files::with_suffix(&closed, suffix));
    }
    closed
}
