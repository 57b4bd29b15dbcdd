//! Where the log is kept. All SQL is in this module, and is the same for both databases; a
//! `Backend` holds only what differs.

mod cosignatures;
mod entries;
#[cfg(test)]
pub mod faulty;
mod lookup;
mod postgres;
mod postgres_address;
mod sqlite;
mod state;

pub use entries::{Proofs, Row, StoredCheckpoint, StoredEntry, Under};
pub use lookup::SEGMENT;
pub use postgres_address::{AddressError, PostgresAddress};
pub use sqlite::Files;

use pgp_notary_files as files;
use std::path::PathBuf;
use tsa_core::log::tree::Frontier;

/// Raise it with a migration, and add a data folder to the tests' fixtures.
const SCHEMA_VERSION: u64 = 1;
const SCHEMA: Tables = Tables { sql: include_str!("schema.sql"), append_only: &["entries", "nodes", "checkpoints"] };

struct Tables {
    /// SERIAL_KEY and BYTES stand for each database's own types.
    sql: &'static str,
    /// Those that refuse UPDATE and DELETE.
    append_only: &'static [&'static str],
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// It may work later. After a commit, the outcome is unknown.
    #[error("the log's database failed: {0}")]
    Failed(String),
    /// Committed here, but a failover could lose it.
    #[error("the log's database did not confirm that a commit was replicated")]
    Unconfirmed,
    #[error("the log's database is damaged: {0}; nothing was changed")]
    Damaged(String),
    /// It is not the log that this node has released.
    #[error("{0}")]
    Diverged(String),
    /// A witness has proven that it lacks what was released. It can still be read.
    #[error("{0}")]
    Stopped(String),
    /// It is sound, but must not be used.
    #[error("{0}")]
    Refused(String),
}

impl Error {
    /// Whether the store must not be written again, however often one tries.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Diverged(_) | Self::Damaged(_) | Self::Stopped(_))
    }
}

#[derive(Clone)]
pub struct Location {
    /// A random name that the data folder and its store share.
    pub id: String,
    pub address: Address,
}

#[derive(Clone)]
pub enum Address {
    Sqlite(PathBuf),
    Postgres(Box<PostgresAddress>),
    #[cfg(test)]
    Faulty(Box<Address>, std::sync::Arc<faulty::Plan>),
}

impl Address {
    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    /// It changes when a file of the store is moved, replaced or removed.
    pub fn files(&self) -> Files {
        if let Self::Sqlite(path) = self { Files::at(path) } else { Files::default() }
    }

    fn connect(&self) -> Result<Box<dyn Backend>> {
        Ok(match self {
            Self::Sqlite(path) => Box::new(sqlite::Sqlite::open(path)?),
            Self::Postgres(address) => Box::new(postgres::Postgres::connect(address)?),
            #[cfg(test)]
            Self::Faulty(inner, plan) => plan.wrap(|| inner.connect())?,
        })
    }

    /// Fails unless a new log can be made here, as far as trying it and taking it back shows.
    pub fn prove(&self) -> Result<()> {
        if let Self::Sqlite(path) = self {
            self.ensure_empty()?;
            let probe = files::with_suffix(path, ".probe");
            files::replace(&probe, files::SECRET, "probe").map_err(|error| Error::Refused(error.to_string()))?;
            let _ = std::fs::remove_file(probe);
            return Ok(());
        }
        // Its transaction is never committed.
        Store::create(&Location { id: String::new(), address: self.clone() }).map(drop)
    }

    /// Fails if there is a log here.
    pub fn ensure_empty(&self) -> Result<()> {
        if let Self::Sqlite(path) = self {
            if path.exists() {
                return Err(Error::Refused(format!("{} exists, and is never overwritten", path.display())));
            }
        } else if self.connect()?.schema_version()?.is_some() {
            return Err(Error::Refused(
                "the database already holds a log, which is never overwritten: name an empty one".into(),
            ));
        }
        Ok(())
    }
}

/// How far to look for damage.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// It takes no longer for a large log than for a small one.
    Tail,
    Whole,
}

