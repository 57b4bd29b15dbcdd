//! What a receipt proves under a policy.

use super::{ask, await_state, cosigners, roll_back, witnessed};
use pgp_notary_tests::{Cosigner, Site, Witness};
use serde_json::Value;
use tsa_core::time::rfc3339;

/// A time that no test's clock has.
const LONG_AGO: u64 = 1_600_000_000;

fn verdict(site: &Site, arguments: &str) -> Value {
    serde_json::from_str(&site.run(&format!("verify {arguments} --policy policy --json")).stdout).unwrap()
}

fn second(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second()
}

fn notes(verdict: &Value) -> String {
    verdict["notes"].to_string()
}

/// A plain receipt for `doc`, whose lines a test makes up with the keys of the policy's witnesses.
struct Forge {
    site: Site,
    witnesses: [Witness; 3],
    receipt: String,
}

impl Forge {
    fn new(threshold: usize) -> Self {
        let (site, witnesses) = witnessed(threshold);
        let receipt = ask(&site.serve(""), "").text(201);
        Self { site, witnesses, receipt }
    }

    /// That of Ed25519, and that of ML-DSA-44.
    fn lines(&self, witness: usize, time: u64) -> [String; 2] {
        self.witnesses[witness].keys.cosign(&self.receipt, time)
    }

    fn judge(&self, lines: &[&String]) -> Value {
        self.site.write("doc.tlog-proof", lines.iter().fold(self.receipt.clone(), |receipt, line| receipt + line));
        verdict(&self.site, "doc")
    }
}

#[track_caller]
fn assert_fails(verdict: &Value, rule: &str) {
    assert_eq!((&verdict["valid"], &verdict["time"]), (&false.into(), &Value::Null), "{verdict:#}");
    assert_eq!(verdict["results"][0]["rule"], rule, "{verdict:#}");
}

#[test]
fn two_of_three_verify_with_one_down_and_outlive_the_key() {
    let (site, [first, second_witness, down]) = witnessed::<3>(2);
    down.go_down();
    (first.memory().skew, second_witness.memory().skew) = (20, 60);
    let server = site.serve("");
    site.run("stamp doc --policy policy").ok();
    server.stop();
    assert_eq!(cosigners(&site.text("doc.tlog-proof")), ["w1", "w1", "w2", "w2"]);
    let before = verdict(&site, "doc");
    let result = &before["results"][0];
    assert_eq!((&before["valid"], &before["time"]), (&true.into(), &result["witnesses"][2]["time"]));
    assert!(second(&before["time"]) >= second(&result["claimed_time"]) + 60, "{before:#}");

    site.run(&format!("key revoke --dir d {}", site.keys()[0])).ok();
    site.run("verify doc --cert d/certificate.asc").gives(1, "revoked");
    let after = verdict(&site, "doc --cert d/certificate.asc");
    assert_eq!((&after["valid"], &after["time"]), (&true.into(), &before["time"]));
    assert!(notes(&after).contains("revoked"), "{after:#}");
}

#[test]
fn a_server_with_its_clock_set_back_proves_no_earlier_time() {
    let (site, witness, began) = (Site::empty(), Witness::start("w1"), jiff::Timestamp::now().as_second());
    let faked = site.fake_clock();
    site.shift_clock("-30d");
    site.sh(&format!("{faked} pgp-notary init --dir d --origin notary.test --no-rfc3161")).ok();
    site.witnessed_by([&witness], 1);
    let server =
        pgp_notary_tests::Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    site.write("doc.tlog-proof", ask(&server, "?witnessed=true").text(201));

    let verdict = verdict(&site, "doc --cert d/certificate.asc");
    assert!(second(&verdict["time"]) >= began, "{verdict:#}");
    assert!(second(&verdict["results"][0]["claimed_time"]) < began - 29 * 86400, "{verdict:#}");
    assert!(notes(&verdict).contains("much earlier than its witnesses"), "{verdict:#}");
}

