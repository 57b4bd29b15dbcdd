//! `pgp-notary-client` against a real server, checked with the command.

use crate::*;
use pgp_notary_client::{BadReply, Config, Contradiction, Error, ErrorKind, Fault, Monitor, Progress, unstable};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tsa_core::certificate::Keyring;
use tsa_core::digest::Digest;
use tsa_core::evidence::Covers;
use tsa_core::time::rfc3339;

/// With the home folder that the site's commands use.
fn config(site: &Site, url: &str) -> Config {
    Config::new().server(url).home(site.path("home/pgp-notary"))
}

fn certificate(site: &Site, folder: &str) -> Keyring {
    Keyring::read(&site.read(&format!("{folder}/certificate.asc"))).unwrap()
}

/// A server that gives each path its fixed reply, whatever was asked.
fn parrot(replies: Vec<(&'static str, Vec<u8>)>) -> String {
    mock(move |asked| {
        let (_, body) = replies.iter().find(|(path, _)| asked.path.contains(path)).unwrap();
        Reply::new(200, body.clone())
    })
}

#[test]
fn the_command_verifies_what_the_library_got_under_the_librarys_pin() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc").ok();
    let mut client = config(&site, &server.url).connect().unwrap();
    let stamp = client.stamp_file(site.path("doc")).unwrap();
    let confirmed = client.confirm_file(site.path("doc.sig")).unwrap();
    let timestamp = client.timestamp(site.path("doc")).unwrap();
    let embedded = client.confirm_embedded(&signatures(&site.read("doc.sig"))).unwrap();
    site.write("timestamp", timestamp.evidence);
    site.write("embedded", embedded.signatures[0].to_packet());
    client.pin().unwrap();
    server.stop();

    let times = [
        ("doc", stamp.time),
        ("doc.sig", confirmed.time),
        ("doc -e timestamp", timestamp.time),
        ("embedded", embedded.time),
    ];
    for (arguments, time) in times {
        assert_eq!(site.run(&format!("verify --json {arguments}")).json()["time"], rfc3339(time), "{arguments}");
    }
}

#[test]
fn the_librarys_verdict_is_the_commands() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc; pgp-notary stamp doc; pgp-notary confirm doc.sig; echo other >changed; cp doc.tlog-proof changed.tlog-proof").ok();
    let config = config(&site, &server.url);
    server.stop();
    let printed = |name: &str, more: &str| {
        let outcome = site.run(&format!("verify --json {} {more}", site.path(name).display()));
        serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap()
    };

    let good = config.verify(site.path("doc")).unwrap();
    assert!(good.valid && good.covers == Some(Covers::File));
    assert_eq!(serde_json::json!(good), printed("doc", ""));
    let changed = config.verify(site.path("changed")).unwrap();
    assert!(!changed.valid && changed.time.is_none());
    assert_eq!(serde_json::json!(changed), printed("changed", ""));
    let mut verifier = config.verifier().unwrap();
    verifier.signers = Keyring::read(&site.read("alice.asc")).unwrap();
    let signed = config.verify_with(site.path("doc"), &verifier).unwrap();
    assert!(signed.signed_by.is_some());
    assert_eq!(serde_json::json!(signed), printed("doc", "--signer alice.asc"));
    assert!(matches!(config.verify(site.path("pin")), Err(Error::NoEvidence { .. })));
}

#[test]
fn the_library_trusts_nothing_offline_until_it_is_pinned() {
    let site = Site::new("");
    let server = site.serve("");
    let config = config(&site, &server.url);
    let mut client = config.connect().unwrap();
    client.stamp_file(site.path("doc")).unwrap();
    assert!(unstable::is_unpinned(&client).unwrap());
    assert!(matches!(config.verify(site.path("doc")), Err(Error::NoAuthority)));
    assert_eq!(client.pin().unwrap(), Some(&*server.url));
    assert_eq!(client.pin().unwrap(), None);
    assert!(!unstable::is_unpinned(&client).unwrap() && config.verify(site.path("doc")).unwrap().valid);
}

