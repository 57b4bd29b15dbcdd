//! The log in one SQLite file, with a write-ahead log that is synced at every commit.

use super::Depth;
use super::entries::place;
use super::{Backend, Columns, Error, Result, Row, SCHEMA, SCHEMA_VERSION, Tables, Value};
use pgp_notary_files as files;
use rusqlite::config::DbConfig;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, ToSql};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// "PGPN".
const APPLICATION_ID: i64 = 0x5047_504e;
/// Up to this size, every page is checked at start-up.
const QUICKLY_CHECKED: u64 = 32 << 20;

pub struct Sqlite {
    connection: Connection,
    path: PathBuf,
    /// As they were when this connection first read.
    files: Option<Files>,
}

/// The device and inode of the database, its write-ahead log and that log's index, where they exist.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Files([Option<(u64, u64)>; 3]);

const SUFFIXES: [&str; 3] = ["", "-wal", "-shm"];

impl Files {
    /// It opens none of them: closing one would drop the locks that SQLite holds on it.
    pub(super) fn at(path: &Path) -> Self {
        Self(
            SUFFIXES
                .map(|suffix| files::with_suffix(path, suffix).metadata().ok().map(|file| (file.dev(), file.ino()))),
        )
    }

    /// The suffix of the first one that is no longer at its name.
    fn first_gone(self, now: Self) -> Option<&'static str> {
        (0..SUFFIXES.len()).find(|&at| self.0[at].is_some() && self.0[at] != now.0[at]).map(|at| SUFFIXES[at])
    }
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        // SQLite would take an empty file for a new database, and delete its write-ahead log.
        match path.metadata() {
            Ok(file) if file.len() >= 512 => Self::connect(path),
            Ok(_) => Err(Error::Damaged(format!("{} is cut off", path.display()))),
            Err(error) => Err(Error::Refused(format!(
                "cannot open the log's database {}: {error}; if it is lost, run `pgp-notary log restore`",
                path.display()
            ))),
        }
    }

    pub fn create(path: &Path) -> Result<Self> {
        let created = std::fs::File::options().write(true).create_new(true).mode(files::SECRET).open(path);
        drop(created.map_err(|error| Error::Failed(format!("cannot create {}: {error}", path.display())))?);
        let mut this = Self::connect(path)?;
        this.batch("PRAGMA journal_mode = WAL")?;
        this.accept()?;
        Ok(this)
    }

    fn connect(path: &Path) -> Result<Self> {
        let open = || {
            let mut connection =
                Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
            // Until `accept`, even closing must leave the file as it is.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
            // A busy sequencer lets go of the lock only for moments, so ask often.
            connection.busy_handler(Some(|tries| {
                std::thread::sleep(Duration::from_micros(100));
                tries < 50_000
            }))?;
            connection.set_prepared_statement_cache_capacity(32);
            // `tidy` copies the write-ahead log as it grows. The writer's own checkpoint, which
            // lets the log start over, then has little left to do.
            connection.execute_batch(
                "PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 33554432",
            )?;
            Ok(connection)
        };
        Ok(Self { connection: open().map_err(|error| failed(path, error))?, path: path.into(), files: None })
    }

    /// SQLite would go on writing to a file that has lost its name, and that a crash then takes away.
    fn ensure_in_place(&mut self) -> Result<()> {
        let now = Files::at(&self.path);
        let Some(suffix) = self.files.get_or_insert(now).first_gone(now) else { return Ok(()) };
        let gone = files::with_suffix(&self.path, suffix);
        Err(Error::Diverged(format!(
            "{} was moved, replaced or removed while in use, so nothing more is logged; {}",
            gone.display(),
            self.rescue(suffix)
        )))
    }

    /// Saves what only this connection can still reach, and says where it is.
    fn rescue(&self, gone: &str) -> String {
        let is_folded = self.pragma::<i64>("PRAGMA wal_checkpoint(TRUNCATE)").is_ok_and(|busy| busy == 0);
        if is_folded && !gone.is_empty() {
            return format!("all entries are now in {}: start again", self.path.display());
        }
        let copy = files::with_suffix(&self.path, &format!(".rescued-{}", std::process::id()));
        let created = std::fs::File::options().write(true).create_new(true).mode(files::SECRET).open(&copy).map(drop);
        if created.is_ok() && self.connection.execute("VACUUM INTO $1", [copy.to_string_lossy()]).is_ok() {
            let _ = files::sync(&copy).and_then(|()| files::sync(files::parent(&copy)));
            return format!(
                "all entries are now in {0}: put the files back, or run `pgp-notary log restore {0}`",
                copy.display()
            );
        }
        "put the files back, or run `pgp-notary log restore`".into()
    }

    fn batch(&self, sql: &str) -> Result<()> {
        self.connection.execute_batch(sql).map_err(|error| failed(&self.path, error))
    }

    fn pragma<T: rusqlite::types::FromSql>(&self, sql: &str) -> Result<T> {
        self.connection.query_row(sql, [], |row| row.get(0)).map_err(|error| failed(&self.path, error))
    }
}

