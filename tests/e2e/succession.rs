//! A successor log, and the old log that stays online.

use crate::*;

pub const SUCCEED: &str = "init --dir d --origin notary.test/2 --no-rfc3161 --succeed old/certificate.asc --primary-key old/primary-key.asc --reason 'the disk was lost'";

/// An authority in `old` that has stamped `doc`, and whose last checkpoint is in `last`.
fn ended(init: &str) -> Site {
    let site = Site::new(init);
    let server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary stamp --upload doc; curl -sSf $PGP_NOTARY_SERVER/log/checkpoint >last")
        .ok();
    server.stop();
    site.sh("mv d old").ok();
    site
}

#[test]
fn a_successor_has_new_keys_under_the_same_primary_key_and_old_evidence_holds() {
    for profile in ["rfc4880", "rfc9580"] {
        let site = ended(&format!("--profile {profile} --password-file pin"));
        site.sh("mkdir safe; cp old/certificate.asc old/primary-key.asc safe; rm -r old; mv safe old").ok();
        site.run(&format!("{SUCCEED} --old-keys retire --last-checkpoint last --password-file pin"))
            .gives(0, "Retired key");
        assert!(!site.path("d/primary-key.asc").exists());

        let keys = site.run("key list --dir d --json").json();
        assert_eq!((&keys["keys"][0]["state"], &keys["keys"][1]["state"]), (&"retired".into(), &"active".into()));
        assert_eq!(site.events("key-retired")[0]["key"], keys["keys"][0]["fingerprint"]);
        let event = &site.events("log-succeeded")[0];
        assert_eq!((&event["origin"], &event["reason"]), (&"notary.test".into(), &"the disk was lost".into()));
        assert_eq!(event["checkpoint"], site.text("last"));

        let server = site.serve("");
        site.sh("echo new >new; pgp-notary stamp new").ok();
        assert!(site.text("new.tlog-proof").contains("\nnotary.test/2\n"));
        server.stop();
        for file in ["doc", "new"] {
            site.run(&format!("verify {file} --cert d/certificate.asc")).gives(0, "existed by");
        }
        site.run("doctor --dir d").ok();
        site.audit();
    }
}

#[test]
fn revoking_the_old_keys_voids_their_evidence() {
    let site = ended("");
    site.run(&format!("{SUCCEED} --old-keys revoke")).gives(0, "vouches for no entry of the old one");
    site.run("verify doc --cert d/certificate.asc").gives(1, "compromised");
    assert_eq!((site.events("key-revoked").len(), site.events("log-succeeded")[0]["checkpoint"].is_null()), (1, true));
}

#[test]
fn a_successor_refuses_what_would_fork_or_orphan() {
    let site = ended("");
    site.sh("pgp-notary init --dir stranger --origin other.test --no-rfc3161; head -c 200 last >cut; cat old/certificate.asc old/revocation.asc >revoked").ok();
    for (from, to, words) in [
        ("notary.test/2", "notary.test", "has named the origin notary.test before"),
        ("old/primary-key.asc", "stranger/primary-key.asc", "is not the primary key of this authority"),
        ("old/certificate.asc", "revoked", "primary key is revoked"),
        ("--reason", "--adopt --card auto --reason", "cannot be used with"),
        ("--reason", "--last-checkpoint cut --reason", "cut: "),
        ("'the disk was lost'", "' '", "must not be empty"),
    ] {
        site.run(&format!("{} --old-keys retire", SUCCEED.replace(from, to))).gives(2, words);
        assert!(!site.path("d").exists());
    }
    site.sh(&format!("pgp-notary {SUCCEED} --old-keys retire; cp d/certificate.asc old; rm -r d")).ok();
    for origin in ["notary.test ", "notary.test/2 "] {
        site.run(&format!("{} --old-keys retire", SUCCEED.replace("notary.test/2 ", origin))).gives(2, "before");
    }
    site.run(&format!("{} --old-keys retire --last-checkpoint last", SUCCEED.replace("/2", "/3")))
        .gives(2, "the certificate's latest log is notary.test/2");
}

