//! The log in PostgreSQL, shared by several nodes. Replication and failover are PostgreSQL's.

use super::entries::place;
use super::{APPEND_ONLY, Backend, Columns, Error, Result, Row, SCHEMA, SCHEMA_VERSION, Value};
use crate::settings::Settings;
use anyhow::{Context, ensure};
use pgp_notary_card::ExposeSecret;
use pgp_notary_files::secret;
use pgp_notary_files::tls;
use postgres::config::{Host, SslMode, TargetSessionAttrs};
use postgres::error::{Severity, SqlState};
use postgres::types::ToSql;
use postgres::{Client, SimpleQueryMessage, Statement};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio_postgres_rustls::MakeRustlsConnect;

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

#[derive(Clone)]
pub struct Server {
    config: postgres::Config,
    tls: MakeRustlsConnect,
}

impl Server {
    /// TLS always checks the server's certificate and name. It is required by default, except
    /// on this machine.
    pub fn parse(url: &str, settings: &Settings) -> anyhow::Result<Self> {
        ensure!(
            url.starts_with("postgres://") || url.starts_with("postgresql://"),
            "the database must be given as postgres://USER@HOST/NAME"
        );
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut ca, mut kept) = (settings.database_ca.clone(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match url::form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, path)) if name == "sslrootcert" => ca = Some(PathBuf::from(&*path)),
                Some((name, mode)) if name == "sslmode" && mode.starts_with("verify-") => kept.push("sslmode=require"),
                _ => kept.push(pair),
            }
        }
        let mut config: postgres::Config =
            format!("{base}?{}", kept.join("&")).parse().context("the database's URL is not valid")?;
        let is_local = |host: &Host| match host {
            Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback()),
            Host::Unix(_) => true,
        };
        if !query.contains("sslmode=") {
            config.ssl_mode(if ca.is_none() && config.get_hosts().iter().all(is_local) {
                SslMode::Disable
            } else {
                SslMode::Require
            });
        }
        if let Some(file) = settings.database_password_file.clone().or_else(|| secret::credential("database-password"))
        {
            config.password(secret::from_file(&file)?.expose_secret());
        }
        let patience = Duration::from_secs(5);
        config.application_name("pgp-notary").target_session_attrs(TargetSessionAttrs::ReadWrite);
        config
            .connect_timeout(patience)
            .tcp_user_timeout(patience * 2)
            .keepalives_idle(patience)
            .keepalives_interval(Duration::from_secs(1));

        let mut roots = rustls::RootCertStore::empty();
        if config.get_ssl_mode() != SslMode::Disable {
            roots.add_parsable_certificates(tls::roots(ca.as_deref())?);
        }
        let client =
            rustls::ClientConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        Ok(Self { config, tls: MakeRustlsConnect::new(client.with_root_certificates(roots).with_no_client_auth()) })
    }

    pub(super) fn connect(&self) -> Result<Postgres> {
        let warned = Arc::new(AtomicBool::new(false));
        let mut config = self.config.clone();
        config.notice_callback({
            let warned = warned.clone();
            move |notice| _ = warned.fetch_or(notice.parsed_severity() == Some(Severity::Warning), Ordering::SeqCst)
        });
        let mut this = Postgres { client: config.connect(self.tls.clone())?, statements: HashMap::new(), warned };
        let [commit, fsync] = this.last_row(SESSION)?;
        if matches!(commit.as_str(), "off" | "local") {
            return Err(Error::Refused(format!(
                "the database has synchronous_commit = {commit}, so it could lose a commit: set it to on"
            )));
        }
        ensure_fsync(&fsync).map(|()| this)
    }
}

fn ensure_fsync(fsync: &str) -> Result<()> {
    if fsync == "on" {
        Ok(())
    } else {
        Err(Error::Refused("the database has fsync = off, so it could lose a commit: set it to on".into()))
    }
}

pub struct Postgres {
    client: Client,
    statements: HashMap<&'static str, Statement>,
    /// Whether the server has sent a warning.
    warned: Arc<AtomicBool>,
}

impl Postgres {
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
        self.client
            .query(&statement, &values.iter().map(Box::as_ref).collect::<Vec<_>>())?
            .iter()
            .try_for_each(|row| each(row))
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

    fn begin_with_schema(&mut self) -> Result<()> {
        let tables = SCHEMA.replace("SERIAL_KEY", "BIGINT PRIMARY KEY").replace("BYTES", "BYTEA");
        let triggers = APPEND_ONLY.map(|table| format!("CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} EXECUTE FUNCTION append_only();"));
        Ok(self.client.batch_execute(&format!(
            "BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0; {tables}
            CREATE TABLE pgp_notary_schema AS SELECT {SCHEMA_VERSION} AS version;
            CREATE FUNCTION append_only() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'the log is append-only'; END $$;
            {}",
            triggers.concat()
        ))?)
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
        let found = [
            (
                standbys.is_empty(),
                "the database has no synchronous standby, so a failover or a lost disk would lose entries: set synchronous_standby_names",
            ),
            (
                commit == "remote_write",
                "with synchronous_commit = remote_write the standby does not flush before a commit is reported: set it to on",
            ),
        ];
        Ok(found.iter().filter(|(holds, _)| *holds).map(|(_, warning)| warning.to_string()).collect())
    }
}

impl From<postgres::Error> for Error {
    fn from(error: postgres::Error) -> Self {
        match error.code() {
            Some(&SqlState::DATA_CORRUPTED | &SqlState::INDEX_CORRUPTED) => {
                Self::Damaged(format!("{:#}", anyhow::Error::new(error)))
            }
            _ => Self::Failed(format!("{:#}", anyhow::Error::new(error))),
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
