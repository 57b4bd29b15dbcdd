//! The log's side of the protocol, with witnesses that are slow, dead or lying.

use super::{ask, await_state, cosigners, standing, witnessed};
use pgp_notary_tests::{Asked, Cosigner, Reply, Site, Witness, eventually, sha256};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Instant;

fn note_of(asked: &Asked) -> &str {
    str::from_utf8(&asked.body).unwrap().split_once("\n\n").unwrap().1
}

/// It answers nothing until the result is dropped.
fn freeze(witness: &Witness) -> mpsc::Sender<()> {
    let (thaw, frost) = mpsc::channel();
    let frost = Mutex::new(frost);
    witness.misbehave(move |_| frost.lock().unwrap().recv().ok().and(None));
    thaw
}

fn olds(witness: &Witness) -> Vec<String> {
    witness.memory().requests.iter().map(|request| request.lines().next().unwrap().into()).collect()
}

#[test]
fn a_request_has_only_the_logs_own_lines() {
    let (site, [first, late]) = witnessed::<2>(1);
    late.go_down();
    let server = site.serve("");
    ask(&server, "?witnessed=true").text(201);
    late.behave();
    await_state(&server, "w2", "ok");
    for request in [first.memory().requests.clone(), late.memory().requests.clone()].concat() {
        assert_eq!((request.matches("\n— notary.test ").count(), cosigners(&request).len()), (2, 0), "{request}");
    }
}

#[test]
fn a_late_cosignature_is_added_and_a_first_one_is_never_replaced() {
    let (site, [first, late]) = witnessed::<2>(1);
    late.go_down();
    let server = site.serve("");
    let receipt = ask(&server, "?witnessed=true").text(201);
    assert_eq!(cosigners(&receipt), ["w1", "w1"]);
    server.stop();

    first.memory().skew = 100;
    late.behave();
    let (asked, server) = (first.memory().requests.len(), site.serve(""));
    let proof = || server.get("/v1/entries/1/proof?witnessed=true").text(200);
    eventually("both have answered", || cosigners(&proof()).len() == 4 && first.memory().requests.len() > asked);
    server.stop();
    let server = site.serve("--read-only");
    assert!(server.get("/v1/entries/1/proof?witnessed=true").text(200).starts_with(&receipt));
}

#[test]
fn only_good_lines_by_the_witness_that_was_asked_are_kept() {
    let (site, [noisy, absent]) = witnessed::<2>(1);
    absent.go_down();
    let (own, other) = (noisy.keys.clone(), absent.keys.clone());
    noisy.misbehave(move |asked| {
        let note = note_of(asked);
        let [good, _] = own.cosign(note, 1_700_000_000);
        let [_, for_another_tree] = own.cosign(&note.replacen("notary.test\n", "notary.test\n9", 1), 1_700_000_000);
        let strangers = [other.cosign(note, 5), Cosigner::new("w1").cosign(note, 5), own.cosign(note, 0)].concat();
        Some(Reply::new(200, format!("junk\n{}{for_another_tree}{good}", strangers.concat())))
    });
    let receipt = ask(&site.serve(""), "?witnessed=true").text(201);
    assert_eq!(cosigners(&receipt), ["w1"]);
    assert!(receipt.ends_with(&noisy.keys.cosign(&receipt, 1_700_000_000)[0]));
}

#[test]
fn an_answer_with_no_good_line_is_no_quorum() {
    let (site, liars) = witnessed::<3>(1);
    let keys = liars[0].keys.clone();
    liars[0].misbehave(move |asked| Some(Reply::new(200, keys.cosign(note_of(asked), 0).concat())));
    liars[1].misbehave(|asked| Some(Reply::new(200, Cosigner::new("w2").cosign(note_of(asked), 5).concat())));
    liars[2].misbehave(|_| Some(Reply::new(200, vec![b'\n'; 4 << 20])));
    let server = site.serve("");
    for name in ["w1", "w2", "w3"] {
        await_state(&server, name, "failing");
    }
    assert_eq!(server.get("/v1/info").json(200)["log"]["witnessed"], 0);
    assert_eq!(cosigners(&server.get("/log/checkpoint").text(200)).len(), 0);
}

#[test]
fn a_witness_that_has_forgotten_is_asked_again_from_its_size() {
    let (site, [witness]) = witnessed::<1>(1);
    let server = site.serve("");
    server.get("/log/checkpoint?witnessed=true").text(200);
    let early = witness.memory().note.clone();
    ask(&server, "?witnessed=true").text(201);
    witness.memory().note = early;
    ask(&server, "?witnessed=true").text(201);
    assert_eq!(olds(&witness), ["old 0", "old 1", "old 2", "old 1"]);
}

#[test]
fn a_witness_that_always_answers_409_gets_two_requests_a_round() {
    let (site, [honest, endless]) = witnessed::<2>(1);
    let turn = AtomicU64::new(1);
    endless.misbehave(move |_| Some(Reply::new(409, format!("{}\n", turn.fetch_add(1, Ordering::SeqCst) % 2))));
    let (began, server) = (Instant::now(), site.serve(""));
    for _ in 0..3 {
        ask(&server, "?witnessed=true").text(201);
    }
    await_state(&server, "w2", "failing");
    let asked = [&honest, &endless].map(|witness| witness.memory().requests.len() as u64);
    let most_rounds = began.elapsed().as_secs() + 1;
    assert!(asked[0] <= most_rounds && (2..=2 * most_rounds).contains(&asked[1]), "{asked:?} in {most_rounds}");
}

#[test]
fn many_receipts_share_a_round() {
    let (site, [witness]) = witnessed::<1>(1);
    let (began, server) = (Instant::now(), site.serve(""));
    for _ in 0..50 {
        ask(&server, "").text(201);
    }
    ask(&server, "?witnessed=true").text(201);
    let asked = witness.memory().requests.len() as u64;
    assert!(asked <= began.elapsed().as_secs() + 1, "{asked}");
}

