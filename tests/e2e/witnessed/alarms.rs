//! A witness that knows a larger or another tree.

use super::{ask, await_state, roll_back, witnessed};
use pgp_notary_tests::{Reply, Site, Witness, eventually};
use serde_json::json;

const ALARM: &str = r#"witness_alarm{witness="w1-ed"}"#;

/// The witness and `mirror` have seen four entries, and the folder is back at two.
fn rolled_back() -> (Site, Witness) {
    let (site, [witness]) = witnessed::<1>(1);
    let server = site.serve("");
    ask(&server, "?witnessed=true").text(201);
    server.stop();
    site.sh("cp -a d snapshot").ok();
    let server = site.serve("");
    ask(&server, "").text(201);
    ask(&server, "?witnessed=true").text(201);
    site.run("log monitor --mirror mirror").ok();
    server.stop();
    roll_back(&site, "snapshot");
    (site, witness)
}

/// It goes on to another history, while its witness is away.
fn forked(entries: u64) -> (Site, Witness) {
    let (site, witness) = rolled_back();
    witness.go_down();
    let server = site.serve("");
    server.receipts(0..entries).text(201);
    server.stop();
    witness.behave();
    (site, witness)
}

#[test]
fn a_witnesss_bare_word_raises_an_alarm_and_stops_nothing() {
    for (status, body, event) in [
        (409, "1000\n", json!({"type": "witness-alarm", "witness": "w1", "knows": "larger-tree", "size": 1000})),
        (422, "", json!({"type": "witness-alarm", "witness": "w1", "knows": "other-tree"})),
        (409, "", json!({"type": "witness-alarm", "witness": "w1", "knows": "other-tree"})),
    ] {
        let (site, [liar]) = witnessed::<1>(1);
        liar.misbehave(move |_| Some(Reply::new(status, body)));
        let server = site.serve("");
        server.stamp().text(201);
        eventually("it is logged", || !site.events("witness-alarm").is_empty());
        let asked = liar.memory().requests.len();
        eventually("it is asked again", || liar.memory().requests.len() > asked);
        assert_eq!((server.metric(ALARM), site.events("witness-alarm")), (1.0, vec![event]));
        assert!(liar.memory().requests.iter().all(|request| request.starts_with("old 0\n")));
        server.stamp().text(201);
        site.run("doctor --dir d").gives(1, "fault    witnesses    w1 ");

        liar.behave();
        await_state(&server, "w1", "ok");
        assert_eq!(server.metric(ALARM), 0.0);
    }
}

#[test]
fn a_checkpoint_that_our_key_did_not_sign_is_no_proof() {
    let (site, [liar]) = witnessed::<1>(1);
    let stranger = Site::new("");
    let other = stranger.serve("");
    other.receipts(0..9).text(201);
    let note = other.get("/log/checkpoint").text(200);
    liar.misbehave(move |asked| {
        Some(if asked.method == "GET" { Reply::new(200, &*note) } else { Reply::new(409, "10\n") })
    });
    let server = site.serve("");
    await_state(&server, "w1", "alarm");
    server.stamp().text(201);
}

#[test]
fn proof_of_lost_entries_stops_signing_and_logs_nothing() {
    let (site, _witness) = rolled_back();
    let server = site.serve("");
    server.await_unready("entries are lost: the log has 2, and the witness w1 shows a checkpoint of 4");
    server.stamp().refuses(503, "entries are lost");
    ask(&server, "").refuses(503, "entries are lost");
    assert_eq!((server.metric(ALARM), server.size()), (1.0, 2));
    server.stop();
    site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "entries are lost");
    site.run("key add --dir d").gives(1, "entries are lost");
}

#[test]
fn a_mirror_mends_a_log_that_a_witness_has_stopped() {
    let (site, witness) = rolled_back();
    let server = site.serve("");
    server.await_unready("entries are lost");
    server.stop();
    witness.go_down();
    site.run("log restore --dir d --nothing-missing sure").gives(1, "the witness w1 shows that 4 were released");
    site.run("log restore --dir d --from mirror --nothing-missing 'the mirror is current'").gives(0, "Restored 4");
    assert_eq!(site.events("witness-alarm")[0]["size"], 4);
    witness.behave();
    ask(&site.serve(""), "?witnessed=true").text(201);
}

#[test]
fn an_alarm_whose_proof_is_late_takes_no_lost_entrys_place() {
    let (site, witness) = rolled_back();
    witness.misbehave(|asked| (asked.method == "GET").then(|| Reply::new(503, "")));
    let (asked, server) = (witness.memory().requests.len(), site.serve(""));
    eventually("it is asked twice", || witness.memory().requests.len() > asked + 1);
    assert_eq!((server.metric(ALARM), server.size()), (1.0, 2));
    witness.behave();
    server.await_unready("entries are lost: the log has 2");
}

#[test]
fn no_bare_word_is_logged_before_anything_else_is() {
    let (site, [liar]) = witnessed::<1>(1);
    liar.misbehave(|_| Some(Reply::new(422, "")));
    let server = site.serve("");
    eventually("it is asked twice", || liar.memory().requests.len() > 1);
    assert_eq!((server.metric(ALARM), server.size()), (1.0, 1));
}

#[test]
fn proof_of_a_fork_stops_signing_and_is_logged() {
    for entries in [2, 7] {
        let (site, witness) = forked(entries);
        let server = site.serve("");
        server.await_unready("the log has forked");
        server.stamp().refuses(503, "init --succeed");
        server.stop();
        let server = site.serve("--read-only");
        let events = server.get("/v1/entries?kind=event").json(200);
        let event = &events["entries"].as_array().unwrap().last().unwrap()["event"];
        assert_eq!(event["knows"], "other-tree");
        assert!(witness.memory().note.as_ref().unwrap().starts_with(event["checkpoint"].as_str().unwrap()));
    }
}

#[test]
fn a_restore_asks_the_witnesses() {
    let (site, _witness) = rolled_back();
    site.run("log restore --dir d --nothing-missing sure").gives(1, "the witness w1 shows that 4 were released");
    let (site, _witness) = forked(2);
    site.run("log restore --dir d --nothing-missing sure").gives(1, "the witness w1 has another root for size 4");
}

#[test]
fn a_restore_heeds_a_witnesss_bare_word_until_it_leaves_the_policy() {
    let (site, witness) = rolled_back();
    witness.misbehave(|asked| (asked.method == "GET").then(|| Reply::new(404, "")));
    site.run("log restore --dir d --nothing-missing sure").gives(1, "says that it has cosigned 4, though it shows no");
    site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "log restore");
    site.witnessed_by(&[Witness::start("w2")], 1);
    site.run("log restore --dir d --nothing-missing sure").gives(0, "Restored 2");
}

#[test]
fn a_liar_does_no_lasting_harm_to_a_log_that_needs_no_restore() {
    let (site, [liar]) = witnessed::<1>(1);
    site.serve("").stop();
    liar.misbehave(|_| Some(Reply::new(409, "999\n")));
    site.sh("pgp-notary log backup --dir d backup; pgp-notary log restore --dir d backup").gives(1, "cosigned 999");
    site.serve("").stamp().text(201);
}

#[test]
fn a_restore_goes_on_without_a_witness_that_is_away_and_says_so() {
    let (site, witness) = rolled_back();
    witness.go_down();
    site.run("log restore --dir d --nothing-missing sure").gives(0, "the witness w1 shows nothing, and may know more");
}

#[test]
fn doctor_finds_lost_entries() {
    let (site, _witness) = rolled_back();
    site.run("doctor --dir d").gives(1, "w1 shows a checkpoint of 4 entries that this log's key signed");
}