impl Backend for Sqlite {
    fn query(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        each: &mut dyn FnMut(&dyn Columns) -> Result<()>,
    ) -> Result<()> {
        let failed = |error| failed(&self.path, error);
        let mut statement = self.connection.prepare_cached(&sql.replace("BYTES", "BLOB")).map_err(failed)?;
        let mut rows = statement.query(rusqlite::params_from_iter(values)).map_err(failed)?;
        while let Some(row) = rows.next().map_err(failed)? {
            each(row)?;
        }
        Ok(())
    }

    fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<u64> {
        let changed = self
            .connection
            .prepare_cached(sql)
            .and_then(|mut statement| statement.execute(rusqlite::params_from_iter(values)));
        changed.map(|count| count as u64).map_err(|error| failed(&self.path, error))
    }

    fn insert_entries(&mut self, first: u64, rows: &[Row]) -> Result<()> {
        let insert = || {
            let mut statement = self.connection.prepare_cached("INSERT INTO entries VALUES ($1, $2, $3, $4, $5)")?;
            for (index, row) in (first..).zip(rows) {
                statement.execute((index as i64, place(index), &row.leaf, &row.hash, row.requester.as_deref()))?;
            }
            Ok(())
        };
        insert().map_err(|error| failed(&self.path, error))
    }

    fn begin(&mut self) -> Result<Option<u64>> {
        self.ensure_in_place()?;
        self.execute("BEGIN IMMEDIATE", &[]).map(|_| None)
    }

    fn commit(&mut self) -> Result<()> {
        self.execute("COMMIT", &[])?;
        self.ensure_in_place()
    }

    fn begin_with_schema(&mut self) -> Result<()> {
        self.begin()?;
        self.create_tables(&SCHEMA)?;
        self.batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {SCHEMA_VERSION}"))
    }

    fn create_tables(&mut self, tables: &Tables) -> Result<()> {
        self.batch(&tables.sql.replace("SERIAL_KEY", "INTEGER PRIMARY KEY").replace("BYTES", "BLOB"))?;
        for table in tables.append_only {
            for verb in ["update", "delete"] {
                self.batch(&format!(
                    "CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
                ))?;
            }
        }
        Ok(())
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let mut has_it = false;
        self.query("SELECT 1 FROM sqlite_master WHERE name = $1", &[Value::Text(name)], &mut |_| {
            has_it = true;
            Ok(())
        })?;
        Ok(has_it)
    }

    fn schema_version(&mut self) -> Result<Option<u64>> {
        let ours = self.pragma::<i64>("PRAGMA application_id")? == APPLICATION_ID;
        self.files.get_or_insert_with(|| Files::at(&self.path));
        Ok(ours.then_some(self.pragma::<i64>("PRAGMA user_version")? as u64))
    }

    fn accept(&mut self) -> Result<()> {
        self.connection
            .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)
            .map(drop)
            .map_err(|error| failed(&self.path, error))
    }

    fn check_files(&mut self, depth: Depth) -> Result<()> {
        if depth == Depth::Tail && self.path.metadata().is_ok_and(|file| file.len() > QUICKLY_CHECKED) {
            return Ok(());
        }
        let verdict: String = self.pragma("PRAGMA quick_check(1)")?;
        if verdict != "ok" {
            return Err(Error::Damaged(format!("{}: {}", self.path.display(), verdict.replace('\n', " "))));
        }
        Ok(())
    }

    fn tidy(&mut self) -> Result<()> {
        self.pragma::<i64>("PRAGMA wal_checkpoint(PASSIVE)").map(drop)
    }
}

fn failed(path: &Path, error: rusqlite::Error) -> Error {
    let cause = format!("{}: {error}", path.display());
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Error::Damaged(cause),
        _ if cause.contains("no such ") => Error::Damaged(cause),
        _ => Error::Failed(cause),
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        let value = match *self {
            Value::Int(number) => ValueRef::Integer(i64::try_from(number).unwrap_or(i64::MAX)),
            Value::Bytes(bytes) => ValueRef::Blob(bytes),
            Value::Text(text) => ValueRef::Text(text.as_bytes()),
        };
        value.to_sql(parameter)
    }
}

fn wrong_type() -> Error {
    Error::Damaged("a value has the wrong type".into())
}

impl Columns for rusqlite::Row<'_> {
    fn int(&self, at: usize) -> Result<u64> {
        self.get_ref(at).ok().and_then(|value| value.as_i64().ok()?.try_into().ok()).ok_or_else(wrong_type)
    }

    fn bytes(&self, at: usize) -> Result<&[u8]> {
        self.get_ref(at).ok().and_then(|value| value.as_bytes().ok()).ok_or_else(wrong_type)
    }

    fn text(&self, at: usize) -> Result<Option<&str>> {
        self.get_ref(at).ok().and_then(|value| value.as_str_or_null().ok()).ok_or_else(wrong_type)
    }
}
