//! The client's commands, and other implementations' view of our evidence.

use crate::*;
use tsa_core::armor;

#[test]
fn bouncy_castle_verifies_timestamps_confirmations_and_seals() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc; pgp-notary stamp --upload doc; pgp-notary confirm doc.sig; pgp-notary stamp doc")
        .ok();
    assert_eq!(bouncy_castle(&site, "doc.timestamp.asc", "doc"), "good 0x40");
    assert_eq!(bouncy_castle(&site, "doc.timestamp.asc", "pin"), "bad 0x40");

    // Sequoia's own subject is right for version 4, and was not written by us.
    use sequoia_openpgp::{Packet, parse::Parse, types::HashAlgorithm};
    let Packet::Signature(target) = Packet::from_file(site.path("doc.sig")).unwrap() else { panic!() };
    let mut theirs = HashAlgorithm::SHA256.context().unwrap().for_signature(4);
    target.hash_for_confirmation(&mut theirs).unwrap();
    let subject = signatures(&site.read("doc.sig"))[0].confirmation_subject();
    assert_eq!(sha256(&subject), format!("sha256:{}", hex::encode(theirs.into_digest().unwrap())));
    site.write("subject", subject);
    assert_eq!(bouncy_castle(&site, "doc.sig.confirmation.asc", "subject"), "good 0x50");

    site.write("checkpoint", server.get("/log/checkpoint").body);
    site.sh("head -3 checkpoint >note; tail -1 checkpoint | cut -d' ' -f3 | base64 -d >line; tail -c +5 line >seal")
        .ok();
    assert_eq!(bouncy_castle(&site, "seal", "note"), "good 0x40");
    let named = [b"notary.test\n\xffopenpgp-timestamp/v1".to_vec(), hex::decode(&site.keys()[0]).unwrap()].concat();
    assert_eq!(hex::encode(&site.read("line")[..4]), sha256(named)[7..15]);
}

#[test]
fn embedding_keeps_the_form_and_gpgv_still_accepts_it() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --export >ring.gpg; (echo '- dash '; seq 60000) >doc").ok();
    let forms = [
        ("-b", "doc"),
        ("-ba", "doc"),
        ("--clearsign", ""),
        ("-s", ""),
        ("-sa -z0", ""),
        ("-s --compress-algo bzip2", ""),
        ("-st --compress-algo zlib", ""),
    ];
    for (options, detached) in forms {
        site.sh(&format!("rm -f in out; gpg {options} -o in doc; pgp-notary confirm --embed in -o out"))
            .gives(0, "go-crypto");
        site.sh(&format!("gpgv --keyring ./ring.gpg out {detached}")).gives(0, "Good signature");
        let form = |file| {
            site.run(&format!("inspect --json {file}")).json()["items"][0]
                .as_object()
                .unwrap()
                .iter()
                .filter(|(name, _)| *name != "items")
                .map(|(_, value)| value.clone())
                .collect::<Vec<_>>()
        };
        assert_eq!(form("in"), form("out"));
        site.run("verify out --subject signatures").gives(0, "good confirmation");
        let arguments = if detached.is_empty() { "out" } else { "doc -e out" };
        assert!(site.run(&format!("verify {arguments} --signer alice.asc --json")).json()["signed_by"].is_string());
    }
    site.run("confirm --embed in").gives(2, "--output");
    site.sh("pgp-notary confirm in; pgp-notary confirm --embed in.confirmation.asc -o again").gives(2, "must not hold");
}

#[test]
fn embedding_stops_before_gnupgs_limit_and_logs_nothing_then() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg -b doc").ok();
    let body = signatures(&site.read("doc.sig"))[0].body().to_vec();
    let at = 6 + usize::from(body[5]);
    let filler = [&[0xff][..], &9881u32.to_be_bytes(), &[100; 9881]].concat();
    let full =
        [&body[..at], &(filler.len() as u16).to_be_bytes(), &filler, &body[at + 2 + usize::from(body[at + 1])..]]
            .concat();
    site.write("full.sig", Signature::from_body(full).unwrap().to_packet());
    site.run("confirm --embed full.sig -o out").gives(3, "10,000 bytes");
    server.post("/v1/confirmations?embed=true", site.read("full.sig")).refuses(400, "10,000 bytes");
    assert_eq!(server.size(), 1);
}

