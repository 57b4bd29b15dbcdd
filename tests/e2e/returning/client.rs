//! A client holds a log to the largest checkpoint that it has had.

use super::*;

#[test]
fn a_receipt_below_the_known_size_is_written_with_a_warning_and_proof() {
    let (site, _server) = rolled_back();
    let outcome = site.run("stamp doc").gives(0, "it made a new entry 1, though it had signed for 12 entries");
    let old = receipt(&site, "pin.tlog-proof").checkpoint;
    assert_eq!(proofs(&site, &outcome), [old.clone(), site.text("doc.tlog-proof")]);
    assert_eq!(known(&site), old);
    site.run("verify doc").ok();
}

#[test]
fn a_timestamp_or_a_confirmation_below_the_known_size_is_proven_by_its_receipt() {
    let (site, server) = rolled_back();
    let commands = ["stamp --upload doc", "confirm doc.timestamp.asc", "confirm --embed doc.timestamp.asc -o embedded"];
    for (index, command) in (1..).zip(commands) {
        let outcome = site.run(command).gives(0, &format!("it made a new entry {index},"));
        assert_eq!(
            proofs(&site, &outcome),
            [known(&site), server.get(&format!("/v1/entries/{index}/proof")).text(200)]
        );
    }
    site.run("verify doc").ok();
}

#[test]
fn a_batch_that_ends_above_the_known_size_still_shows_the_rollback() {
    let (site, _server) = rolled_back();
    site.sh("mkdir many; for n in $(seq 20); do echo $n >many/$n; done").ok();
    let outcome = site.run("stamp many").gives(0, "it made a new entry 1,");
    assert_eq!(proofs(&site, &outcome)[0], receipt(&site, "pin.tlog-proof").checkpoint);
    assert_eq!(known(&site), receipt(&site, "many/1.tlog-proof").checkpoint);
}

#[test]
fn one_command_warns_of_a_rollback_once() {
    let (site, _server) = rolled_back();
    assert_eq!(site.run("stamp --upload doc pin admin-pin").gives(0, WARNING).stderr.matches(WARNING).count(), 1);
}

#[test]
fn two_roots_for_one_size_are_kept_with_a_warning() {
    let (site, server) = rolled_back();
    server.receipts(100..111).text(201);
    site.write("found", "100");
    let outcome = site.run("log find found").gives(0, "it has signed two roots for 12 entries");
    let both = ["pin.tlog-proof", "found.tlog-proof"].map(|name| receipt(&site, name).checkpoint);
    assert_eq!(proofs(&site, &outcome), both);
}

#[test]
fn finding_an_old_entry_is_no_alarm_and_lowers_nothing() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary stamp pin").ok();
    assert_quiet(site.run("log find doc -o found"));
    assert_eq!(known(&site), receipt(&site, "pin.tlog-proof").checkpoint);
}

#[test]
fn find_and_the_monitor_feed_what_the_client_knows() {
    let site = Site::new("");
    let server = site.serve("");
    site.write("found", "0");
    for command in ["log find found", "log monitor --state state"] {
        server.receipts(0..3).text(201);
        site.run(command).ok();
        assert_eq!(known(&site), server.get("/log/checkpoint").text(200), "{command}");
    }
}

#[test]
fn clients_that_share_a_home_raise_no_false_alarm_and_keep_the_largest() {
    let site = Site::new("");
    let server = site.serve("");
    site.sh("for n in $(seq 24); do echo $n >f$n; done").ok();
    assert_quiet(site.sh("ls f* | xargs -P 8 -I F sh -c 'pgp-notary stamp --upload F && pgp-notary stamp F'"));
    assert_eq!(server.size(), 49);
    assert_eq!(known(&site), server.get("/log/checkpoint").text(200));
}

#[test]
fn a_home_that_takes_no_checkpoint_fails_no_stamp() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("mkdir -p home/pgp-notary; touch home/pgp-notary/checkpoints").ok();
    site.run("stamp doc").gives(0, "warning: cannot create");
    site.run("verify doc").ok();
}

#[test]
fn a_proof_that_cannot_be_written_is_printed() {
    let (site, _server) = rolled_back();
    site.sh(&format!("touch $(dirname {KNOWN})/proofs")).ok();
    let outcome = site.run("stamp doc").gives(0, WARNING);
    assert!(outcome.stderr.contains(&known(&site)) && outcome.stderr.contains(&site.text("doc.tlog-proof")));
}

#[test]
fn a_damaged_checkpoint_is_named_and_replaced_and_accuses_nobody() {
    let site = Site::new("");
    let server = site.serve("");
    site.run("stamp doc").ok();
    for damage in ["sed -i 2s/.*/999/", "truncate -s 20"] {
        site.sh(&format!("{damage} {KNOWN}")).ok();
        let outcome = site.run("stamp doc -o -").gives(0, "notary.test.checkpoint is damaged");
        assert!(!outcome.stderr.contains(WARNING), "{outcome:#?}");
        assert_eq!(known(&site), server.get("/log/checkpoint").text(200));
    }
}

#[test]
fn a_named_certificate_leaves_the_home_alone() {
    let site = Site::new("");
    let _server = site.serve("");
    for command in ["stamp doc", "stamp --upload doc", "log find doc -o found", "log monitor --state state"] {
        site.run(&format!("{command} --cert d/certificate.asc")).ok();
    }
    assert!(!site.path("home").exists());
}

#[test]
fn two_authorities_with_one_origin_are_remembered_apart() {
    let site = Site::new("");
    site.run("init --dir e --origin notary.test --no-rfc3161").ok();
    let first = serve(&site, "d");
    first.receipts(0..10).text(201);
    site.run("stamp pin").ok();
    let _second = serve(&site, "e");
    assert_quiet(site.run("stamp doc"));
}
