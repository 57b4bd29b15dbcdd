//! `log migrate`: moving the log between SQLite and PostgreSQL.
//!
//! At no moment can both stores be served. The source is closed first, and the folder learns of
//! the target last, so after a crash the same command finishes the move.

use crate::commands::Dir;
use crate::log::Released;
use crate::log::copy::copy;
use crate::random;
use crate::store::{self, Address, Location, Store};
use crate::terminal::{self, note, say};
use anyhow::{Result, ensure};
use pgp_notary_api::time;
use pgp_notary_files as files;
use serde::{Deserialize, Serialize};

/// The value in the source that says where it is going.
const MOVE: &str = "migration";

#[derive(Deserialize, Serialize)]
struct Move {
    /// The ID of the target.
    id: String,
    /// Whether a copy may have been opened, after which no second one must be made.
    copied: bool,
}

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
        let site = self.dir.open()?;
        let (folder, _lock) = (&site.folder, site.folder.lock()?);
        let database = Some(self.to.as_str()).filter(|to| *to != "sqlite");
        let (from, address) = (folder.location(&site.settings)?, folder.address(database, &site.settings)?);
        let from_sqlite = matches!(from.address, Address::Sqlite(_));
        ensure!(!from_sqlite || database.is_some(), "the log is in SQLite already");
        let mut source = Store::open(&from)?;
        source.check(false)?;
        if !source.head()?.closed {
            address.ensure_empty()?;
        }

        source.begin()?;
        let mut head = source.head()?;
        Released::load(&folder.released())?.check(&mut source, &head.frontier, true)?;
        let earlier = source.get::<Move>(MOVE)?.filter(|_| head.closed);
        let mut state = earlier.unwrap_or(Move { id: random::token()?, copied: false });
        head.closed = true;
        source.set_head(&head)?;
        record(&mut source, &state)?;

        let to = Location { id: state.id.clone(), address };
        let mut target = match Store::open(&to) {
            Ok(finished) => finished,
            Err(_) => {
                ensure!(
                    !state.copied,
                    "this store was closed when its log moved elsewhere: name that place, or copy store.json from the folder where the move was made"
                );
                let bar = terminal::entries_bar(head.frontier.size());
                copy(&mut source, &head, &to, true, |done| bar.set_position(done)).inspect_err(|_| {
                    note!("The old store is closed. Mend the cause, remove any half-made copy, and run this again.")
                })?
            }
        };
        ensure!(
            target.frontier_at(head.frontier.size())? == head.frontier,
            "the new store does not have the log's root"
        );
        state.copied = true;
        source.begin()?;
        record(&mut source, &state)?;
        target.begin()?;
        let mut opened = target.head()?;
        if target.get::<Move>(MOVE)?.is_some_and(|inherited| inherited.id == state.id) {
            opened.closed = false;
            target.remove(MOVE)?;
        }
        target.set_head(&opened)?;
        target.commit()?;
        folder.record_store(&to.id, database)?;

        say!("Moved {} entries. The root is unchanged: {}", head.frontier.size(), hex::encode(head.frontier.root()));
        drop(source);
        if from_sqlite {
            // Out of the way of a move back.
            let closed = files::with_suffix(&folder.database(), &format!(".closed-{}", time::now()));
            for suffix in ["", "-wal", "-shm"] {
                let _ = std::fs::rename(
                    files::with_suffix(&folder.database(), suffix),
                    files::with_suffix(&closed, suffix),
                );
            }
            say!("The old store is closed for good, and kept as {}", closed.display());
        } else {
            say!("The old store is closed for good. Other nodes need this folder's store.json.");
        }
        if site.settings.database.is_some() {
            note!("warning: the setting `database` names the old store: remove it");
        }
        Ok(())
    }
}

fn record(store: &mut Store, state: &Move) -> store::Result<()> {
    store.put(MOVE, &serde_json::json!(state), 0)?;
    store.commit()
}