#[test]
fn a_forked_copy_gets_no_cosignature_and_can_borrow_none() {
    let (site, [witness]) = witnessed::<1>(1);
    site.sh("cp -a d snapshot").ok();
    let server = site.serve("");
    server.stamp().text(201);
    let honest = server.get("/v1/entries/1/proof?witnessed=true").text(200);
    server.stop();

    roll_back(&site, "snapshot");
    witness.go_down();
    let server = site.serve("");
    let forked = ask(&server, "").text(201);
    witness.behave();
    await_state(&server, "w1", "alarm");
    assert_eq!(cosigners(&server.get("/log/checkpoint").text(200)).len(), 0);
    site.write("doc.tlog-proof", forked + &honest[honest.find("— w1").unwrap()..]);
    assert_fails(&verdict(&site, "doc"), "quorum");
}

#[test]
fn one_witness_counts_once() {
    let forge = Forge::new(2);
    let ([ed25519, ml_dsa], [again, _]) = (forge.lines(0, LONG_AGO), forge.lines(0, LONG_AGO + 1));
    let relabelled = ed25519.replace("— w1 ", "— w2 ");
    assert_fails(&forge.judge(&[&ed25519, &ed25519, &ml_dsa, &again, &relabelled]), "quorum");
    let [other, _] = forge.lines(1, LONG_AGO + 500);
    assert_eq!(forge.judge(&[&ed25519, &ml_dsa, &again, &other])["time"], rfc3339(LONG_AGO + 500));
}

#[test]
fn a_line_of_time_zero_or_of_the_future_does_not_count() {
    let forge = Forge::new(1);
    for time in [0, 4_000_000_000, u64::MAX] {
        let [ed25519, ml_dsa] = forge.lines(0, time);
        assert_fails(&forge.judge(&[&ed25519, &ml_dsa]), "quorum");
        let [_, good] = forge.lines(0, LONG_AGO);
        assert_eq!(forge.judge(&[&ed25519, &ml_dsa, &good])["time"], rfc3339(LONG_AGO));
    }
}

#[test]
fn a_groups_time_is_the_kth_smallest_of_its_members_earliest() {
    for (threshold, time) in [(1, 10), (2, 30), (3, 50)] {
        let forge = Forge::new(threshold);
        let lines =
            [(2, 50), (0, 40), (1, 30), (0, 10)].map(|(at, time)| forge.lines(at, LONG_AGO + time)[at % 2].clone());
        assert_eq!(forge.judge(&lines.each_ref())["time"], rfc3339(LONG_AGO + time));
    }
}

#[test]
fn a_line_whose_time_was_changed_does_not_count() {
    let forge = Forge::new(1);
    // Characters 8 to 15 of the base64 hold most of the time.
    let at = "— w1 ".len() + 8..="— w1 ".len() + 15;
    for (mut line, earlier) in forge.lines(0, LONG_AGO + 9999).into_iter().zip(forge.lines(0, LONG_AGO)) {
        line.replace_range(at.clone(), &earlier[at.clone()]);
        assert_fails(&forge.judge(&[&line]), "quorum");
    }
}

#[test]
fn a_stranger_under_a_witnesss_name_does_not_count() {
    let forge = Forge::new(1);
    assert_fails(&forge.judge(&Cosigner::new("w1").cosign(&forge.receipt, LONG_AGO).each_ref()), "quorum");
}

#[test]
fn a_receipt_needs_its_file_its_path_and_a_log_of_the_policy() {
    let forge = Forge::new(1);
    let (site, [line, _]) = (&forge.site, forge.lines(0, LONG_AGO));
    assert_eq!(forge.judge(&[&line])["valid"], true);
    assert_fails(&verdict(site, "pin -e doc.tlog-proof"), "mismatch");
    site.write("moved", site.text("doc.tlog-proof").replace("index 1", "index 0"));
    assert_fails(&verdict(site, "doc -e moved"), "inclusion");

    let policy = site.text("policy");
    site.write("policy", policy.replace(&site.log_key(), &Site::new("").log_key()));
    assert_fails(&verdict(site, "doc"), "log-key");
    let other = "example.com/foo+530d903a+AekyeRrm56hApGFkyQR4ZCbV54Id2LKaANYcrnKv3U2k";
    site.write("policy", policy.replace(&site.log_key(), other));
    assert_fails(&verdict(site, "doc"), "unknown-log");
}

