//! One witness on several nodes, with its store in PostgreSQL.

use super::*;

/// The folders `d` and `e`, with the size 3 cosigned.
fn two_nodes(database: &Postgres) -> (Site, OtherLog, [Server; 2]) {
    let (site, log) = witness_of_one(&format!("--database {}", database.url()));
    site.sh("cp -a d e").ok();
    let nodes = ["d", "e"].map(|folder| site.serve_at(0, &format!("--dir {folder}")));
    nodes[0].post(ROUTE, log.request(0, 3)).text(200);
    (site, log, nodes)
}

/// Has `d` cosign the size 6, and takes the database's values back to before that.
fn roll_back(database: &Postgres, log: &OtherLog, node: &Http) {
    database.sql("CREATE TABLE earlier AS SELECT * FROM state");
    node.post(ROUTE, log.request(3, 6)).text(200);
    database.sql("UPDATE state SET value = earlier.value FROM earlier WHERE state.name = earlier.name");
}

#[test]
fn two_nodes_cosign_only_one_of_rival_requests() {
    let database = Postgres::start();
    let (site, mut log, [d, e]) = two_nodes(&database);
    for old in (3..30).step_by(3) {
        log = race_branches(&[&d, &e], &log, old);
        assert_eq!([stored_size(&d, &log), stored_size(&e, &log)], [old + 3; 2]);
    }
    assert_eq!(shown(&d, &log).text(200), shown(&e, &log).text(200));
    cosigned_time(&site, &shown(&e, &log).text(200));
}

#[test]
fn a_node_cosigns_once_it_has_the_new_secrets() {
    let database = Postgres::start();
    let (site, log, [_, e]) = two_nodes(&database);
    e.post(ROUTE, log.request(3, 4)).text(200);
    site.run("witness key --dir d --replace").gives(0, "to every other node");
    e.post(ROUTE, log.request(4, 5)).refuses(503, "Copy that file");
    site.sh("cp d/witness.key e").ok();
    cosigned_time(&site, &(log.checkpoint(5) + &e.post(ROUTE, log.request(4, 5)).text(200)));
}

#[test]
fn a_rollback_that_one_node_notices_halts_the_others() {
    let database = Postgres::start();
    let (_site, log, [d, e]) = two_nodes(&database);
    roll_back(&database, &log, &d);
    for node in [d, e] {
        node.post(ROUTE, log.fork_at(3).request(3, 7)).refuses(503, "after a rollback");
    }
}

#[test]
fn new_keys_from_another_node_go_on_from_what_this_one_cosigned() {
    let database = Postgres::start();
    let (site, log, [d, _]) = two_nodes(&database);
    roll_back(&database, &log, &d);
    site.sh("pgp-notary witness key --dir e --replace; cp e/witness.key d").ok();
    assert_eq!(stored_size(&d, &log), 6);
    d.post(ROUTE, log.request(6, 7)).text(200);
}

#[test]
fn a_size_that_is_not_replicated_is_neither_signed_nor_told() {
    let primary = Postgres::start();
    let standby = primary.synchronous_standby();
    let (site, log, [d, e]) = two_nodes(&primary);
    standby.control(&["stop"]);
    // Each commit is then visible, and not confirmed.
    let cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    let refused = |node: &Http, request: String| {
        std::thread::scope(|scope| {
            let sending = scope.spawn(|| node.post(ROUTE, request));
            while !sending.is_finished() {
                primary.sql(cancel);
            }
            sending.join().unwrap().text(503);
        });
    };
    refused(&d, log.request(3, 6));
    eventually("the size is visible", || {
        primary.sql(cancel);
        list(&site)["logs"][0]["size"] == 6
    });
    refused(&e, log.request(0, 1));
    assert!(shown(&e, &log).text(200).starts_with(&log.checkpoint(3)));

    standby.control(&["start"]);
    eventually("it cosigns again", || e.post(ROUTE, log.request(6, 6)).status == 200);
}

#[test]
fn a_migration_keeps_the_keys_and_the_sizes() {
    let database = Postgres::start();
    let (site, log, mut server) = witness_at(3);
    let keys = witness_keys(&site);
    for (old, to) in [(3, database.url()), (4, "sqlite".into())] {
        server.stop();
        site.run(&format!("log migrate --dir d --to {to}")).ok();
        server = site.serve("");
        assert_eq!((stored_size(&server, &log), &witness_keys(&site)), (old, &keys));
        server.post(ROUTE, log.request(old, old + 1)).text(200);
    }
}
