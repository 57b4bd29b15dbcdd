//! A log that has witnesses, and what its receipts then prove.

mod alarms;
mod cluster;
mod corpus;
mod operator;
mod policies;
mod routes;
mod submitting;
mod verdicts;

use pgp_notary_tests::{Http, Reply, Site, Witness, eventually, sha256};
use serde_json::{Value, json};

/// An authority with the witnesses `w1`, `w2` and so on.
fn witnessed<const N: usize>(threshold: usize) -> (Site, [Witness; N]) {
    let (site, witnesses) = (Site::new(""), std::array::from_fn(|at| Witness::start(&format!("w{}", at + 1))));
    site.witnessed_by(&witnesses, threshold);
    (site, witnesses)
}

/// A receipt for the site's `doc`.
fn ask(server: &Http, query: &str) -> Reply {
    server.post(&format!("/v1/receipts{query}"), json!({"digest": sha256("a document\n")}).to_string())
}

/// The name in each line that is not the log's own.
fn cosigners(note: &str) -> Vec<&str> {
    let names = note.lines().filter_map(|line| line.strip_prefix("— ")?.split(' ').next());
    names.filter(|name| *name != "notary.test").collect()
}

/// What `/v1/info` says of a witness's Ed25519 key.
fn standing(server: &Http, witness: &str) -> Value {
    let info = server.get("/v1/info").json(200);
    info["witnesses"].as_array().unwrap().iter().find(|one| one["name"] == format!("{witness}-ed")).unwrap().clone()
}

fn await_state(server: &Http, witness: &str, state: &str) {
    eventually(&format!("{witness} is {state}"), || standing(server, witness)["state"] == state);
}

/// Makes `d` an earlier copy of itself. As on a new machine, nothing there shows what came later.
fn roll_back(site: &Site, to: &str) {
    site.sh(&format!("rm -r d; ln -s {to} d")).ok();
}