#[test]
fn the_library_refuses_an_authority_that_is_not_the_trusted_one() {
    let site = Site::new("");
    site.run("init --dir stranger --origin notary.test --no-rfc3161").ok();
    let server = site.serve("");
    let error = config(&site, &server.url).trust(certificate(&site, "stranger")).connect().err().unwrap();
    assert!(matches!(error, Error::Untrusted { .. }) && error.kind() == ErrorKind::Invalid, "{error:?}");
    let client = config(&site, &server.url).trust(certificate(&site, "d")).connect().unwrap();
    assert_eq!(client.pin().unwrap(), None);
    assert!(!site.path("home").exists());
}

#[test]
fn good_evidence_for_something_else_is_refused_and_not_written() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc; gpg --detach-sign pin").ok();
    let url = parrot(vec![
        ("/v1/certificate", server.get("/v1/certificate").body),
        ("/v1/info", server.get("/v1/info").body),
        ("/v1/receipts", server.receipts(0..1).body),
        ("/v1/timestamps", server.stamp().body),
        ("/v1/confirmations", server.post("/v1/confirmations", site.read("pin.sig")).body),
    ]);
    let mut client = config(&site, &url).connect().unwrap();
    assert!(matches!(client.stamp_file(site.path("doc")), Err(Error::BadReply(BadReply::OtherDigest(_)))));
    assert!(matches!(client.timestamp(site.path("doc")), Err(Error::BadReply(BadReply::Unverified(_)))));
    assert!(matches!(client.confirm_file(site.path("doc.sig")), Err(Error::BadReply(BadReply::Unverified(_)))));
    site.run(&format!("stamp doc --server {url}")).gives(1, "the receipt for doc is about something else");
    assert!(!site.path("doc.tlog-proof").exists() && !site.path("doc.sig.confirmation.asc").exists());
}

#[test]
fn the_library_overwrites_no_evidence() {
    let site = Site::new("");
    let server = site.serve("");
    site.write("doc.tlog-proof", "older");
    let error = config(&site, &server.url).connect().unwrap().stamp_file(site.path("doc")).unwrap_err();
    assert!(matches!(&error, Error::Exists { path, .. } if *path == site.path("doc.tlog-proof")), "{error:?}");
    assert_eq!(error.kind(), ErrorKind::Input);
    assert_eq!((site.text("doc.tlog-proof"), server.size()), ("older".into(), 1));
}

#[test]
fn more_digests_than_fit_a_request_get_their_receipts_in_order() {
    let site = Site::new("");
    let server = site.serve("");
    let digests: Vec<_> = (0..2001u32).map(|number| Digest::of(&number.to_be_bytes())).collect();
    let stamps = config(&site, &server.url).connect().unwrap().stamp(&digests).unwrap();
    assert!(stamps.iter().map(|stamp| stamp.receipt.index).eq(1..=2001));
    site.write("last", 2000u32.to_be_bytes());
    site.write("last.tlog-proof", stamps[2000].receipt.to_string());
    site.run("verify last --cert d/certificate.asc").ok();
}

#[test]
fn a_refusal_has_its_code_and_a_token_ends_it() {
    let site = Site::new("");
    let token = site.run("access add --dir d ci --role client --token").ok();
    let server = site.serve("--access authenticated");
    let config = config(&site, &server.url);
    match config.connect().unwrap().stamp_file(site.path("doc")) {
        Err(Error::Refused { status: 401, code, .. }) => assert_eq!(code.as_deref(), Some("unauthenticated")),
        other => panic!("{other:?}"),
    }
    config.token(token.trim()).connect().unwrap().stamp_file(site.path("doc")).unwrap();
}

