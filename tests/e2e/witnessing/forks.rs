//! What a refused checkpoint leaves behind.

use super::*;

/// The refused sizes that are kept: of the proven, and of the unproven.
fn kept(site: &Site) -> [Vec<u64>; 2] {
    let forks = list(site)["logs"][0]["forks"].take();
    [true, false].map(|proven| {
        let of_kind = forks.as_array().unwrap().iter().filter(|fork| fork["proven"] == proven);
        of_kind.map(|fork| fork["refused"]["size"].as_u64().unwrap()).collect()
    })
}

#[test]
fn two_roots_for_one_size_are_kept_once_whatever_the_old_size() {
    let (site, log, server) = witness_at(3);
    let fork = log.fork_at(2);
    server.post(ROUTE, fork.request(0, 3)).text(409);
    assert_eq!(kept(&site), [vec![3], vec![]]);
    server.post(ROUTE, fork.request(3, 3)).text(422);
    assert_eq!(kept(&site), [vec![3], vec![]]);
    assert_eq!(server.log().matches("has forked").count(), 1);
}

#[test]
fn a_forks_own_proof_proves_it() {
    let (site, log, server) = witness_at(6);
    server.post(ROUTE, log.fork_at(5).request(6, 13)).text(422);
    assert_eq!(kept(&site), [vec![13], vec![]]);
    site.run("witness list --dir d").gives(0, "FORK").gives(0, "--evidence DIR");
}

#[test]
fn asking_for_the_size_with_any_genuine_checkpoint_is_no_fork() {
    let (site, log, server) = witness_at(3);
    for size in [1, 3, 9] {
        server.post(ROUTE, log.request(0, size)).text(409);
    }
    assert_eq!(list(&site)["logs"][0]["forks"], serde_json::json!([]));
}

#[test]
fn junk_proofs_fill_neither_the_store_nor_the_log_and_push_nothing_out() {
    let (site, log, server) = witness_at(3);
    let size = server.size();
    server.post(ROUTE, log.fork_at(2).request(3, 3)).text(422);
    for size in 4..60 {
        server.post(ROUTE, log.with_junk_proof(3, size)).text(422);
    }
    server.post(ROUTE, log.fork_at(2).request(3, 70)).text(422);
    assert_eq!(kept(&site), [vec![3, 70], (4..12).collect()]);
    assert_eq!((server.size(), server.log().matches("whose proof failed").count()), (size, 8));
}

#[test]
fn earlier_junk_leaves_room_for_a_fork_that_no_proof_can_show() {
    let (site, log, server) = witness_at(3);
    for size in 20..30 {
        server.post(ROUTE, log.with_junk_proof(3, size)).text(422);
    }
    server.post(ROUTE, log.request(3, 8)).text(200);
    server.post(ROUTE, log.fork_at(7).request(8, 9)).text(422);
    assert_eq!(kept(&site)[1].last(), Some(&9));
}

#[test]
fn a_log_that_forks_without_end_has_bounded_room() {
    let (site, log, server) = witness_at(3);
    for _ in 0..12 {
        server.post(ROUTE, log.fork_at(2).request(3, 3)).text(422);
    }
    assert_eq!(kept(&site)[0].len(), 8);
}

#[test]
fn a_checkpoint_that_follows_after_all_is_no_longer_suspected() {
    let (site, log, server) = witness_at(3);
    server.post(ROUTE, log.with_junk_proof(3, 5)).text(422);
    assert_eq!(kept(&site)[1], [5]);
    server.post(ROUTE, log.request(3, 5)).text(200);
    assert!(kept(&site)[1].is_empty());
}

#[test]
fn the_evidence_outlasts_the_logs_removal_and_convinces_another_witness() {
    let (site, log, server) = witness_at(6);
    let fork = log.fork_at(5);
    server.post(ROUTE, fork.request(6, 13) + &OtherLog::new("stranger").line(&fork.text(13))).text(422);
    site.sh(
        "pgp-notary witness remove --dir d log.test; pgp-notary witness list --dir d --evidence out; mv out/fork-* one",
    )
    .ok();
    assert_eq!(site.text("one/cosigned.checkpoint"), log.checkpoint(6));
    assert_eq!(site.text("one/refused.checkpoint"), fork.checkpoint(13));

    let other = Site::new("");
    other.run(&format!("witness add --dir d '{}'", site.text("one/log.vkey"))).ok();
    let checker = other.serve("");
    checker.post(ROUTE, format!("old 0\n\n{}", site.text("one/cosigned.checkpoint"))).text(200);
    checker.post(ROUTE, site.read("one/refused.request")).text(422);
    assert_eq!(kept(&other), [vec![13], vec![]]);
}
