//! An authority as the witness of other logs.

mod cluster;
mod commands;
mod corpus;
mod forks;
mod mishaps;
mod other_log;
mod protocol;

use crate::*;
use other_log::OtherLog;
use serde_json::Value;
use tsa_core::log::{Note, VerifierKey};

const ROUTE: &str = "/witness/add-checkpoint";

/// An authority in `d` that witnesses one log.
fn witness_of_one(init: &str) -> (Site, OtherLog) {
    let (site, log) = (Site::new(init), OtherLog::new("log.test"));
    add(&site, &log);
    (site, log)
}

/// The same, served, and with this size cosigned.
fn witness_at(size: u64) -> (Site, OtherLog, Server) {
    let (site, log) = witness_of_one("");
    let server = site.serve("");
    server.post(ROUTE, log.request(0, size)).text(200);
    (site, log, server)
}

/// Has `d` cosign a checkpoint, and gives the hash of its origin.
pub fn cosign_one(site: &Site, server: &Http) -> String {
    let log = OtherLog::new("log.test");
    add(site, &log);
    server.post(ROUTE, log.request(0, 1)).text(200);
    log.hash()
}

#[track_caller]
fn add(site: &Site, log: &OtherLog) {
    site.run(&format!("witness add --dir d '{}'", log.key())).ok();
}

fn list(site: &Site) -> Value {
    site.run("witness list --dir d --json").json()
}

/// Those of Ed25519 and of ML-DSA-44.
fn witness_keys(site: &Site) -> [VerifierKey; 2] {
    let keys = list(site)["keys"].take();
    [0, 1].map(|at| VerifierKey::parse(keys[at].as_str().unwrap()).unwrap())
}

/// Demands a good line by each of the witness's keys, and gives their time.
#[track_caller]
fn cosigned_time(site: &Site, note: &str) -> u64 {
    let note = Note::parse(note).unwrap();
    let times = witness_keys(site).map(|key| note.lines().iter().find_map(|line| key.verify(&note, line)).unwrap());
    assert_eq!(times[0], times[1]);
    times[0]
}

/// Asks as a log does that has lost count.
#[track_caller]
fn stored_size(server: &Http, log: &OtherLog) -> u64 {
    server.post(ROUTE, log.request(0, 1)).text(409).trim_end().parse().unwrap()
}

fn shown(server: &Http, log: &OtherLog) -> Reply {
    server.get(&format!("/witness/{}/checkpoint", log.hash()))
}

/// Sends all requests at once, and gives their statuses in order.
fn race(requests: Vec<(&Http, String)>) -> Vec<u16> {
    let start = std::sync::Barrier::new(requests.len());
    let send = |(server, request): &(&Http, String)| {
        start.wait();
        server.post(ROUTE, request).status
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = requests.iter().map(|request| scope.spawn(move || send(request))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Rival branches ask for the size after `old`. Demands that just one gets it, and gives that one.
fn race_branches(servers: &[&Http], log: &OtherLog, old: u64) -> OtherLog {
    let mut branches: Vec<_> = (0..8).map(|_| log.fork_at(old)).collect();
    let requests = branches.iter().zip(servers.iter().cycle());
    let statuses = race(requests.map(|(branch, server)| (*server, branch.request(old, old + 3))).collect());
    assert_eq!(statuses.iter().filter(|status| **status == 409).count(), 7, "{statuses:?}");
    branches.swap_remove(statuses.iter().position(|status| *status == 200).unwrap())
}
