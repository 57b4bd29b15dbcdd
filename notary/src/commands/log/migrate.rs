//! `log migrate`: moving the log between SQLite and PostgreSQL.

use crate::options::Dir;
use crate::terminal::{note, progress, say};
use anyhow::{Result, ensure};
use pgp_notary_log::migrate;
use pgp_notary_server::random;
use pgp_notary_server::site::Site;

/// Move the log to PostgreSQL or back to SQLite, and close the old store for good
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The URL of an empty PostgreSQL database, or "sqlite"
    #[arg(long, value_name = "URL|sqlite", alias = "database", required_unless_present = "cancel")]
    to: Option<String>,
    /// Call off a move that has copied nothing, and open the old store again
    #[arg(long, conflicts_with = "to")]
    cancel: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let _lock = site.folder.lock()?;
        match self.to {
            Some(to) => migrate(&site, (to != "sqlite").then_some(&to)),
            None => {
                migrate::cancel(&site.folder.location(&site.settings)?)?;
                say!("The move is called off, and the old store is open again. Remove any half-made copy.");
                Ok(())
            }
        }
    }
}

fn migrate(site: &Site, database: Option<&str>) -> Result<()> {
    let Site { folder, settings } = site;
    if site.is_unsettled()? {
        // It says why. A move would make a copied folder pass for an original.
        site.writer()?;
    }
    let from = folder.location(settings)?;
    let address = folder.address(database, settings)?;
    ensure!(!(from.address.is_sqlite() && address.is_sqlite()), "the log is in SQLite already");
    ensure!(folder.recorded_database()?.as_deref() != database, "the log is in that database already");

    let closed = migrate::close(&from, address, random::token()?, &folder.released())?;
    let frontier = closed.head().frontier.clone();
    let bar = progress::entries(frontier.size());
    let moved = closed.finish(move |done| bar.set_position(done));
    if let Err(migrate::Error::Copy(_)) = moved {
        note!(
            "The old store is closed. Mend the cause, remove any half-made copy, and run this again; or call the move off with --cancel."
        );
    }
    let moved = moved?;
    // Other nodes may have released more than this folder's guard has.
    site.claim(moved.clone())?;
    // The folder learns of the target last, so after a crash this command finishes the move.
    folder.record_store(&moved.id, database)?;

    say!("Moved {} entries. The root is unchanged: {}", frontier.size(), hex::encode(frontier.root()));
    if from.address.is_sqlite() {
        say!(
            "The old store is closed for good, and kept as {}",
            super::set_aside(&folder.database(), "closed")?.display()
        );
    } else {
        say!("The old store is closed for good. Other nodes need this folder's store.json.");
    }
    if settings.database.is_some() {
        note!("warning: the setting `database` names the old store: remove it");
    }
    Ok(())
}
