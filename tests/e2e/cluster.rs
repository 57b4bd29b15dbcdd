//! Several nodes with one log in PostgreSQL.

use crate::*;
use rustix::process::Signal;

fn node(site: &Site, prefix: &str, folder: &str, arguments: &str) -> Server {
    Server::start(
        site,
        &format!(
            "{prefix} pgp-notary serve --dir {folder} --rate-limit off {}{arguments}",
            if arguments.contains("--listen") { "" } else { "--listen 127.0.0.1:0 " }
        ),
    )
}

/// The shipped configuration, on our ports and without TLS.
fn haproxy(site: &Site, ports: [u16; 3]) -> (Process, Http) {
    let (front, shipped) = (free_port(), std::fs::read_to_string(repository("deploy/haproxy.cfg")).unwrap());
    let mut text = shipped.replace("bind :443 ssl crt /etc/haproxy/notary.pem", &format!("bind 127.0.0.1:{front}"));
    for (number, port) in ports.iter().enumerate() {
        text = text.replace(&format!("192.0.2.1{}:8318", number + 1), &format!("127.0.0.1:{port}"));
    }
    assert!(!text.contains("192.0.2.") && !text.split([' ', ',', '\n']).any(|word| word.ends_with(":443")));
    site.write("haproxy.cfg", text);
    (
        Process(site.command("exec haproxy -q -db -f haproxy.cfg >/dev/null 2>&1").spawn().unwrap()),
        Http::new(&format!("http://127.0.0.1:{front}")),
    )
}

#[test]
fn three_nodes_behind_haproxy_lose_nothing_and_never_fork() {
    let (primary, cards) = (Postgres::start(), [Cards::new(1), Cards::new(1), Cards::new(1)]);
    let standby = primary.synchronous_standby();
    let site = Site::on_card(
        &cards[0],
        &format!("--database postgres://notary@127.0.0.1:{},127.0.0.1:{}/postgres", primary.port, standby.port),
    );
    site.configure("signatures_per_hour = 0\nseal_interval_ms = 100");
    // The nodes share it, so that only the log keeps its serial numbers apart.
    site.add_token_key("--algorithm p256");
    let (folders, ports) = (["d", "e", "f"], [free_port(), free_port(), free_port()]);
    let with_card = |number: usize| format!("env PCSCLITE_CSOCK_NAME={}", cards[number].socket().display());
    for number in [1, 2] {
        site.sh(&format!("cp -a d {0}; {1} pgp-notary key add --dir {0} --only --card auto --pin-file pin --admin-pin-file admin-pin", folders[number], with_card(number))).ok();
    }
    let start = |number: usize| {
        node(&site, &with_card(number), folders[number], &format!("--listen 127.0.0.1:{}", ports[number]))
    };
    let mut nodes = [0, 1, 2].map(start);
    let (_haproxy, front) = haproxy(&site, ports);
    front.await_ready();
    let load = Load::with_tokens(&front.url, 9, Default::default());
    let check = |nodes: &[Server; 3]| {
        for node in nodes {
            eventually("each node signs", || node.stamp().status == 201);
        }
        load.await_more(30);
        load.await_tokens(10);
        site.audit();
        site.run(&format!("log monitor --server {}", front.url)).ok();
    };
    check(&nodes);

    nodes[0].process.signal(Signal::KILL);
    load.await_more(30);
    site.run(&format!("stamp doc --server {} --server {}", nodes[0].url, nodes[1].url)).ok();
    nodes[0] = start(0);
    check(&nodes);

    // Frozen while it holds the lock, and for as long as the others need to go on.
    eventually("a node is frozen in mid-transaction", || {
        nodes[1].process.signal(Signal::STOP);
        let held = primary.sql("SELECT pg_sleep(0.2)") + &primary.sql("SELECT count(*) FROM pg_stat_activity WHERE backend_xid IS NOT NULL AND wait_event = 'ClientRead' AND query_start < now() - interval '0.2 s'");
        if held == "0" {
            nodes[1].process.signal(Signal::CONT);
        }
        held != "0"
    });
    eventually("the others go on", || nodes[2].stamp().status == 201);
    nodes[1].process.signal(Signal::CONT);
    check(&nodes);

    cards[2].set("0/pulled", "");
    nodes[2].await_unready("not present");
    load.await_more(30);
    cards[2].clear("0/pulled");
    check(&nodes);

    primary.control(&["restart", "--mode=immediate"]);
    check(&nodes);

    primary.control(&["stop", "--mode=immediate"]);
    standby.control(&["promote"]);
    check(&nodes);

    let acknowledged = load.finish();
    acknowledged.assert_kept(&nodes[2]);
    let index = acknowledged.entries.keys().next_back().unwrap();
    let proofs = nodes.each_ref().map(|node| node.get(&format!("/v1/entries/{index}/proof")).text(200));
    assert!(proofs.iter().all(|proof| *proof == proofs[0]));
    assert!(site.events("counter-gap").iter().all(|gap| gap["halted"] == false));
}