#[derive(Clone, Copy, Debug)]
enum Value<'a> {
    Int(u64),
    Bytes(&'a [u8]),
    Text(&'a str),
}

/// One row of a result.
trait Columns {
    fn int(&self, at: usize) -> Result<u64>;
    fn bytes(&self, at: usize) -> Result<&[u8]>;
    fn text(&self, at: usize) -> Result<Option<&str>>;
}

/// One connection. Parameters are `$1`, `$2`, …, and first appear in that order.
trait Backend: Send {
    fn query(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        each: &mut dyn FnMut(&dyn Columns) -> Result<()>,
    ) -> Result<()>;
    /// Gives the number of rows changed.
    fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<u64>;
    fn insert_entries(&mut self, first: u64, rows: &[Row]) -> Result<()>;
    /// Starts a transaction that excludes every other writer. Gives the time of the database's
    /// server, if it has one.
    fn begin(&mut self) -> Result<Option<u64>>;
    /// Succeeds only if this commit, and so every earlier one, is durable.
    fn commit(&mut self) -> Result<()>;
    /// Starts a transaction, and makes the tables in it.
    fn begin_with_schema(&mut self) -> Result<()>;
    fn create_tables(&mut self, tables: &Tables) -> Result<()>;
    fn has_table(&mut self, name: &str) -> Result<bool>;
    /// None if the database holds no log.
    fn schema_version(&mut self) -> Result<Option<u64>>;

    /// Called once the database is known to be ours.
    fn accept(&mut self) -> Result<()> {
        Ok(())
    }

    /// The database's own check of its files.
    fn check_files(&mut self, _: Depth) -> Result<()> {
        Ok(())
    }

    /// Fails for a database, or a way to it, on which a server would fail later.
    fn ensure_fit(&mut self) -> Result<()> {
        Ok(())
    }

    /// Housekeeping that would otherwise stall a writer.
    fn tidy(&mut self) -> Result<()> {
        Ok(())
    }

    /// What an operator should know of how the database is set up.
    fn warnings(&mut self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

/// The one row that writers lock.
#[derive(Clone, Debug, Default)]
pub struct Head {
    pub frontier: Frontier,
    /// The time of the last entry.
    pub millis: u64,
    /// The size of the latest checkpoint.
    pub sealed: u64,
    /// Rises whenever the certificate or a key's standing changes.
    pub generation: u64,
    /// The log has moved to another store.
    pub closed: bool,
}

pub struct Store(Box<dyn Backend>);

impl Store {
    pub fn open(location: &Location) -> Result<Self> {
        let (store, id) = Self::open_any(&location.address)?;
        if id != location.id {
            return Err(Error::Refused(
                "the database is not this data folder's own: it holds another log; nothing was changed".into(),
            ));
        }
        Ok(store)
    }

    /// Whichever log is there, and its ID.
    pub fn open_any(address: &Address) -> Result<(Self, String)> {
        let mut store = Self(address.connect()?);
        match store.0.schema_version()? {
            Some(SCHEMA_VERSION) => {}
            Some(newer) => {
                return Err(Error::Refused(format!(
                    "the log's database has schema version {newer}, from a newer pgp-notary than this one, which knows version {SCHEMA_VERSION}: upgrade; nothing was changed"
                )));
            }
            None => return Err(Error::Refused("the database holds no pgp-notary log; nothing was changed".into())),
        }
        let id = store.one("SELECT store FROM head", &[], |row| Ok(row.text(0)?.map(String::from)))?;
        Ok((store, id.flatten().unwrap_or_default()))
    }

    /// Makes an empty log, in a transaction that the caller commits.
    pub fn create(location: &Location) -> Result<Self> {
        location.address.ensure_empty()?;
        let mut store = Self(match &location.address {
            Address::Sqlite(path) => Box::new(sqlite::Sqlite::create(path)?),
            other => other.connect()?,
        });
        store.0.begin_with_schema()?;
        store.0.execute(
            "INSERT INTO head VALUES ($1, 0, $2, 0, 0, 0, 0, 0)",
            &[Value::Text(&location.id), Value::Bytes(&[])],
        )?;
        Ok(store)
    }

    /// Looks for damage.
    pub fn check(&mut self, depth: Depth) -> Result<()> {
        self.0.check_files(depth)?;
        let head = self.head()?;
        let size = head.frontier.size();
        let mut last_is_whole = size == 0;
        self.entries(size.saturating_sub(1)..size, |entry| {
            last_is_whole = tsa_core::log::tree::leaf_hash(entry.leaf) == entry.hash;
            Ok::<_, Error>(())
        })?;
        if !last_is_whole || self.frontier_at(size)? != head.frontier {
            return Err(Error::Damaged("its last entries do not match its tree; run `pgp-notary log audit`".into()));
        }
        self.0.accept()
    }

    pub fn head(&mut self) -> Result<Head> {
        let head = self.one("SELECT size, frontier, millis, sealed, generation, closed FROM head", &[], |row| {
            let frontier = Frontier::from_bytes(row.int(0)?, row.bytes(1)?)
                .ok_or_else(|| Error::Damaged("its tree's edge does not fit its size".into()))?;
            Ok(Head {
                frontier,
                millis: row.int(2)?,
                sealed: row.int(3)?,
                generation: row.int(4)?,
                closed: row.int(5)? != 0,
            })
        })?;
        head.ok_or_else(|| Error::Damaged("its head is missing".into()))
    }

    /// It always writes, so that a commit after it has to reach the disk and the standby.
    pub fn set_head(&mut self, head: &Head) -> Result<()> {
        use Value::{Bytes, Int};
        let sql = "UPDATE head SET size = $1, frontier = $2, millis = $3, sealed = $4, generation = $5, closed = $6, commits = commits + 1";
        let frontier = head.frontier.to_bytes();
        let values = [
            Int(head.frontier.size()),
            Bytes(&frontier),
            Int(head.millis),
            Int(head.sealed),
            Int(head.generation),
            Int(head.closed.into()),
        ];
        self.0.execute(sql, &values)?;
        Ok(())
    }

    /// Starts a transaction that excludes every other writer. Gives the time of the database's
    /// server, if it has one.
    pub fn begin(&mut self) -> Result<Option<u64>> {
        self.0.begin()
    }

    pub fn commit(&mut self) -> Result<()> {
        self.0.commit()
    }

    /// Fails for a database, or a way to it, on which a server would fail later.
    pub fn ensure_fit(&mut self) -> Result<()> {
        self.0.ensure_fit()
    }

    pub fn tidy(&mut self) -> Result<()> {
        self.0.tidy()
    }

    pub fn warnings(&mut self) -> Result<Vec<String>> {
        self.0.warnings()
    }

    fn one<T>(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        read: impl Fn(&dyn Columns) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, values, read)?.pop())
    }

    fn all<T>(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        read: impl Fn(&dyn Columns) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut found = Vec::new();
        self.0.query(sql, values, &mut |row| {
            found.push(read(row)?);
            Ok(())
        })?;
        Ok(found)
    }
}
