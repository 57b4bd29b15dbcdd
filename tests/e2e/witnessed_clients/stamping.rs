//! `stamp`, with a policy and without.

use super::*;

const PLAIN: &str = "plain, and not witnessed";

#[test]
fn each_kind_of_input_gets_a_witnessed_receipt_unasked() {
    let (site, _server, _witness) = witnessed();
    folder(&site, 2);
    site.sh("echo listed >b; sha256sum b >sums").ok();
    let outcome = site.sh(&format!(
        "pgp-notary stamp --json doc a --checksums sums; pgp-notary stamp - <pin >pin.tlog-proof
        pgp-notary stamp --digest {} -o admin-pin.tlog-proof",
        sha256("12345678\n")
    ));
    assert!(!outcome.stderr.contains("warning"), "{outcome:#?}");
    assert_eq!(outcome.ok().matches("\"witnessed\": true").count(), 4);
    site.run("verify --policy policy doc a b pin admin-pin").gives(0, "6 good");
}

#[test]
fn a_server_without_witnesses_is_asked_for_none() {
    let site = Site::new("");
    let server = site.serve("");
    let requests = gateway(&site, &server, |_, _| None);
    site.run("stamp doc").ok();
    assert_eq!(*requests.lock().unwrap(), ["GET /v1/certificate", "GET /v1/info", "POST /v1/receipts"]);
}

#[test]
fn a_dead_quorum_gives_one_warning_and_plain_receipts() {
    let (site, _server, witness) = witnessed();
    witness.go_down();
    folder(&site, 1100);
    let outcome = site.sh("pgp-notary stamp --max-wait 1 a - <doc >out").gives(0, PLAIN);
    assert_eq!(outcome.stderr.matches("warning").count(), 1, "{}", outcome.stderr);
    assert!(!is_cosigned(&site, "a/1.tlog-proof"));
    site.run("verify a").gives(0, "1100 good");
}

