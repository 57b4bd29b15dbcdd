//! Keys on virtual cards and in SoftHSM, and several nodes on PostgreSQL.

use crate::Target::{self, AtLeast, AtMost};
use crate::wrk::{Work, checked, wrk};
use crate::{median_pair, row, serve};
use pgp_notary_card::Token;
use pgp_notary_card::card::{Connection, Slot};
use pgp_notary_tests::{Cards, Postgres, Server, Site, eventually};
use std::time::Instant;

const NO_BUDGET: &str = "signatures_per_hour = 0";

/// Signs as fast as the card can, with nothing around it.
pub fn print_raw_rate() {
    let mut connection = Connection::open(None).unwrap();
    let mut card = connection.key(Slot::Signature).unwrap();
    card.login(&"123456".into()).unwrap();
    let (started, mut count) = (Instant::now(), 0.0);
    while started.elapsed().as_secs() < 3 {
        card.sign(&[7; 32]).unwrap();
        count += 1.0;
    }
    println!("{}", count / started.elapsed().as_secs_f64());
}

pub fn card() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.configure(NO_BUDGET);
    let round = |_| {
        let raw: f64 =
            site.sh(&format!("{} --raw-card", std::env::current_exe().unwrap().display())).ok().trim().parse().unwrap();
        let server = serve(&site);
        site.run("key acknowledge --dir d --reason benchmark").ok();
        server.await_ready();
        // Counted while the load is steady, since its queue takes a while to fill and to drain.
        let count_after = |seconds| {
            std::thread::sleep(std::time::Duration::from_secs_f64(seconds));
            (server.metric("entries_total{kind=\"timestamp\"}"), Instant::now())
        };
        let ours = std::thread::scope(|scope| {
            scope.spawn(|| checked(&site, &server.url, Work::Timestamp, 64, 4));
            let [(before, from), (after, until)] = [0.5, 3.0].map(count_after);
            (after - before) / (until - from).as_secs_f64()
        });
        server.stop();
        [ours, raw]
    };
    let [ours, raw] = median_pair((0..9).map(round));
    row(
        "Timestamps ÷ the virtual card's raw rate",
        &format!("{ours:.0} and {raw:.0} a second"),
        ours / raw,
        AtLeast(0.9),
    );

    cards.set("0/delay", "100");
    let server = serve(&site);
    let (before, run) = (server.metric("signing_seconds_count"), checked(&site, &server.url, Work::Bulk, 16, 12));
    let signatures = server.metric("signing_seconds_count") - before;
    row(
        "Receipts for each signature of a 100 ms card",
        &format!("{:.0} digests a second, 16 connections", run.rate * 1e3),
        run.succeeded * 1e3 / signatures,
        AtLeast(5000.0),
    );
    row("Longest wait for those receipts, s", "", run.longest / 1e3, AtMost(1.5));
    server.stop();
    site.audit();

    let site = Site::on_hsm("");
    let server = site.serve("--rate-limit off --pin-file pin");
    row(
        "Timestamps a second with SoftHSM",
        "Ed25519, 4 sessions",
        checked(&site, &server.url, Work::Timestamp, 64, 4).rate,
        Target::None,
    );
    site.audit();
}

pub fn cluster() {
    let (database, cards) = (Postgres::start(), [Cards::new(1), Cards::new(1), Cards::new(1)]);
    let site = Site::on_card(&cards[0], &format!("--database {}", database.url()));
    site.configure(NO_BUDGET);
    let with_card = |number: usize| format!("env PCSCLITE_CSOCK_NAME={}", cards[number].socket().display());
    for number in [1, 2] {
        site.sh(&format!("cp -a d d{number}; {} pgp-notary key add --dir d{number} --only --card auto --pin-file pin --admin-pin-file admin-pin", with_card(number))).ok();
    }
    for card in &cards {
        card.set("0/delay", "100");
    }
    let nodes = [(0, "d"), (1, "d1"), (2, "d2")].map(|(number, folder)| {
        Server::start(
            &site,
            &format!("{} pgp-notary serve --dir {folder} --listen 127.0.0.1:0 --rate-limit off", with_card(number)),
        )
    });
    let together = |nodes: &[Server]| {
        std::thread::scope(|scope| {
            let loads: Vec<_> =
                nodes.iter().map(|node| scope.spawn(|| wrk(&site, &node.url, Work::Timestamp, 8, 12).rate)).collect();
            loads.into_iter().map(|load| load.join().unwrap()).sum::<f64>()
        })
    };
    // Idle nodes would seal for the one that works.
    let three = together(&nodes);
    let [first, second, third] = nodes;
    for node in [second, third] {
        node.stop();
    }
    let one = together(&[first]);
    row(
        "Three nodes with 100 ms cards ÷ one",
        &format!("{three:.1} and {one:.1} timestamps a second"),
        three / one,
        AtLeast(2.5),
    );
    site.audit();

    let database = Postgres::start();
    let sites = [Site::new(&format!("--database {}", database.url())), Site::new("")];
    let servers = sites.each_ref().map(serve);
    let round = |_| [0, 1].map(|at| checked(&sites[at], &servers[at].url, Work::Bulk, 8, 4).rate * 1e3);
    let [postgres, sqlite] = median_pair((0..3).map(round));
    row(
        "Bulk receipts, PostgreSQL ÷ SQLite",
        &format!("{postgres:.0} and {sqlite:.0} digests a second"),
        postgres / sqlite,
        AtLeast(0.3),
    );
    let entries = servers[0].size();
    eventually("the index has caught up", || {
        database.sql("SELECT count(*) / 257 FROM lookup") == (entries >> 15).to_string()
    });
    let bytes: f64 =
        database.sql("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables").parse().unwrap();
    row("Bytes in PostgreSQL for a bulk receipt", &format!("{entries} entries"), bytes / entries as f64, Target::None);
    sites[0].audit();
}