#[test]
fn a_receipt_without_its_seal_is_valid_with_a_note() {
    let mut forge = Forge::new(1);
    forge.receipt.truncate(forge.receipt.rfind("— notary.test").unwrap());
    let verdict = forge.judge(&forge.lines(0, LONG_AGO).each_ref());
    assert_eq!(verdict["time"], rfc3339(LONG_AGO));
    assert!(notes(&verdict).contains("no readable seal"), "{verdict:#}");
}

#[test]
fn a_receipt_that_mail_has_wrapped_keeps_both_kinds_of_line() {
    let forge = Forge::new(1);
    forge.judge(&forge.lines(0, LONG_AGO).each_ref());
    forge.site.sh("fold -w 64 doc.tlog-proof | sed 's/^/> /; s/$/\\r/' >mailed").ok();
    assert_eq!(verdict(&forge.site, "doc -e mailed")["results"][0]["witnesses"].as_array().unwrap().len(), 2);
}

#[test]
fn other_evidence_gives_no_time() {
    let (site, _witnesses) = witnessed::<1>(1);
    site.add_token_key("--algorithm p256");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("pgp-notary stamp --upload doc; pgp-notary stamp --upload --inline doc; pgp-notary stamp --rfc3161 doc")
        .ok();
    site.sh("gpg --detach-sign doc; pgp-notary confirm doc.sig").ok();
    for evidence in ["doc -e doc.timestamp.asc", "doc -e doc.tsr", "doc.timestamp.pgp", "doc.sig"] {
        site.run(&format!("verify {evidence}")).ok();
        assert_fails(&verdict(&site, evidence), "unwitnessed");
    }
    assert_eq!(verdict(&site, "doc --signer alice.asc")["signed_by"], Value::Null);
}

#[test]
fn an_authors_signature_is_dated_by_the_witnesses() {
    let (site, [witness]) = witnessed::<1>(1);
    witness.memory().skew = 100;
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc").ok();
    let index = server.post("/v1/confirmations", site.read("doc.sig")).index();
    site.write("receipt", server.get(&format!("/v1/entries/{index}/proof?witnessed=true")).text(200));
    let verdict = verdict(&site, "doc -e doc.sig -e receipt --signer alice.asc");
    assert!(second(&verdict["signed_by"]) >= second(&verdict["results"][0]["claimed_time"]) + 100, "{verdict:#}");
}

#[test]
fn under_quorum_none_the_seal_decides() {
    let forge = Forge::new(1);
    let site = &forge.site;
    forge.judge(&forge.lines(0, LONG_AGO).each_ref());
    site.write("policy", site.text("policy").replace("quorum enough", "quorum none"));
    let sealed = site.run("verify doc --cert d/certificate.asc --json").json();
    assert_eq!(verdict(site, "doc --cert d/certificate.asc"), sealed);
    let stranger = Site::new("");
    assert_fails(
        &verdict(site, &format!("doc --cert {}", stranger.path("d/certificate.asc").display())),
        "unknown-issuer",
    );
    site.write("policy", format!("log {}\nquorum none\n", stranger.log_key()));
    assert_fails(&verdict(site, "doc --cert d/certificate.asc"), "log-key");
}

#[test]
fn inspect_shows_each_cosignature() {
    let forge = Forge::new(1);
    forge.judge(&[&forge.lines(0, LONG_AGO)[1], &forge.lines(1, 0)[0]]);
    let items = forge.site.run("inspect doc.tlog-proof --json").json()["items"][0]["items"][0]["items"].take();
    let facts = ["witness", "algorithm", "time"].map(|name| items[1]["facts"][name].as_str().unwrap());
    assert_eq!(facts, ["w1", "ML-DSA-44", &rfc3339(LONG_AGO)]);
    assert_eq!(items[2]["notes"][0], "it states no time, and counts under no policy");
}
