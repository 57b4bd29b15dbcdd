//! The log in PostgreSQL, shared by several nodes. Replication and failover are PostgreSQL's.

use super::entries::place;
use super::{Backend, Columns, Error, PostgresAddress, Result, Row, SCHEMA, SCHEMA_VERSION, Tables, Value};
use postgres::error::{Severity, SqlState};
use postgres::types::ToSql;
use postgres::{Client, SimpleQueryMessage, Statement};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The server ends the transaction of a frozen node after 3 s, before the others give up. The
/// session keeps the `synchronous_commit` that it was checked with.
const SESSION: &str =
    "SET idle_in_transaction_session_timeout = 3000; SET lock_timeout = 5000; SET client_min_messages = warning;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', current_setting('synchronous_commit'), false), current_setting('fsync')";

const BEGIN: &str = "BEGIN; SELECT FROM head FOR UPDATE;
    SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint, current_setting('fsync')";

/// The idle timeout misses a node that froze in the middle of sending a statement.
const EVICT: &str = "ROLLBACK; SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE wait_event = 'ClientRead' AND least(state_change, query_start) < clock_timestamp() - interval '4 s' AND backend_xid IS NOT NULL
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'head'::regclass) AND datname = current_database()";

const POOLED: &str = "the database is reached through a pooler, such as PgBouncer, that does not give each connection a session of its own: set pool_mode = session, or connect to PostgreSQL itself";

fn ensure_fsync(fsync: &str) -> Result<()> {
    if fsync == "on" {
        Ok(())
    } else {
        Err(Error::Refused("the database has fsync = off, so it could lose a commit: set it to on".into()))
    }
}

pub struct Postgres {
    address: PostgresAddress,
    client: Client,
    statements: HashMap<&'static str, Statement>,
    /// Whether the server has sent a warning.
    warned: Arc<AtomicBool>,
}

impl Postgres {
    pub fn connect(address: &PostgresAddress) -> Result<Self> {
        let warned = Arc::new(AtomicBool::new(false));
        let (mut config, flag) = (address.config.clone(), warned.clone());
        config.notice_callback(move |notice| {
            if notice.parsed_severity() == Some(Severity::Warning) {
                flag.store(true, Ordering::SeqCst);
            }
        });
        let mut this = Self {
            address: address.clone(),
            client: config.connect(address.tls.clone())?,
            statements: HashMap::new(),
            warned,
        };
        let [commit, fsync] = this.last_row(SESSION)?;
        if matches!(commit.as_str(), "off" | "local") {
            return Err(Error::Refused(format!(
                "the database has synchronous_commit = {commit}, so it could lose a commit: set it to on"
            )));
        }
        ensure_fsync(&fsync)?;
        Ok(this)
    }

    /// Every checkpoint has an em dash. Names and reasons may have any character.
    fn ensure_encoding(&mut self, text: &str) -> Result<()> {
        let [encoding] = self.last_row("SHOW server_encoding")?;
        match self.client.simple_query(&format!("SELECT '{text}'")) {
            Err(error) if error.code() == Some(&SqlState::UNTRANSLATABLE_CHARACTER) => Err(Error::Refused(format!(
                "the database's encoding is {encoding}, which cannot hold the log's text: use one that was made with `createdb --encoding UTF8 --template template0`; `pgp-notary log migrate` moves a log there"
            ))),
            outcome => Ok(outcome.map(drop)?),
        }
    }

    /// Under transaction pooling, a connection's settings and prepared statements do not stay with
    /// it. A pooler then lends the session of an idle connection to another, or gives it another next time.
    fn ensure_own_session(&mut self) -> Result<()> {
        const WHO: &str = "SELECT pg_backend_pid()";
        let mut other = Self::connect(&self.address)?;
        let first: [String; 1] = self.last_row(WHO)?;
        if other.last_row(WHO)? == first
            || other.last_row(&format!("BEGIN; {WHO}"))? == first
            || self.last_row(WHO)? != first
        {
            return Err(Error::Refused(POOLED.into()));
        }
        Ok(())
    }

    fn last_row<const N: usize>(&mut self, sql: &str) -> Result<[String; N], postgres::Error> {
        let messages = self.client.simple_query(sql)?;
        let row = messages
            .iter()
            .rev()
            .find_map(|message| if let SimpleQueryMessage::Row(row) = message { Some(row) } else { None });
        Ok(std::array::from_fn(|at| row.and_then(|row| row.try_get(at).ok()?).unwrap_or_default().into()))
    }

    fn prepared(&mut self, sql: &'static str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.client.prepare(&sql.replace("BYTES", "BYTEA"))?;
        self.statements.insert(sql, statement.clone());
        Ok(statement)
    }
}

fn parameters<'a>(values: &[Value<'a>]) -> Vec<Box<dyn ToSql + Sync + 'a>> {
    let boxed = |value: &Value<'a>| -> Box<dyn ToSql + Sync + 'a> {
        match *value {
            Value::Int(number) => Box::new(i64::try_from(number).unwrap_or(i64::MAX)),
            Value::Bytes(bytes) => Box::new(bytes),
            Value::Text(text) => Box::new(text),
        }
    };
    values.iter().map(boxed).collect()
}