#[test]
fn confirm_sends_only_the_signatures() {
    let site = Site::new("");
    site.configure("max_signature_bytes = 300");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("seq 1000 >long; gpg --clearsign long; pgp-notary confirm long.asc; pgp-notary verify long.asc --signer alice.asc").ok();
    server.post("/v1/confirmations", site.read("long.asc")).refuses(413, "300 bytes");
    site.sh("sed -i s/^500$/501/ long.asc; pgp-notary verify long.asc --signer alice.asc").gives(1, "does not match");
}

#[test]
fn a_verdict_on_a_message_does_not_speak_for_the_file_around_it() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg --clearsign doc; pgp-notary confirm doc.asc; echo 'Pay Eve.' | cat - doc.asc >mail").ok();
    site.run("verify mail -e doc.asc.confirmation.asc --signer alice.asc")
        .gives(0, "text outside")
        .gives(0, "Valid: the message in mail is signed by");
    // Nothing signs an armor header.
    site.sh("pgp-notary stamp --upload --inline doc; gpg --enarmor <doc.timestamp.pgp | sed 's/^Comment:.*/Comment: Pay Eve./' >note").ok();
    site.run("verify note").gives(1, "not covered: an armor header, in line 2");
    site.sh("grep -v ^Comment: note | pgp-notary verify -").gives(0, "Valid: - existed by");
    site.sh("pgp-notary stamp note; pgp-notary verify note").gives(0, "Valid: note existed by");
    site.sh("gpg -b doc; pgp-notary confirm doc.sig").ok();
    site.run("verify doc --signer alice.asc -e doc.sig -e doc.sig.confirmation.asc")
        .gives(0, "Valid: doc is signed by");
}

#[test]
fn gnupgs_revocation_by_a_designated_revoker_counts() {
    let site = Site::empty();
    site.gpg_key("alice", "sign");
    site.gpg_key("boss", "sign");
    let answer = "gpg --no-tty --command-fd 0";
    site.sh(&format!("gpg -u alice@ -b doc; printf 'boss@\\ny\\nsave\\n' | {answer} --edit-key alice@ addrevoker"))
        .ok();
    let verify = "gpg --export alice@ >alice.pgp; pgp-notary verify doc --signer alice.pgp --signature-only";
    site.sh(verify).gives(0, "Valid: doc is signed by");
    site.sh(&format!("printf 'y\\n1\\n\\ny\\n' | {answer} --desig-revoke alice@ >revocation; gpg --import revocation"))
        .ok();
    site.sh("gpg --verify doc.sig doc || true").gives(0, "has been revoked");
    site.sh(verify).gives(1, "revoked as compromised");
}

#[test]
fn a_signature_file_is_dated_only_when_all_of_it_is_confirmed() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg -b doc; gpg -b pin; pgp-notary confirm doc.sig; cat doc.sig pin.sig >both; pgp-notary verify both -e doc.sig.confirmation.asc").gives(1, "only 1 of");
    site.sh("head -c 50 doc.sig | pgp-notary verify - -e doc.sig.confirmation.asc").gives(1, "cut off");
    site.run("verify doc -e doc.sig -e doc.sig.confirmation.asc").gives(1, "dates a signature, not the file");
    site.sh("gpg --dearmor <doc.sig.confirmation.asc | cat doc.sig - >appended; pgp-notary verify appended").ok();
}

#[test]
fn a_receipt_or_a_timestamp_of_the_signature_file_dates_the_signature() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg -b doc; pgp-notary stamp doc.sig; pgp-notary stamp --upload doc.sig").ok();
    for evidence in ["doc.sig.tlog-proof", "doc.sig.timestamp.asc"] {
        let verdict = site.run(&format!("verify doc -e doc.sig -e {evidence} --signer alice.asc --json")).json();
        assert!(verdict["signed_by"].is_string() && verdict["time"].is_null());
    }
    site.run("verify doc -e doc.sig --signer alice.asc").gives(1, "no good evidence of time");
    site.run("verify doc -e doc.sig --signer alice.asc --signature-only").gives(0, "nothing proves when");
    site.sh("pgp-notary stamp doc; pgp-notary verify doc -e doc.tlog-proof --signer alice.asc")
        .gives(1, "no good signature");
}