#[test]
fn the_library_fails_over_and_names_each_server_that_is_down() {
    let site = Site::new("");
    let server = site.serve("");
    let config =
        config(&site, &format!("http://127.0.0.1:{}", free_port())).server(&server.url).max_wait(Duration::ZERO);
    let mut client = config.connect().unwrap();
    assert_eq!(client.server(), server.url);
    server.stop();
    match client.stamp_file(site.path("doc")) {
        Err(Error::Unavailable { causes, .. }) => assert_eq!(causes.len(), 2),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_callback_follows_each_byte_and_entry_to_the_end() {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..300).text(201);
    site.write("large", vec![0; 1 << 20]);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let config = config(&site, &server.url).on_progress(move |progress| {
        record.lock().unwrap().push(match progress {
            Progress::Reading { done, total, .. } | Progress::Checking { done, total, .. } => Some((done, total)),
            Progress::Ended => None,
            other => panic!("{other:?}"),
        });
    });
    let mut client = config.connect().unwrap();
    client.monitor(&Monitor::new()).unwrap();
    assert_eq!(std::mem::take(&mut *seen.lock().unwrap()), [Some((256, 301)), Some((301, 301)), None]);
    client.stamp_file(site.path("large")).unwrap();
    assert!(seen.lock().unwrap().ends_with(&[Some((1 << 20, 1 << 20)), None]));
}

#[test]
fn the_librarys_monitor_gives_a_rollback_with_its_proof() {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d old").ok();
    let server = site.serve("");
    server.receipts(0..5).text(201);
    let monitor = Monitor::new().state(site.path("state"));
    let log = config(&site, &server.url).connect().unwrap().monitor(&monitor).unwrap();
    assert_eq!((log.size, log.new, log.voided), (6, 6, 0));
    let seen = server.get("/log/checkpoint").text(200);

    let old = Server::start(&site, "pgp-notary serve --dir old --listen 127.0.0.1:0");
    let Err(Error::Misconduct(misconduct)) = config(&site, &old.url).connect().unwrap().monitor(&monitor) else {
        panic!("the rollback passed");
    };
    assert!(matches!(misconduct.fault, Fault::RolledBack { from: 6, to: 1, .. }), "{misconduct:?}");
    assert_eq!(std::fs::read_to_string(misconduct.old.unwrap().file.unwrap()).unwrap(), seen);
    assert_eq!(misconduct.new.note, old.get("/log/checkpoint").text(200));
}

#[test]
fn the_librarys_monitor_refuses_a_log_that_another_authority_has_replaced() {
    let site = Site::new("");
    let listen = format!("--listen 127.0.0.1:{}", free_port());
    let server = Server::start(&site, &format!("pgp-notary serve --dir d {listen}"));
    let config = config(&site, &server.url);
    let monitor = || config.connect()?.monitor(&Monitor::new());
    assert_eq!(monitor().unwrap().first_pin.as_ref(), Some(&server.url));
    assert_eq!(monitor().unwrap().first_pin, None);
    server.stop();
    site.run("init --dir e --origin notary.test --no-rfc3161").ok();
    let _impostor = Server::start(&site, &format!("pgp-notary serve --dir e {listen}"));
    assert!(matches!(monitor(), Err(Error::OtherPinned { .. })));
}

#[test]
fn a_monitor_that_cannot_pin_tells_of_void_entries_next_time() {
    let site = Site::new("");
    let server = site.serve("");
    server.stamp().text(201);
    server.stop();
    let revoked = site.keys().remove(0);
    site.sh(&format!("pgp-notary key rotate --dir d; pgp-notary key revoke --dir d {revoked}")).ok();
    // The newest seal is by the good key, so only entries are void.
    let server = site.serve("");
    server.receipts(0..1).text(201);
    site.sh("mkdir -p home/pgp-notary; ln -s nowhere home/pgp-notary/pins").ok();
    site.run("log monitor").gives(2, "cannot create");
    site.run("log monitor --state state --mirror mirror").gives(2, "cannot create");
    assert!(!site.path("state/state.json").exists() && !site.path("mirror/checkpoint").exists());
    site.sh("rm home/pgp-notary/pins").ok();
    site.run("log monitor").gives(0, "are void");
    assert!(!site.run("log monitor").gives(0, " 0 more").stderr.contains("are void"));
}

#[test]
fn a_monitor_that_cannot_save_tells_of_its_first_pin() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("mkdir -p mirror/checkpoint").ok();
    site.run("log monitor --mirror mirror").gives(2, "cannot write").gives(2, "Pinned the certificate");
    assert!(!site.run("log monitor --mirror mirror").gives(2, "cannot write").stderr.contains("Pinned"));
    site.run("log monitor").gives(0, "1 more");
}

#[test]
fn a_client_that_lives_long_heeds_a_revocation_that_another_program_pinned() {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d stolen").ok();
    let thief = Server::start(&site, "pgp-notary serve --dir stolen --listen 127.0.0.1:0");
    let mut client = config(&site, &thief.url).connect().unwrap();
    client.stamp_file(site.path("pin")).unwrap();

    let _server = site.serve("");
    site.sh(&format!("pgp-notary stamp admin-pin; pgp-notary key revoke --dir d {}", site.keys()[0])).ok();
    site.run("log find doc").gives(1, "no good entry");
    for outcome in [client.stamp_file(site.path("doc")).map(drop), client.timestamp(site.path("doc")).map(drop)] {
        let Err(Error::BadReply(BadReply::Unverified(failure))) = outcome else { panic!("{outcome:?}") };
        assert_eq!(failure.rule, "key-compromised");
    }
    assert!(!site.path("doc.tlog-proof").exists());
}