impl Backend for Postgres {
    fn query(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        each: &mut dyn FnMut(&dyn Columns) -> Result<()>,
    ) -> Result<()> {
        let (statement, values) = (self.prepared(sql)?, parameters(values));
        for row in self.client.query(&statement, &values.iter().map(Box::as_ref).collect::<Vec<_>>())? {
            each(&row)?;
        }
        Ok(())
    }

    fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<u64> {
        let (statement, values) = (self.prepared(sql)?, parameters(values));
        Ok(self.client.execute(&statement, &values.iter().map(Box::as_ref).collect::<Vec<_>>())?)
    }

    fn insert_entries(&mut self, first: u64, rows: &[Row]) -> Result<()> {
        use postgres::binary_copy::BinaryCopyInWriter;
        use postgres::types::Type;
        let copy = self.prepared("COPY entries FROM STDIN BINARY")?;
        let mut writer = BinaryCopyInWriter::new(
            self.client.copy_in(&copy)?,
            &[Type::INT8, Type::INT8, Type::BYTEA, Type::BYTEA, Type::TEXT],
        );
        for (index, row) in (first..).zip(rows) {
            writer.write(&[&(index as i64), &place(index), &row.leaf, &&row.hash[..], &row.requester.as_deref()])?;
        }
        Ok(writer.finish().map(drop)?)
    }

    fn begin(&mut self) -> Result<Option<u64>> {
        let [time, fsync] = match self.last_row(BEGIN) {
            Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                self.client.batch_execute(EVICT)?;
                self.last_row(BEGIN)?
            }
            other => other?,
        };
        ensure_fsync(&fsync)?;
        time.parse().map(Some).map_err(|_| Error::Failed("its server did not give its time".into()))
    }

    /// When the wait for the standby is cancelled, the server reports success with a warning.
    fn commit(&mut self) -> Result<()> {
        self.warned.store(false, Ordering::SeqCst);
        self.client.batch_execute("COMMIT")?;
        if self.warned.load(Ordering::SeqCst) { Err(Error::Unconfirmed) } else { Ok(()) }
    }

    fn ensure_fit(&mut self) -> Result<()> {
        self.ensure_encoding("\u{2014}")?;
        self.ensure_own_session()
    }

    fn begin_with_schema(&mut self) -> Result<()> {
        self.ensure_encoding("\u{2014}\u{1f58b}")?;
        self.ensure_own_session()?;
        self.client.batch_execute(&format!(
            "BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0;
            CREATE TABLE pgp_notary_schema AS SELECT {SCHEMA_VERSION} AS version;
            CREATE FUNCTION append_only() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'the log is append-only'; END $$;"
        ))?;
        self.create_tables(&SCHEMA)
    }

    fn create_tables(&mut self, tables: &Tables) -> Result<()> {
        self.client.batch_execute(&tables.sql.replace("SERIAL_KEY", "BIGINT PRIMARY KEY").replace("BYTES", "BYTEA"))?;
        for table in tables.append_only {
            self.client.batch_execute(&format!(
                "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} EXECUTE FUNCTION append_only()"
            ))?;
        }
        Ok(())
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let statement =
            self.prepared("SELECT 1 FROM pg_class WHERE relname = $1::text AND pg_table_is_visible(oid)")?;
        Ok(!self.client.query(&statement, &[&name])?.is_empty())
    }

    fn schema_version(&mut self) -> Result<Option<u64>> {
        match self.last_row("SELECT version FROM pgp_notary_schema") {
            Err(error) if error.code() == Some(&SqlState::UNDEFINED_TABLE) => Ok(None),
            other => Ok(other.map(|[version]| version.parse().ok())?),
        }
    }

    fn warnings(&mut self) -> Result<Vec<String>> {
        let [standbys, commit] = self
            .last_row("SELECT current_setting('synchronous_standby_names'), current_setting('synchronous_commit')")?;
        let mut warnings = Vec::new();
        if standbys.is_empty() {
            warnings.push(
                "the database has no synchronous standby, so a failover or a lost disk would lose entries: set synchronous_standby_names".into(),
            );
        }
        if commit == "remote_write" {
            warnings.push(
                "with synchronous_commit = remote_write the standby does not flush before a commit is reported: set it to on".into(),
            );
        }
        Ok(warnings)
    }
}

impl From<postgres::Error> for Error {
    fn from(error: postgres::Error) -> Self {
        // The driver's own text leaves out what the server or the system said.
        let mut text = error.to_string();
        let mut source = std::error::Error::source(&error);
        while let Some(cause) = source {
            text += &format!(": {cause}");
            source = cause.source();
        }
        match error.code() {
            Some(&SqlState::DATA_CORRUPTED | &SqlState::INDEX_CORRUPTED) => Self::Damaged(text),
            Some(&SqlState::DUPLICATE_PSTATEMENT | &SqlState::INVALID_SQL_STATEMENT_NAME) => {
                Self::Refused(POOLED.into())
            }
            _ => Self::Failed(text),
        }
    }
}

impl Columns for postgres::Row {
    fn int(&self, at: usize) -> Result<u64> {
        self.try_get::<_, i64>(at)?.try_into().map_err(|_| Error::Damaged("a number is negative".into()))
    }

    fn bytes(&self, at: usize) -> Result<&[u8]> {
        Ok(self.try_get(at)?)
    }

    fn text(&self, at: usize) -> Result<Option<&str>> {
        Ok(self.try_get(at)?)
    }
}