#[test]
fn a_log_that_is_dated_far_ahead_names_its_successor_and_keeps_its_evidence() {
    let site = Site::new("");
    let faked = site.fake_clock();
    site.shift_clock("+30d");
    site.sh(&format!("{faked} pgp-notary clock confirm --dir d --time $(date -u -d +30days +%FT%TZ)")).ok();
    let server = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    site.sh(&format!("{faked} pgp-notary stamp doc --server {}", server.url)).ok();
    server.stop();
    site.serve("").stamp().refuses(503, "--succeed");

    site.sh(&format!("mv d old; pgp-notary {SUCCEED} --old-keys retire --last-checkpoint doc.tlog-proof")).ok();
    site.serve("").stamp().text(201);
    site.sh(&format!("{faked} pgp-notary verify doc --cert d/certificate.asc")).gives(0, "existed by");
    site.audit();
}

#[test]
fn a_successor_can_replace_the_old_key_on_its_card() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.sh("mv d old").ok();
    let on_card = format!("{SUCCEED} --old-keys retire --card auto --pin-file pin --admin-pin-file admin-pin");
    site.run(&on_card).gives(2, "--replace-key");
    site.run(&format!("{on_card} --replace-key")).ok();
    site.serve("--pin-file pin").receipts(0..1).text(201);
    site.audit();
}

#[test]
fn an_old_log_stays_online_with_no_secret_and_never_grows() {
    let site = ended("");
    site.sh(&format!("pgp-notary {SUCCEED} --old-keys retire; rm -r old/keys old/log.key")).ok();
    site.run("serve --dir old --listen 127.0.0.1:0").gives(2, "serve --read-only");
    let server = Server::start(&site, "pgp-notary serve --read-only --dir old --listen 127.0.0.1:0");
    let checkpoint = server.get("/log/checkpoint").text(200);
    server.stamp().refuses(503, "read-only");
    server.receipts(0..1).refuses(503, "read-only");
    server.get("/readyz").refuses(503, "read-only");

    site.sh("cp d/certificate.asc old").ok();
    eventually("it shows the new certificate", || {
        server.get("/v1/certificate").text(200) == site.text("d/certificate.asc")
    });
    site.set("PGP_NOTARY_SERVER", &server.url);
    site.sh("pgp-notary log find doc -o found; cmp found doc.tlog-proof; pgp-notary log monitor").ok();
    assert_eq!((server.get("/v1/info").json(200)["origin"].as_str(), server.size()), (Some("notary.test"), 3));
    assert_eq!(server.get("/log/checkpoint").text(200), checkpoint);
    server.stop();
    assert_eq!(site.run("log audit --dir old --json").json()["entries"], 3);
}

#[test]
fn a_backup_alone_can_be_shown_to_the_users_whom_the_operator_confirms() {
    let site = Site::new("");
    site.sh("pgp-notary access add --dir d alice --role client --token >token; pgp-notary log backup --dir d backup; rm -r d").ok();
    site.run("log restore --dir d backup").gives(1, "has no keys");
    let server = site.serve("--read-only --access authenticated");
    let alice = server.bearer(&site.text("token"));
    alice.get("/v1/entries/1").text(401);
    site.run("access confirm --dir d alice").ok();
    alice.get("/v1/entries/1").text(200);
    assert_eq!(server.size(), 2);
}

#[test]
fn a_log_that_has_a_successor_gets_no_key_again() {
    let site = ended("");
    site.sh(&format!("pgp-notary {SUCCEED} --old-keys revoke; cp d/certificate.asc old")).ok();
    site.run("key add --dir old").gives(2, "notary.test/2 has succeeded this log");
    site.run("log restore --dir old --nothing-missing none").gives(1, "notary.test/2 has succeeded it");
}
