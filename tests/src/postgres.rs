//! A PostgreSQL server of our own, on loopback.

use crate::free_port;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

const NOBODY: u32 = 65_534;

pub struct Postgres {
    folder: tempfile::TempDir,
    pub port: u16,
}

impl Postgres {
    pub fn start() -> Self {
        let this = Self::unborn();
        this.tool("initdb", &["--no-sync", "--auth=trust", "--username=notary", "--no-locale", "data"]);
        this.launch();
        this
    }

    /// A standby, for which this server then waits at every commit.
    pub fn synchronous_standby(&self) -> Self {
        let standby = Self::unborn();
        standby.tool(
            "pg_basebackup",
            &["--no-sync", "--checkpoint=fast", "--write-recovery-conf", "--pgdata=data", "--dbname", &self.url()],
        );
        standby.launch();
        self.set("synchronous_standby_names", "*");
        crate::eventually("the standby is synchronous", || {
            self.sql("SELECT sync_state FROM pg_stat_replication") == "sync"
        });
        standby
    }

    pub fn url(&self) -> String {
        format!("postgres://notary@127.0.0.1:{}/postgres", self.port)
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Writes a file that the server can read, in its data folder.
    pub fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.folder.path().join("staged"), bytes).unwrap();
        assert!(
            self.command(Path::new("install"))
                .args(["-m", "600", "staged"])
                .arg(self.data().join(name))
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn sql(&self, statement: &str) -> String {
        self.try_sql(statement).unwrap()
    }

    pub fn try_sql(&self, statement: &str) -> Result<String, String> {
        let host = self.folder.path().to_str().unwrap();
        self.try_tool(
            "psql",
            &["-XAtq", "-h", host, "-p", &self.port.to_string(), "-U", "notary", "postgres", "-c", statement],
        )
    }

    pub fn set(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        self.control(&["reload"]);
        crate::eventually("the setting is taken up", || self.sql(&format!("SHOW {name}")) == value);
    }

    /// `pg_ctl`, such as `["restart", "-m", "immediate"]`.
    pub fn control(&self, arguments: &[&str]) {
        self.tool("pg_ctl", &[&["--pgdata=data", "--log=log", "--wait"], arguments].concat());
    }

    fn unborn() -> Self {
        let folder = tempfile::tempdir().unwrap();
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Self { folder, port: free_port() }
    }

    fn launch(&self) {
        let mut settings = std::fs::File::options().append(true).open(self.data().join("postgresql.conf")).unwrap();
        writeln!(
            settings,
            "listen_addresses = '127.0.0.1'\nport = {}\nunix_socket_directories = '{}'",
            self.port,
            self.folder.path().display()
        )
        .unwrap();
        self.control(&["start"]);
    }

    fn tool(&self, name: &str, arguments: &[&str]) {
        self.try_tool(name, arguments).unwrap();
    }

    fn try_tool(&self, name: &str, arguments: &[&str]) -> Result<String, String> {
        let versions = std::fs::read_dir("/usr/lib/postgresql")
            .expect("PostgreSQL is not installed")
            .map(|version| version.unwrap().path().join("bin"));
        let tools = versions
            .filter(|tools| tools.join("initdb").exists())
            .max()
            .expect("the PostgreSQL server is not installed");
        let output = self.command(&tools.join(name)).args(arguments).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim().to_string();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    /// PostgreSQL refuses to run as root.
    fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env("HOME", self.folder.path());
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.try_tool("pg_ctl", &["--pgdata=data", "--mode=immediate", "stop"]);
    }
}
