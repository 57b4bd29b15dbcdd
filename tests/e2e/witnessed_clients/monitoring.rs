//! `log monitor --policy`.

use super::*;

const MONITOR: &str = "log monitor --state state --policy policy";
const COSIGNED: &str = "has cosigned all of them";

#[test]
fn it_waits_until_the_whole_log_is_cosigned() {
    let (site, server, _witness) = witnessed();
    for round in 0..3 {
        server.receipts(round..round + 1).text(201);
        site.run(MONITOR).gives(0, &format!("it has {} entries", server.size())).gives(0, COSIGNED);
    }
}

#[test]
fn witnesses_that_stay_behind_fail_it_and_are_no_rollback() {
    let (site, server, witness) = witnessed();
    let witnessed = server.size();
    witness.go_down();
    server.receipts(0..5).text(201);
    site.run("log monitor --state state").ok();
    let behind = format!("has {} entries, and a quorum has cosigned only {witnessed}", witnessed + 5);
    site.run(&format!("{MONITOR} --max-wait 0")).gives(3, &behind);
    witness.behave();
    site.run(MONITOR).gives(0, COSIGNED);
}

#[test]
fn a_server_hides_no_fork_by_holding_back_its_witnesses() {
    let (site, server, witness) = witnessed();
    server.stop();
    witness.go_down();
    site.sh("cp -a d copy").ok();
    let monitor = format!("{MONITOR} --mirror mirror --max-wait 0 --cert d/certificate.asc");
    let server = site.serve("");
    server.receipts(0..5).text(201);
    site.run(&monitor).gives(3, "cosigned only");
    assert_eq!(site.text("mirror/checkpoint"), server.get("/log/checkpoint").text(200));
    let fork = site.serve_at(0, "--dir copy");
    fork.receipts(10..15).text(201);
    site.run(&monitor).gives(1, "has forked");
}

#[test]
fn a_witnessed_checkpoint_of_another_tree_is_a_fork() {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d copy").ok();
    let (server, _witness) = begin_witnessing(&site);
    server.receipts(0..3).text(201);
    await_quorum(&server);
    let fork = site.serve_at(0, "--dir copy");
    fork.receipts(10..20).text(201);
    let honest = Http::new(&server.url);
    gateway(&site, &fork, move |asked, _| {
        (asked.path.contains("witnessed") || asked.path == "/v1/info").then(|| asked.pass_to(&honest))
    });
    site.run(&format!("{MONITOR} --max-wait 0")).gives(1, "its witnessed checkpoint and its latest differ");
}

#[test]
fn a_policy_of_other_witnesses_fails_it() {
    let (site, _server, _witness) = witnessed();
    write_policy(&site, "policy", &[Witness::start("w1")]);
    site.run(MONITOR).gives(1, "no witness of the policy has cosigned");
}

#[test]
fn a_stricter_policy_is_held_to() {
    let (site, server, witnesses) = stricter();
    site.run(MONITOR).gives(0, COSIGNED);
    witnesses[1].go_down();
    server.receipts(0..1).text(201);
    await_quorum(&server);
    site.run(&format!("{MONITOR} --max-wait 0")).gives(3, "short of the policy's quorum");
}

#[test]
fn its_mirror_meets_the_policy_as_static_files() {
    let (site, server, _witness) = witnessed();
    server.receipts(0..5).text(201);
    site.run(&format!("{MONITOR} --mirror mirror")).ok();
    let (mirror, certificate) = (site.path("mirror"), site.read("d/certificate.asc"));
    let url = mock(move |asked| match asked.path.strip_prefix("/log/").map(|path| std::fs::read(mirror.join(path))) {
        Some(Ok(bytes)) => Reply::new(200, bytes),
        None if asked.path == "/v1/certificate" => Reply::new(200, certificate.clone()),
        _ => Reply::new(404, ""),
    });
    site.run(&format!("log monitor --state second --policy policy --server {url}")).gives(0, COSIGNED);
}

#[test]
fn a_successor_needs_its_line_in_the_policy_and_acceptance() {
    let (site, server, _witness) = witnessed();
    site.run(MONITOR).ok();
    server.stop();
    let old_key = site.log_key();
    site.sh("mv d old; pgp-notary init --dir d --origin second.test --no-rfc3161 --succeed old/certificate.asc \
        --primary-key old/primary-key.asc --old-keys retire --reason lost")
        .ok();
    let _running = begin_witnessing(&site);
    site.write("stale", site.text("policy").replace(&site.log_key(), &old_key));
    site.run("log monitor --state state --policy stale").gives(1, "does not name the log \"second.test\"");
    site.run(MONITOR).gives(1, "--accept-successor second.test");
    site.run(&format!("{MONITOR} --accept-successor second.test")).gives(0, COSIGNED);
}

#[test]
fn void_evidence_is_told_of_though_the_quorum_is_late() {
    let (site, server, witness) = witnessed();
    site.run(MONITOR).ok();
    witness.go_down();
    server.stamp().text(201);
    site.sh(&format!("pgp-notary key add --dir d; pgp-notary key revoke --dir d {}", site.keys()[0])).ok();
    eventually("the new key seals", || server.receipts(0..1).status == 201);
    site.run(&format!("{MONITOR} --max-wait 0")).gives(3, "are void");
}

#[test]
fn the_log_is_remembered_though_the_witnessed_route_fails() {
    let (site, server, witness) = witnessed();
    witness.go_down();
    server.receipts(0..5).text(201);
    gateway(&site, &server, |asked, _| asked.path.contains("witnessed").then(|| Reply::new(504, "")));
    site.run(&format!("{MONITOR} --mirror mirror --max-wait 0")).gives(3, "504");
    assert_eq!(site.text("mirror/checkpoint"), server.get("/log/checkpoint").text(200));
}

#[test]
fn a_slow_witnesss_late_line_is_found_in_a_busy_log() {
    let (site, server, witnesses) = stricter();
    witnesses[1].misbehave(|_| {
        std::thread::sleep(std::time::Duration::from_millis(2500));
        None
    });
    std::thread::scope(|scope| {
        server.receipts(0..1).text(201);
        let monitor = scope.spawn(|| site.run(MONITOR));
        eventually("the monitor ends", || server.receipts(0..1).status == 201 && monitor.is_finished());
        monitor.join().unwrap().gives(0, COSIGNED);
    });
}

#[test]
fn a_larger_checkpoint_of_another_tree_is_not_passed_over_for_one_that_meets_the_policy() {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d copy").ok();
    let (server, _witness) = begin_witnessing(&site);
    server.receipts(0..3).text(201);
    let plain = server.get("/v1/entries/3/proof").text(200).split_once("\n\n").unwrap().1.to_string();
    await_quorum(&server);
    let fork = site.serve_at(0, "--dir copy");
    fork.receipts(10..20).text(201);
    let fork = Http::new(&fork.url);
    gateway(&site, &server, move |asked, _| match asked.path.as_str() {
        "/log/checkpoint" => Some(Reply::new(200, &*plain)),
        path if path.starts_with("/log/checkpoint?") => Some(fork.get("/log/checkpoint")),
        path if path.ends_with(".p/11") => Some(asked.pass_to(&fork)),
        _ => None,
    });
    site.run(&format!("{MONITOR} --max-wait 0")).gives(1, "differ in the first 4 entries");
}