#[test]
fn haproxy_sends_tokens_only_to_nodes_that_can_grant_them() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.sh("cp -a d e").ok();
    let ports = [free_port(), free_port(), free_port()];
    let nodes = [("d", ports[0]), ("e", ports[1])]
        .map(|(folder, port)| node(&site, "", folder, &format!("--listen 127.0.0.1:{port}")));
    let (_haproxy, front) = haproxy(&site, ports);
    front.await_ready();
    eventually("a node says why there is no token", || front.ask_for_token().status == 200);

    site.add_token_key("--algorithm p256");
    let is_granted = || tsa_core::rfc3161::Token::read(&front.ask_for_token().body).is_ok();
    eventually("each request is granted", || (0..20).all(|_| is_granted()));
    nodes[1].ask_for_token().rejects(Rejected::SystemFailure, "key add --rfc3161");
    assert_eq!(nodes[1].get("/v1/rfc3161/chain").text(200), nodes[0].get("/v1/rfc3161/chain").text(200));
}

#[test]
fn nodes_share_users_sessions_proofs_and_the_certificate() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.sh("cp -a d e").ok();
    let options = "--access authenticated --public-url http://127.0.0.1";
    let (one, two) = (node(&site, "", "d", options), node(&site, "", "e", options));
    site.gpg_key("alice", "auth");
    site.sh(&format!("gpg -a --export-secret-keys >key; pgp-notary access add --dir e alice --role auditor --cert alice.asc; pgp-notary login --key key --print --server {} >proof", one.url)).ok();
    let log_in = |node: &Server| {
        site.sh(&format!("curl -sS -c jar --data-urlencode s@proof {}/.well-known/openpgp/login", node.url))
    };
    assert_eq!(log_in(&one).json()["role"], "auditor");
    site.sh(&format!("curl -sSf -b jar -d x {}/v1/timestamps", two.url)).ok();
    log_in(&two).gives(0, "used before");

    site.set("PGP_NOTARY_TOKEN", site.run("access add --dir d ci --role client --token").ok().trim());
    site.run(&format!("stamp doc --server {}", two.url)).ok();
    site.sh("pgp-notary key extend --dir d; pgp-notary key rotate --dir d; pgp-notary log report --dir d; pgp-notary log find doc --dir e -o found; cmp found doc.tlog-proof; pgp-notary log backup --dir e copy").ok();
    two.await_unready("no key to sign with");
    assert_eq!(one.get("/v1/certificate").text(200), two.get("/v1/certificate").text(200));
    site.run("doctor --dir d").gives(0, "no synchronous standby");
    for sql in ["UPDATE entries SET requester = 'x'", "DELETE FROM entries", "TRUNCATE checkpoints"] {
        assert!(database.try_sql(sql).unwrap_err().contains("append-only"));
    }
    site.audit();
}

#[test]
fn slightly_different_clocks_keep_order_and_a_far_one_takes_itself_out() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    let (faked, good) = (site.fake_clock(), site.serve(""));
    site.sh("cp -a d e").ok();
    for shift in ["+1.2", "-1.2"] {
        site.shift_clock(shift);
        let other = node(&site, &faked, "e", "");
        for node in [&other, &good, &other, &good] {
            node.stamp().text(201);
            node.receipts(0..1).text(201);
        }
    }
    for shift in ["+1h", "-1h"] {
        site.shift_clock(shift);
        let other = node(&site, &faked, "e", "");
        other.stamp().refuses(503, "from the database server's");
        site.sh(&format!("{faked} pgp-notary key extend --dir e")).gives(3, "from the database server's");
        good.stamp().text(201);
    }
    site.audit();
}

#[test]
fn a_database_that_could_lose_a_commit_is_refused() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    for (name, value) in [("synchronous_commit", "off"), ("synchronous_commit", "local"), ("fsync", "off")] {
        database.set(name, value);
        site.run("serve --dir d --listen 127.0.0.1:0").gives(2, &format!("{name} = {value}"));
        database.set(name, "on");
    }
    let server = site.serve("");
    database.set("fsync", "off");
    server.await_unready("fsync = off");
    database.set("fsync", "on");
    server.await_ready();
    site.run(&format!("init --dir e --origin e --no-rfc3161 --database {}", database.url()))
        .gives(2, "already holds a log");
    site.sh(&format!(
        "pgp-notary init --dir e --origin e --no-rfc3161; pgp-notary serve --dir e --database {}",
        database.url()
    ))
    .gives(2, "log migrate");
}

