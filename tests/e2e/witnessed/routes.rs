//! `?witnessed=true`, and what else the routes show of witnesses.

use super::{ask, await_state, cosigners, standing, witnessed};
use pgp_notary_tests::{Site, eventually};
use serde_json::Value;
use tsa_core::log::{Receipt, SignedCheckpoint};

fn size_of(note: &str) -> u64 {
    SignedCheckpoint::parse(note).unwrap().checkpoint().size
}

#[test]
fn only_a_receipt_that_asks_for_it_has_cosignatures() {
    let (site, _witnesses) = witnessed::<2>(2);
    let server = site.serve("");
    assert_eq!(cosigners(&ask(&server, "?witnessed=true").text(201)), ["w1", "w1", "w2", "w2"]);
    let plain = ask(&server, "");
    assert_eq!((cosigners(&plain.text(201)).len(), plain.header("pgp-notary-witnessed")), (0, "available"));
}

#[test]
fn an_entry_keeps_its_first_witnessed_checkpoint() {
    let (site, _witnesses) = witnessed::<1>(1);
    let server = site.serve("");
    let first = ask(&server, "?witnessed=true");
    let later = Receipt::parse(&ask(&server, "?witnessed=true").body).unwrap();
    let proof = |query: &str| server.get(&format!("/v1/entries/{}/proof?{query}", first.index())).text(200);
    assert_eq!(proof("witnessed=true"), first.text(201));
    assert_eq!(Receipt::parse(proof("witnessed=true&latest=true").as_bytes()).unwrap().checkpoint, later.checkpoint);
}

#[test]
fn an_entry_that_is_not_sealed_yet_is_sealed_and_witnessed() {
    let (site, _witnesses) = witnessed::<1>(1);
    let server = site.serve("");
    let index = server.stamp().index();
    assert_eq!(cosigners(&server.get(&format!("/v1/entries/{index}/proof?witnessed=true")).text(200)), ["w1", "w1"]);
}

#[test]
fn the_plain_checkpoint_is_the_latest_with_what_it_has() {
    let (site, [_up, down]) = witnessed::<2>(2);
    let server = site.serve("");
    let witnessed = server.get("/log/checkpoint?witnessed=true").text(200);
    down.go_down();
    let size = ask(&server, "").index() + 1;
    eventually("one witness cosigns", || cosigners(&server.get("/log/checkpoint?x=1").text(200)) == ["w1", "w1"]);
    assert_eq!(size_of(&server.get("/log/checkpoint").text(200)), size);
    assert_eq!(server.get("/log/checkpoint?witnessed=true").text(200), witnessed);
}

#[test]
fn without_a_quorum_the_entry_is_logged_and_the_refusal_says_where() {
    let (site, [witness]) = witnessed::<1>(1);
    site.configure("deadline_ms = 1500");
    witness.go_down();
    let server = site.serve("");
    let refused = ask(&server, "?witnessed=true").json(503);
    assert_eq!(refused["code"], "unwitnessed");
    let path = refused["detail"].as_str().unwrap().split(' ').find(|word| word.starts_with("/v1/")).unwrap();
    assert_eq!(path, "/v1/entries/1/proof?witnessed=true");
    witness.behave();
    eventually("it is witnessed", || server.get(path).status == 200);
}

#[test]
fn a_server_without_witnesses_says_so_and_logs_nothing() {
    let site = Site::new("");
    let server = site.serve("");
    for reply in [
        ask(&server, "?witnessed=true"),
        server.get("/v1/entries/0/proof?witnessed=true"),
        server.get("/log/checkpoint?witnessed=true"),
    ] {
        assert_eq!(reply.json(400)["code"], "no-witnesses");
    }
    let info = server.get("/v1/info").json(200);
    assert_eq!((&info["log"]["size"], info.get("witnesses")), (&1.into(), None));
}

#[test]
fn a_range_of_entries_is_proven_as_their_batch_was() {
    let (site, _witnesses) = witnessed::<1>(1);
    let server = site.serve("");
    let batch = server.receipts(0..300);
    let path = format!("/v1/entries/{}/proof?count=300", batch.index());
    assert_eq!(server.get(&path).json(200), batch.json(201));
    let witnessed = server.get(&format!("{path}&witnessed=true")).json(200);
    assert_eq!(witnessed["entries"], batch.json(201)["entries"]);
    assert_eq!(cosigners(witnessed["checkpoint"].as_str().unwrap()), ["w1", "w1"]);
    server.get("/v1/entries/2/proof?count=300").refuses(404, "no entry 301");
    server.get("/v1/entries/0/proof?count=0").refuses(400, "from 1 to the limit of 1000");
    server.get("/v1/entries/0/proof?count=18446744073709551615").refuses(400, "from 1 to the limit of 1000");
}

#[test]
fn info_and_metrics_have_each_witness_with_its_lag() {
    let (site, [up, down]) = witnessed::<2>(1);
    down.go_down();
    let server = site.serve("");
    ask(&server, "?witnessed=true").text(201);
    await_state(&server, "w2", "failing");
    let (good, bad) = (standing(&server, "w1"), standing(&server, "w2"));
    assert_eq!([&good["state"], &good["size"], &good["lag"]], [&Value::from("ok"), &2.into(), &0.into()]);
    assert_eq!((good["key"].as_str().unwrap(), good["time"].is_string()), (up.keys.vkeys()[0].as_str(), true));
    assert_eq!([&bad["size"], &bad["lag"], &bad["time"]], [&Value::Null, &2.into(), &Value::Null]);
    assert_eq!(server.get("/v1/info").json(200)["log"]["witnessed"], 2);
    let metrics = ["witnessed_size", r#"witness_up{witness="w2-ed"}"#, r#"witness_lag_entries{witness="w2-ed"}"#];
    assert_eq!(metrics.map(|name| server.metric(name)), [2.0, 0.0, 2.0]);
}