/// A config that notes each contradiction that it is told of.
fn heeding(config: Config) -> (Config, Arc<Mutex<Vec<Contradiction>>>) {
    let told = Arc::new(Mutex::new(Vec::new()));
    let record = told.clone();
    let config = config.on_progress(move |progress| {
        if let Progress::Contradicted(contradiction) = progress {
            record.lock().unwrap().push(contradiction.clone());
        }
    });
    (config, told)
}

#[test]
fn a_client_that_trusts_a_certificate_still_remembers_its_own_checkpoints() {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d copy").ok();
    let server = site.serve("");
    let copy = Server::start(&site, "pgp-notary serve --dir copy --listen 127.0.0.1:0");
    let (config, told) = heeding(config(&site, &server.url).server(&copy.url).trust(certificate(&site, "d")));
    let mut client = config.connect().unwrap();
    let first = client.stamp_file(site.path("pin")).unwrap();
    server.stop();
    let second = client.stamp_file(site.path("doc")).unwrap();

    let [contradiction] = &told.lock().unwrap()[..] else { panic!("there is not just one contradiction") };
    assert_eq!((contradiction.size, contradiction.index), (2, Some(1)));
    assert_eq!((&contradiction.old, &contradiction.new), (&first.receipt.checkpoint, &second.receipt.to_string()));
    assert!(contradiction.proofs.is_empty() && !site.path("home").exists());
}

#[test]
fn a_checkpoint_that_another_client_got_during_the_request_is_no_contradiction() {
    let site = Site::new("");
    let server = site.serve("");
    let (other, told) = heeding(config(&site, &server.url));
    let (other, record) = (Mutex::new(other.connect().unwrap()), told.clone());
    // The file is read again after the reply, so the other client then gets a checkpoint that covers the entry.
    let config = config(&site, &server.url).on_progress(move |progress| match progress {
        Progress::Ended => drop(other.lock().unwrap().stamp(&[Digest::of(b"other")]).unwrap()),
        Progress::Contradicted(contradiction) => record.lock().unwrap().push(contradiction.clone()),
        _ => {}
    });
    config.connect().unwrap().timestamp(site.path("doc")).unwrap();
    assert_eq!(server.get("/v1/entries/3").json(200)["kind"], "receipt");
    assert!(told.lock().unwrap().is_empty(), "{told:?}");
}

#[test]
fn a_second_monitor_is_kept_out_of_a_state_and_a_mirror_that_are_in_use() {
    let site = Arc::new(Site::new(""));
    let server = site.serve("");
    let outcomes = Arc::new(Mutex::new(Vec::new()));
    let (beside, record) = (site.clone(), outcomes.clone());
    let config = config(&site, &server.url).on_progress(move |progress| {
        if let Progress::Checking { .. } = progress {
            for folders in ["--state state", "--state other --mirror mirror"] {
                record.lock().unwrap().push(beside.run(&format!("log monitor {folders}")));
            }
        }
    });
    config.connect().unwrap().monitor(&Monitor::new().state(site.path("state")).mirror(site.path("mirror"))).unwrap();
    let [state, mirror] = std::mem::take(&mut *outcomes.lock().unwrap()).try_into().unwrap();
    state.gives(2, "another monitor is using state");
    mirror.gives(2, "another monitor is using mirror");
    site.run("log monitor --state state --mirror mirror").gives(0, " 0 more");
}

#[test]
fn a_config_does_not_show_its_token() {
    let shown = format!("{:?}", Config::new().server("https://notary.test").token("hunter"));
    assert!(shown.contains("https://notary.test") && !shown.contains("hunter"), "{shown}");
}

#[test]
fn the_example_stamps_and_verifies() {
    let site = Site::new("");
    let server = site.serve("");
    let example = binary("pgp-notary").with_file_name("examples/stamp");
    site.sh(&format!("{} {} d/certificate.asc doc", example.display(), server.url)).gives(0, "doc existed by");
    site.run("verify doc --cert d/certificate.asc").ok();
}