#[test]
fn a_witness_that_never_answers_holds_up_neither_stamping_nor_the_others() {
    let (site, [_first, _second, frozen]) = witnessed::<3>(2);
    let thaw = freeze(&frozen);
    let server = site.serve("");
    for _ in 0..2 {
        server.stamp().text(201);
        assert_eq!(cosigners(&ask(&server, "?witnessed=true").text(201)), ["w1", "w1", "w2", "w2"]);
    }
    await_state(&server, "w3", "failing");
    drop(thaw);
    await_state(&server, "w3", "ok");
}

#[test]
fn slow_witnesses_meet_on_a_checkpoint_while_the_log_grows() {
    let (site, slow) = witnessed::<2>(2);
    for (witness, millis) in slow.iter().zip([1300, 2100]) {
        witness.misbehave(move |_| {
            std::thread::sleep(std::time::Duration::from_millis(millis));
            None
        });
    }
    let server = site.serve("");
    eventually("later checkpoints reach the quorum", || {
        ask(&server, "").text(201);
        server.get("/v1/info").json(200)["log"]["witnessed"].as_u64() > Some(1)
    });
}

#[test]
fn a_witness_that_becomes_free_joins_a_round_that_a_frozen_one_holds_open() {
    let (site, [_quick, slow, fickle]) = witnessed::<3>(2);
    let free_slow = freeze(&slow);
    let server = site.serve("");
    server.get("/log/checkpoint?witnessed=true").text(200);
    let _frozen = freeze(&fickle);
    let index = ask(&server, "").index();
    eventually("the round has begun", || fickle.memory().requests.len() == 2);
    drop(free_slow);
    let receipt = server.get(&format!("/v1/entries/{index}/proof?witnessed=true")).text(200);
    assert_eq!(
        (cosigners(&receipt), &standing(&server, "w3")["state"]),
        (vec!["w1", "w1", "w2", "w2"], &"behind".into())
    );
}

#[test]
fn a_witness_whose_clock_is_ahead_makes_up_no_quorum() {
    let (site, [fast, _second, third]) = witnessed::<3>(2);
    fast.memory().skew = 3600;
    third.go_down();
    let server = site.serve("");
    await_state(&server, "w1", "failing");
    await_state(&server, "w2", "ok");
    assert_eq!(server.get("/log/checkpoint?witnessed=true&wait_ms=0").json(503)["code"], "unwitnessed");
    third.behave();
    assert_eq!(cosigners(&ask(&server, "?witnessed=true").text(201)), ["w2", "w2", "w3", "w3"]);
    assert!(server.stop().contains("its clock is over five minutes ahead"));
}

#[test]
fn a_quorum_that_is_ahead_of_our_clock_is_believed() {
    let (site, witnesses) = witnessed::<3>(2);
    for (witness, skew) in witnesses.iter().zip([3600, 3600, -86400]) {
        witness.memory().skew = skew;
    }
    let server = site.serve("");
    await_state(&server, "w1", "ok");
    await_state(&server, "w2", "ok");
    eventually("all lines are kept", || cosigners(&server.get("/log/checkpoint?witnessed=true").text(200)).len() == 6);
}

#[test]
fn batches_that_wait_for_dead_witnesses_keep_no_other_out() {
    let (site, [dead]) = witnessed::<1>(1);
    site.configure("deadline_ms = 60000");
    dead.go_down();
    let server = site.serve("");
    let digests: Vec<_> = (0..101).map(|number| sha256([number])).collect();
    let body = serde_json::json!({"digests": digests}).to_string();
    std::thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| server.post("/v1/receipts?witnessed=true", &body).text(201));
        }
        eventually("all wait", || server.size() == 1 + 32 * 101);
        let plain = server.post("/v1/receipts", &body);
        dead.behave();
        plain.text(201);
    });
}

#[test]
fn a_witness_that_does_not_know_the_log_is_named_once_with_the_cure() {
    let (site, [stranger]) = witnessed::<1>(1);
    stranger.misbehave(|_| Some(Reply::new(404, "")));
    let server = site.serve("");
    eventually("it is asked twice", || stranger.memory().requests.len() > 1);
    assert_eq!(server.stop().matches("`pgp-notary witness enrol`").count(), 1);
}

#[test]
fn a_second_key_without_a_url_is_asked_at_its_namesakes() {
    let (site, witness) = (Site::new(""), Arc::new(Witness::start("w1")));
    let [ed25519, ml_dsa] = witness.keys.vkeys();
    let policy = format!("witness w1-ed {ed25519} {}/\nwitness w1-pq {ml_dsa}\nquorum w1-pq\n", witness.url);
    site.write("policy", policy);
    let server = site.serve("--witness-policy policy");
    assert_eq!(cosigners(&ask(&server, "?witnessed=true").text(201)), ["w1", "w1"]);
    assert_eq!(standing(&server, "w1")["state"], "ok");
}

#[test]
fn a_policy_that_cannot_work_stops_the_start() {
    let (site, [key, _]) = (Site::new(""), Cosigner::new("w").vkeys());
    for (policy, words) in [
        (format!("witness w {key}\nquorum w\n"), "too few witnesses have a URL"),
        (format!("witness w {key} ftp://u:secret@w.test\nquorum w\n"), "\"ftp://...@w.test\" is not an address"),
        (format!("witness w {key}\nquorum v\n"), "policy: line 2"),
    ] {
        site.write("policy", policy);
        site.run("serve --dir d --listen 127.0.0.1:0 --witness-policy policy").gives(2, words);
    }
}
