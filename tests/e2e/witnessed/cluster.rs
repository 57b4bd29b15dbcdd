//! Several nodes with one log, and one set of witnesses.

use super::{ask, await_state};
use pgp_notary_tests::{Postgres, Server, Site, Witness, eventually};
use rustix::process::Signal;

fn nodes(database: &Postgres, witness: &Witness) -> (Site, [Server; 2]) {
    let site = Site::new(&format!("--database {}", database.url()));
    site.witnessed_by([witness], 1);
    site.sh("cp -a d e").ok();
    let first = site.serve("");
    await_state(&first, "w1", "ok");
    let second = site.serve_at(0, "--dir e");
    (site, [first, second])
}

#[test]
fn one_node_submits_and_another_takes_over() {
    let (database, witness) = (Postgres::start(), Witness::start("w1"));
    let (_site, [first, second]) = nodes(&database, &witness);
    for node in [&second, &first, &second] {
        ask(node, "?witnessed=true").text(201);
    }
    await_state(&second, "w1", "ok");
    let requests = witness.memory().requests.clone();
    let olds: Vec<_> = requests.iter().map(|request| request.lines().next().unwrap()).collect();
    assert_eq!(olds, ["old 0", "old 1", "old 2", "old 3"]);

    first.process.signal(Signal::KILL);
    let index = ask(&second, "").index();
    eventually("it is witnessed", || second.get(&format!("/v1/entries/{index}/proof?witnessed=true")).status == 200);
}

#[test]
fn a_checkpoint_that_is_not_replicated_is_not_submitted() {
    let (database, witness) = (Postgres::start(), Witness::start("w1"));
    let standby = database.synchronous_standby();
    let (_site, [first, second]) = nodes(&database, &witness);
    standby.control(&["stop"]);
    // A cancelled wait for the standby makes the commit visible here, and here alone.
    let cancel = "SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| {
            eventually("an entry is visible", || {
                assert_eq!(ask(&second, "").status, 503);
                database.sql("SELECT sealed FROM head") != "1"
            })
        });
        eventually("the asking ends", || !database.sql(cancel).is_empty() && asking.is_finished());
    });
    let mut cancelled = 0;
    eventually("the nodes have tried to commit again and again", || {
        cancelled += database.sql(cancel).parse::<u32>().unwrap();
        cancelled > 20
    });
    assert_eq!(witness.size(), 1);

    standby.control(&["start"]);
    eventually("it is witnessed", || ask(&first, "?witnessed=true").status == 201);
}