#[test]
fn a_dead_quorum_costs_one_wait_for_all_batches() {
    let (site, server, witness) = witnessed();
    witness.go_down();
    folder(&site, 2100);
    let requests = gateway(&site, &server, |asked, _| {
        asked.path.contains("witnessed").then(|| Reply::new(503, r#"{"code": "unwitnessed", "detail": "none"}"#))
    });
    site.run("stamp --policy policy --max-wait 2 a").gives(3, PLAIN);
    let requests = requests.lock().unwrap().clone();
    let waits = requests.iter().filter(|request| request.contains("witnessed") && !request.contains("wait_ms=0&"));
    let mut waited_for: Vec<_> = waits.filter_map(|request| request.split('?').next()).collect();
    waited_for.dedup();
    let posts = requests.iter().filter(|request| request.starts_with("POST")).count();
    assert_eq!((waited_for.len(), posts), (1, 3), "{requests:?}");
    site.run("verify a --cert d/certificate.asc").gives(0, "2100 good");
}

#[test]
fn a_folder_logs_further_batches_while_the_witnesses_work() {
    let (site, server, _witness) = witnessed();
    folder(&site, 6);
    let requests = gateway(&site, &server, |asked, server| {
        let mut info = (asked.path == "/v1/info").then(|| asked.pass_to(server).json(200))?;
        info["limits"]["rate_a_minute"] = 4.into();
        Some(Reply::new(200, info.to_string()))
    });
    site.run("stamp --policy policy a").ok();
    let requests = requests.lock().unwrap().clone();
    let before_first_wait = requests.iter().take_while(|request| !request.contains("witnessed"));
    assert!(before_first_wait.filter(|request| request.starts_with("POST")).count() > 1, "{requests:?}");
    site.run("verify --policy policy a").gives(0, "6 good");
    assert_eq!(site.sh("ls a | wc -l").ok(), "12\n");
}

#[test]
fn held_receipts_are_written_when_the_server_then_refuses() {
    let (site, server, _witness) = witnessed();
    folder(&site, 1001);
    let mut posts = 0;
    gateway(&site, &server, move |asked, _| {
        posts += usize::from(asked.method == "POST");
        (asked.method == "POST" && posts == 2).then(|| Reply::new(403, "no more"))
    });
    site.run("stamp --policy policy a").gives(3, "no more");
    site.run("verify --policy policy a").gives(1, "1000 good, 0 changed, 1 unstamped");
}

#[test]
fn under_a_policy_a_dead_quorum_fails_and_keeps_the_plain_receipt() {
    let (site, _server, witness) = witnessed();
    witness.go_down();
    site.run("stamp --policy policy --max-wait 0 doc").gives(3, PLAIN);
    site.sh("pgp-notary stamp --policy policy --max-wait 0 - <pin >pin.tlog-proof").gives(3, PLAIN);
    site.run("verify doc pin --cert d/certificate.asc").gives(0, "2 good");
}

#[test]
fn a_witnessed_receipt_of_another_entry_is_never_written() {
    let (site, server, _witness) = witnessed();
    gateway(&site, &server, |asked, server| {
        asked.path.contains("witnessed").then(|| server.get("/v1/entries/0/proof?witnessed=true&count=1"))
    });
    site.run("stamp --policy policy doc").gives(1, PLAIN);
    site.run("verify doc --cert d/certificate.asc").gives(0, "existed by");
}

#[test]
fn a_stricter_policy_asks_again_for_a_late_line() {
    let (site, server, witnesses) = stricter();
    let mut proofs = 0;
    let requests = gateway(&site, &server, move |asked, server| {
        proofs += usize::from(asked.path.contains("witnessed"));
        let mut batch = (asked.path.contains("witnessed") && proofs <= 4).then(|| asked.pass_to(server).json(200))?;
        let note = batch["checkpoint"].as_str().unwrap().split_inclusive('\n');
        batch["checkpoint"] = note.filter(|line| !line.starts_with("— w2 ")).collect::<String>().into();
        Some(Reply::new(200, batch.to_string()))
    });
    site.run("stamp --policy policy doc").ok();
    assert!(count(&requests, "witnessed") > 4 && count(&requests, "POST") == 1);
    site.run("verify --policy policy doc").gives(0, &witnesses[1].keys.name);
}

#[test]
fn a_stricter_policy_fails_where_the_servers_quorum_is_met() {
    let (site, _server, witnesses) = stricter();
    witnesses[1].go_down();
    site.run("stamp --policy policy --max-wait 3 doc").gives(3, "have not cosigned in time");
}

#[test]
fn nothing_is_logged_for_a_policy_that_cannot_be_met() {
    let (site, server, _witness) = witnessed();
    let size = server.size();
    write_policy(&site, "strangers", &[Witness::start("w1")]);
    site.run("stamp --policy strangers doc").gives(3, "cannot make up the policy's quorum");
    site.write("other-log", site.text("policy").replace(&site.log_key(), &Site::new("").log_key()));
    site.run("stamp --policy other-log doc").gives(1, "does not name the log");
    assert_eq!(server.size(), size);
}

#[test]
fn nothing_is_logged_under_a_policy_by_a_server_without_witnesses() {
    let site = Site::new("");
    let server = site.serve("");
    let size = server.size();
    write_policy(&site, "policy", &[Witness::start("w1")]);
    site.run("stamp --policy policy doc").gives(3, "has no witnesses");
    assert_eq!(server.size(), size);
}

#[test]
fn a_policy_is_refused_for_evidence_that_is_no_receipt() {
    let site = Site::new("");
    write_policy(&site, "policy", &[Witness::start("w1")]);
    for flag in ["--upload", "--rfc3161"] {
        site.run(&format!("stamp --policy policy {flag} doc")).gives(2, "log find --witnessed");
    }
}

#[test]
fn under_a_policy_a_plain_receipt_gets_a_witnessed_one_of_the_same_entry() {
    let (site, server, _witness) = witnessed_after("mkdir a; echo 1 >a/1; echo 2 >a/2; pgp-notary stamp a doc");
    let (size, plain) = (server.size(), site.text("doc.tlog-proof"));
    site.run("stamp a").gives(0, "nothing new");
    site.run("stamp --policy policy a doc").gives(0, "3 now witnessed");
    assert_eq!((server.size(), site.text("doc.tlog-proof")), (size, plain));
    assert_eq!(receipt(&site, "doc.tlog-proof.2").index, receipt(&site, "doc.tlog-proof").index);
    site.run("verify --policy policy a doc").gives(0, "3 good");
    site.run("stamp --policy policy a").gives(0, "nothing new");
}

#[test]
fn an_old_entry_keeps_its_own_first_witnessed_checkpoint() {
    let (site, _server, _witness) = witnessed();
    folder(&site, 2);
    site.sh("pgp-notary stamp a/1; pgp-notary stamp a/2; cp a/1.tlog-proof first; sed -i '/^— w1 /d' a/*.tlog-proof")
        .ok();
    site.run("stamp --policy policy a").ok();
    assert_eq!(site.text("a/1.tlog-proof.2"), site.text("first"));
}

#[test]
fn under_a_policy_a_changed_file_gets_a_new_entry() {
    let (site, _server, _witness) = witnessed_after("pgp-notary stamp doc; echo more >>doc");
    site.run("stamp --policy policy doc").gives(0, "since the file has changed");
    site.run("verify --policy policy doc").ok();
}

#[test]
fn a_receipt_of_an_entry_that_the_log_has_lost_is_renewed() {
    let site = Site::new("");
    site.serve("").stop();
    folder(&site, 1);
    site.sh("cp -a d copy").ok();
    let server = site.serve_at(0, "--dir copy");
    site.run("stamp a --cert d/certificate.asc").ok();
    server.stop();
    let _running = begin_witnessing(&site);
    site.run("stamp --policy policy a").gives(0, "is not good under this authority");
    site.run("verify --policy policy a").ok();
}

#[test]
fn a_witnessed_checkpoint_below_the_latest_is_no_contradiction() {
    let (site, server, _witness) = witnessed();
    site.sh("pgp-notary stamp doc; sed -i '/^— w1 /d' doc.tlog-proof; pgp-notary stamp pin").ok();
    assert!(!site.run("stamp --policy policy doc").gives(0, "doc.tlog-proof.2").stderr.contains("warning"));
    let known = site.sh("sed -n 2p home/pgp-notary/checkpoints/*/*.checkpoint").ok();
    assert_eq!(known.trim(), server.size().to_string());
}

#[test]
fn a_servers_long_deadline_does_not_lengthen_the_wait() {
    let (site, witness) = (Site::new(""), Witness::start("w1"));
    witness.go_down();
    site.witnessed_by([&witness], 1);
    site.configure("deadline_ms = 600000");
    let _server = site.serve("");
    site.run("stamp --policy policy --max-wait 1 doc").gives(3, "no quorum of witnesses has cosigned yet");
}

#[test]
fn a_signature_with_a_confirmations_receipt_has_not_changed() {
    let (site, _server, _witness) = witnessed_after("mkdir a; gpg -b -o a/doc.sig doc; pgp-notary confirm a/doc.sig");
    site.run("log find --witnessed a/doc.sig").gives(0, "a/doc.sig.tlog-proof");
    site.run("stamp a").gives(0, "wrote a/doc.sig.tlog-proof.2\n");
    site.run("stamp a").gives(0, "nothing new");
}

#[test]
fn a_confirmed_signatures_plain_receipt_gets_a_witnessed_one() {
    let (site, _server, _witness) = witnessed_after("mkdir a; gpg -b -o a/doc.sig doc; pgp-notary confirm a/doc.sig");
    site.sh("pgp-notary log find --witnessed a/doc.sig; pgp-notary stamp a; sed -i '/^— w1 /d' a/*.tlog-proof.2").ok();
    site.run("stamp --policy policy a").gives(0, "a/doc.sig.tlog-proof.3, since its older receipt does not meet");
}