#[test]
fn a_thief_cannot_backdate_a_signature_to_an_old_timestamp() {
    let site = Site::empty();
    let faked = site.fake_clock();
    site.shift_clock("-20d");
    site.sh(&format!("{faked} pgp-notary init --dir d --origin notary.test")).ok();
    let gpg = |days: u64| format!("gpg --batch --faked-system-time {}", authority::now() - days * 86_400);
    site.sh(&format!(
        "{} --passphrase '' --quick-gen-key alice@example.org ed25519 sign never; {} -b -o honest.sig doc",
        gpg(30),
        gpg(22)
    ))
    .ok();
    let past = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    site.sh(&format!(
        "pgp-notary stamp --upload doc --server {0}; pgp-notary confirm honest.sig --server {0}",
        past.url
    ))
    .ok();
    past.stop();

    // The key is retired ten days ago. Today, a thief signs with it and claims an earlier day.
    site.sh("pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)").ok();
    let _server = site.serve("");
    site.sh(&format!("{} -b -o thief.sig doc; pgp-notary confirm thief.sig", gpg(21))).ok();
    let revoke = format!(
        "printf 'y\\n3\\n\\ny\\n' | {} --no-batch --no-tty --command-fd 0 --gen-revoke alice@ >retired.asc; gpg --armor --export >alice.asc",
        gpg(10)
    );
    site.sh(&revoke).ok();
    let verify = |evidence: &str| {
        site.run(&format!("verify doc --signer alice.asc --signer retired.asc -e doc.timestamp.asc {evidence}"))
    };
    verify("-e thief.sig").gives(1, "was retired (revoked)");
    verify("-e thief.sig -e thief.sig.confirmation.asc").gives(1, "was retired (revoked)");
    verify("-e thief.sig -e honest.sig.confirmation.asc").gives(1, "was retired (revoked)");
    verify("-e honest.sig -e honest.sig.confirmation.asc -e thief.sig").gives(0, "the signature existed by");
    verify("-e thief.sig --signature-only").gives(0, "nothing proves when");
}

#[test]
fn an_inline_timestamp_is_a_one_pass_message() {
    for init in ["", "--profile rfc9580"] {
        let site = Site::new(init);
        let _server = site.serve("");
        site.sh("seq 50000 >doc; pgp-notary stamp --upload --inline doc; pgp-notary verify doc.timestamp.pgp; pgp-notary verify doc -e doc.timestamp.pgp").ok();
        use sequoia_openpgp::parse::Parse;
        let message = sequoia_openpgp::Message::from_file(site.path("doc.timestamp.pgp")).unwrap();
        assert_eq!(message.body().unwrap().body(), site.read("doc"));
        site.sh("sed s/49999/49998/ doc.timestamp.pgp | pgp-notary verify -").gives(1, "does not match");
    }
}

#[test]
fn merge_joins_two_notaries_confirmations() {
    let (site, second) = (Site::new(""), Site::new("--profile rfc9580"));
    let (one, two) = (site.serve(""), second.serve(""));
    site.gpg_key("alice", "sign");
    site.sh(&format!(
        "gpg -ba doc; pgp-notary confirm doc.asc --embed -o one; pgp-notary confirm doc.asc --embed -o two --server {}",
        two.url
    ))
    .ok();
    site.sh("pgp-notary merge one two one doc.asc -o both; gpg --verify both doc").ok();
    let [merged] = &signatures(&site.read("both"))[..] else { panic!() };
    assert_eq!(merged.embedded().count(), 2);
    for server in [&one, &two] {
        site.run(&format!("verify both --server {}", server.url)).ok();
    }
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify both").gives(2, "contact is not trust");
}