#[test]
fn a_cancelled_wait_for_replication_releases_nothing() {
    let primary = Postgres::start();
    let standby = primary.synchronous_standby();
    let site = Site::new(&format!("--database {}", primary.url()));
    site.configure("deadline_ms = 60000");
    site.sh("cp -a d e").ok();
    let (one, two) = (site.serve(""), node(&site, "", "e", ""));
    standby.control(&["stop", "--mode=immediate"]);
    let cancel = || primary.sql("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
    std::thread::scope(|scope| {
        let request = scope.spawn(|| one.stamp());
        eventually("the request is answered", || (cancel(), request.is_finished()).1);
        request.join().unwrap().refuses(503, "did not confirm");
    });
    assert_eq!(
        (primary.sql("SELECT size FROM head"), one.size(), two.size(), two.get("/v1/entries/1").status),
        ("2".into(), 1, 1, 404)
    );
    standby.control(&["start"]);
    eventually("a later commit is replicated", || two.size() == 2);
    site.audit();
}

#[test]
fn a_node_that_cannot_catch_up_shows_no_older_checkpoint() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    site.sh("cp -a d e").ok();
    let (one, two) = (site.serve(""), node(&site, "", "e", ""));
    two.process.signal(Signal::STOP);
    eventually("the first node logs", || one.receipts(0..1).status == 201);
    let newest = one.get("/log/checkpoint").text(200);
    let holder = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    let seen = std::thread::scope(|scope| {
        scope.spawn(|| database.try_sql("SELECT FROM head FOR UPDATE; SELECT pg_sleep(90)"));
        eventually("the log is locked", || database.sql(&format!("SELECT count(*) {holder}")) == "1");
        two.process.signal(Signal::CONT);
        let seen = two.get("/log/checkpoint");
        database.sql(&format!("SELECT pg_cancel_backend(pid) {holder}"));
        seen
    });
    // A monitor would take an older one for a rollback.
    seen.refuses(503, "catch up");
    eventually("it has caught up", || two.get("/log/checkpoint").body == newest.as_bytes());
}

#[test]
fn a_node_stops_when_the_database_comes_back_with_another_root() {
    let primary = Postgres::start();
    let standby = primary.synchronous_standby();
    let site = Site::new(&format!(
        "--database postgres://notary@127.0.0.1:{},127.0.0.1:{}/postgres",
        primary.port, standby.port
    ));
    site.sh("cp -a d e").ok();
    let mut server = site.serve("");
    // Two histories, of which the second is the longer, so that only the root can tell.
    primary.set("synchronous_standby_names", "");
    standby.control(&["promote"]);
    server.receipts(0..5).text(201);
    node(&site, "", "e", &format!("--database {}", standby.url())).receipts(5..500).text(201);
    primary.control(&["stop", "--mode=immediate"]);
    assert_eq!(server.exit_status(), Some(1));
    assert!(server.log().contains("root at size 6 differs"));
    site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "root at size 6 differs");
}

#[test]
fn migrate_moves_the_log_there_and_back_and_closes_each_source() {
    let database = Postgres::start();
    let site = Site::new("");
    let server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary access add --dir d ci --role client --token >token").ok();
    server.receipts(0..600).text(201);
    let there = format!("log migrate --dir d --to {}", database.url());
    site.run(&there).gives(3, "in use");
    server.stop();
    let before = site.audit();
    site.sh("cp -a d stale").ok();
    site.run(&there).gives(0, before["root"].as_str().unwrap());
    assert_eq!(site.audit(), before);
    site.sh("cp d/log.sqlite.closed-* stale/log.sqlite; pgp-notary serve --dir stale").gives(1, "closed for good");
    site.run("log migrate --dir stale --to postgres://notary@127.0.0.1:1/x").gives(2, "moved elsewhere");

    site.sh("cp -a d e").ok();
    let mut other = node(&site, "", "e", "");
    other.bearer(&site.text("token")).receipts(600..700).text(201);
    site.run("log migrate --dir d --to sqlite").ok();
    assert_eq!(other.exit_status(), Some(1));
    let server = site.serve("");
    assert_eq!((server.size(), server.get("/v1/entries/1/proof").text(200)), (703, site.text("doc.tlog-proof")));
    server.stamp().text(201);
    site.audit();
}

#[test]
fn the_database_is_reached_over_tls_with_a_password_from_a_file() {
    let (database, site) = (Postgres::start(), Site::empty());
    access::tls_certificate(&site, "other");
    access::tls_certificate(&site, "database");
    database.write("server.crt", &site.read("cert.pem"));
    database.write("server.key", &site.read("key.pem"));
    database.write("pg_hba.conf", b"local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n");
    database.sql("ALTER USER notary PASSWORD '12345678'");
    database.set("ssl", "on");
    let init = |ca, password| {
        site.init(&format!(
            "--database '{}?sslmode=verify-full&sslrootcert={}' --database-password-file {password}",
            database.url(),
            site.path(ca).display()
        ))
    };
    init("other-ca.pem", "admin-pin").gives(3, "certificate");
    init("database-ca.pem", "pin").gives(3, "password authentication failed");
    init("database-ca.pem", "admin-pin").ok();
    site.serve("").stamp().text(201);
}
