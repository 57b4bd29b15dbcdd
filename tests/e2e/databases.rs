//! Databases that will not do, and one that freezes.

use crate::*;
use rustix::process::{Pid, Signal, kill_process};

fn served() -> Site {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..10).text(201);
    server.stop();
    site
}

#[test]
fn a_move_proves_its_target_before_it_closes_anything() {
    let (site, database) = (served(), Postgres::start());
    database.sql("CREATE ROLE weak LOGIN");
    database.sql("REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    site.run(&format!("log migrate --dir d --to {}", database.url().replace("notary@", "weak@")))
        .gives(3, "permission denied");
    site.run("log migrate --dir d --cancel").gives(2, "no move");
    site.serve("").stamp().text(201);
}

#[test]
fn a_move_can_be_called_off_only_until_it_has_copied() {
    let (site, database) = (served(), Postgres::start());
    // The tables can be made, and no entry can be written.
    database.sql(
        "CREATE FUNCTION spoil() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN ALTER TABLE entries ADD CHECK (idx < 0); END $$;
        CREATE EVENT TRIGGER spoil ON ddl_command_end WHEN TAG IN ('CREATE TRIGGER') EXECUTE FUNCTION spoil()",
    );
    let migrate = format!("log migrate --dir d --to {}", database.url());
    site.run(&migrate).gives(3, "--cancel");
    site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "--cancel");
    site.run("log migrate --dir d --cancel").ok();
    let server = site.serve("");
    server.stamp().text(201);
    server.stop();

    database.sql("DROP EVENT TRIGGER spoil");
    site.sh(&format!("cp d/store.json before; pgp-notary {migrate}; cp d/store.json after")).ok();
    site.sh("cp before d/store.json; cp d/log.sqlite.closed-*[0-9] d/log.sqlite").ok();
    site.run("log migrate --dir d --cancel").gives(2, "cannot be called off");
    site.sh("cp after d/store.json").ok();
    assert_eq!(site.audit()["entries"], 12);
}

#[test]
fn an_encoding_that_cannot_hold_a_checkpoint_is_refused_by_name() {
    let (site, database) = (served(), Postgres::start());
    let named = |name: &str| format!("postgres://notary@127.0.0.1:{}/{name}", database.port);
    for (name, encoding) in [("latin", "LATIN1"), ("windows", "WIN1252"), ("unicode", "UTF8")] {
        database.sql(&format!("CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0"));
    }
    for (name, encoding) in [("latin", "LATIN1"), ("windows", "WIN1252")] {
        site.run(&format!("init --dir e --origin notary.test --no-rfc3161 --database {}", named(name)))
            .gives(2, encoding);
        site.run(&format!("log migrate --dir d --to {}", named(name))).gives(2, encoding);
    }
    assert!(!site.path("e").exists());

    // As version 0.1.0 left one: made, and never sealed.
    site.run(&format!("init --dir e --origin notary.test --no-rfc3161 --database {}", named("unicode"))).ok();
    database.sql("UPDATE pg_database SET encoding = pg_char_to_encoding('LATIN1') WHERE datname = 'unicode'");
    site.run("doctor --dir e").gives(1, "LATIN1");
    site.run("serve --dir e --listen 127.0.0.1:0").gives(2, "LATIN1");
    site.run("log migrate --dir e --to sqlite").ok();
    Server::start(&site, "pgp-notary serve --dir e --listen 127.0.0.1:0").receipts(0..1).text(201);
}

/// PgBouncer before the database, and the URL through it.
fn pooler(site: &Site, database: &Postgres, mode: &str) -> (Process, String) {
    let port = free_port();
    // It refuses to run as root.
    let user = if rustix::process::geteuid().is_root() { "user = nobody" } else { "" };
    site.write(
        mode,
        format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=notary\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = {mode}\n{user}\n",
            database.port
        ),
    );
    let process = Process(site.command(&format!("exec pgbouncer {mode} 2>{mode}.log")).spawn().unwrap());
    eventually("PgBouncer listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    (process, database.url().replace(&database.port.to_string(), &port.to_string()))
}

#[test]
fn pgbouncer_works_with_session_pooling_and_is_refused_by_name_without() {
    let (site, database) = (Site::empty(), Postgres::start());
    let (_transaction, shared) = pooler(&site, &database, "transaction");
    let (_session, own) = pooler(&site, &database, "session");
    site.init(&format!("--database {shared}")).gives(2, "pool_mode = session");
    site.init(&format!("--database {own}")).ok();
    let server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary doctor --dir d; pgp-notary log monitor").ok();
    server.stop();

    site.set("PGP_NOTARY_DATABASE", shared);
    for _ in 0..3 {
        site.run("doctor --dir d").gives(1, "pool_mode = session");
        site.run("serve --dir d --listen 127.0.0.1:0").gives(2, "pool_mode = session");
    }
}

/// Stops every process of the database, until it is dropped.
struct Frozen(Vec<Pid>);

impl Frozen {
    fn new(database: &Postgres) -> Self {
        let main = std::fs::read_to_string(database.data().join("postmaster.pid")).unwrap();
        let main = main.lines().next().unwrap();
        let pid = |text: &str| Pid::from_raw(text.parse().unwrap()).unwrap();
        let others = database.sql("SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()");
        let all: Vec<_> = std::iter::once(main).chain(others.lines()).map(pid).collect();
        for &process in &all {
            let _ = kill_process(process, Signal::STOP);
        }
        Self(all)
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        for &process in &self.0 {
            let _ = kill_process(process, Signal::CONT);
        }
    }
}

#[test]
fn every_route_answers_while_the_database_is_frozen() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.configure("deadline_ms = 1000");
    let server = site.serve("");
    server.receipts(0..1).text(201);

    let frozen = Frozen::new(&database);
    server.await_unready("did not answer");
    assert_eq!(server.get("/v1/certificate").text(200), site.text("d/certificate.asc"));
    assert_eq!(server.get("/v1/info").json(200)["ready"], false);
    // More than there are readers.
    for route in
        ["/log/checkpoint", "/v1/entries/1", "/v1/entries/1/proof", "/v1/entries", "/log/tile/0/000.p/2"].repeat(2)
    {
        server.get(route).refuses(503, "did not answer");
    }
    drop(frozen);
    server.await_ready();
    server.get("/v1/entries/1").text(200);

    let _frozen = Frozen::new(&database);
    server.get("/v1/entries/1").refuses(503, "did not answer");
    server.stop();
}

#[test]
fn a_hold_stops_the_other_nodes() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.sh("cp -a d e; printf '%020d %064d\\n' 99 0 >e/released").ok();
    let mut server = site.serve("");
    site.run("log restore --dir e").gives(1, "shows that 99 were released");
    assert_eq!(server.exit_status(), Some(1));
}

#[test]
fn of_two_nodes_that_each_copy_the_log_only_one_may_serve_it() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.sh("cp -a d e").ok();
    // The first has made its copy, and cannot yet say so in the source.
    database.sql("ALTER TABLE state ADD CONSTRAINT late CHECK (value NOT LIKE '%\"copied\":true%')");
    site.run("log migrate --dir d --to sqlite").gives(3, "late");
    database.sql("ALTER TABLE state DROP CONSTRAINT late");
    site.run("log migrate --dir e --to sqlite").ok();
    site.run("log migrate --dir d --to sqlite").gives(2, "moved elsewhere");
    site.sh("cp e/store.json d; pgp-notary serve --dir d --listen 127.0.0.1:0").gives(1, "closed for good");
}