#[test]
fn evidence_is_never_overwritten_and_a_pin_never_changes_its_primary_key() {
    let site = Site::new("");
    let listen = format!("--listen 127.0.0.1:{}", free_port());
    let server = Server::start(&site, &format!("pgp-notary serve --dir d {listen}"));
    site.set("PGP_NOTARY_SERVER", &server.url);
    site.run("verify doc").gives(2, "no authority is trusted");
    site.run("stamp doc").gives(0, server.get("/v1/info").json(200)["fingerprint"].as_str().unwrap());
    let first = site.read("doc.tlog-proof");
    site.run("stamp doc missing pin").gives(2, "never overwritten");
    assert_eq!((site.read("doc.tlog-proof"), server.size()), (first, 3));
    site.sh("pgp-notary stamp - <doc >piped; pgp-notary verify - -e piped <doc; pgp-notary stamp --upload - <doc | pgp-notary verify doc -e -").ok();
    site.run("verify admin-pin").gives(2, "no evidence");
    server.stop();
    site.run("stamp admin-pin").gives(3, "cannot reach");
    site.run("init --dir e --origin notary.test --no-rfc3161").ok();
    let _impostor = Server::start(&site, &format!("pgp-notary serve --dir e {listen}"));
    site.run("stamp admin-pin").gives(1, "a different one is pinned");
}

#[test]
fn a_receipt_has_a_receipts_name_whatever_the_flags() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("sha256sum doc >sums").ok();
    for arguments in ["--inline --hash sha512 doc", "--inline --checksums sums"] {
        site.sh(&format!("pgp-notary stamp {arguments}; pgp-notary verify doc; rm doc.tlog-proof")).ok();
    }
}

#[test]
fn a_report_is_signed_in_its_own_domain() {
    for init in ["", "--profile rfc9580"] {
        let site = Site::new(init);
        let server = site.serve("");
        server.stamp().text(201);
        server.receipts(0..3).text(201);
        site.sh("pgp-notary access add --dir d audrey --role auditor --token >token; pgp-notary log report --token-file token -o report").ok();
        let report: serde_json::Value = serde_json::from_slice(&site.read("report")).unwrap();
        assert_eq!(
            (&report["counts"]["by_kind"]["receipt"], &report["counts"]["by_key"][&site.keys()[0]]["timestamp"]),
            (&3.into(), &1.into())
        );
        assert_eq!(report["events"][0]["event"]["type"], "key-added");
        site.run("verify report --domain audit-report@pgp-notary.invalid").gives(0, "good additional-data");
        site.run("verify report --domain other@example.org").gives(1, "not bound to the domain");
        site.run("verify doc -e report.asc --domain audit-report@pgp-notary.invalid").gives(1, "does not match");
        site.run("verify report -e report.asc").gives(1, "named domain");
        site.run("inspect report.asc").ok();
        site.unset("PGP_NOTARY_SERVER");
        site.run("log report --dir d --until 2020-01-01").gives(0, r#"\"count\": 0"#);
    }
}

#[test]
fn inspect_cannot_inject_terminal_controls() {
    let site = Site::empty();
    site.gpg_key("alice", "sign");
    site.sh("gpg -b --sig-notation n@example.org=AAAAAAAAA doc").ok();
    let mut body = signatures(&site.read("doc.sig"))[0].body().to_vec();
    let at = body.windows(9).position(|run| run == b"AAAAAAAAA").unwrap();
    body[at..at + 9].copy_from_slice("\x1b[\n\r\u{9b}\u{202e}".as_bytes());
    site.write("evil", armor::signatures(&[Signature::from_body(body).unwrap()]));
    for options in ["", "--json"] {
        let text = site.run(&format!("inspect evil {options}")).ok();
        assert!(text.contains("\\u009b\\u202e") && !text.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']), "{text}");
    }
}

#[test]
fn a_terminal_gets_a_progress_bar_and_shells_get_completions() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("truncate -s 200M big; TERM=xterm script -qec 'stty cols 80 rows 24; pgp-notary stamp big' /dev/null")
        .gives(0, "/200.00 MiB");
    assert_eq!(site.run("verify big").gives(0, "Valid: big existed by").stderr, "");
    site.sh("pgp-notary completions bash >script; source ./script; complete -p pgp-notary").ok();
}
