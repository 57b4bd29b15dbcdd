//! What a verdict covers, on the real binary.

use crate::*;
use serde_json::{Value, json};

fn with_alice() -> (Site, Server) {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    (site, server)
}

/// The exit status, and what the verdict's time covers.
fn covers(site: &Site, arguments: &str) -> (i32, Value) {
    let outcome = site.run(&format!("verify {arguments} --json"));
    let verdict: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:#?}"));
    assert_eq!(verdict["time"].is_null(), verdict["covers"].is_null());
    (outcome.status, verdict["covers"].clone())
}

#[test]
fn each_frozen_case_gets_its_verdict() {
    let (site, folder) = (Site::empty(), repository("tests/verdicts"));
    let table = std::fs::read_to_string(folder.join("cases.tsv")).unwrap();
    for row in table.lines().skip(1) {
        let [case, arguments, status, words] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let verify = format!("cd {}; pgp-notary verify {arguments}", folder.join(case).display());
        site.sh(&verify).gives(status.parse().unwrap(), words);
        let verdict: Value = serde_json::from_str(&site.sh(&format!("{verify} --json")).stdout).unwrap();
        assert!(status == "0" || verdict["time"].is_null() && verdict["signed_by"].is_null(), "{case}");
    }
    assert_eq!(table.lines().count(), 19);
}

#[test]
fn a_confirmed_message_needs_its_author_or_a_question_about_signatures() {
    let (site, _server) = with_alice();
    site.sh("gpg --clearsign -o clear doc; gpg -s -o inline doc; gpg -ba --comment hello -o detached doc").ok();
    site.run("confirm clear inline detached").ok();
    for file in ["clear", "inline"] {
        site.run(&format!("verify {file}")).gives(1, "--signer").gives(1, "--subject signatures");
        assert_eq!(covers(&site, file), (1, Value::Null));
        assert_eq!(covers(&site, &format!("{file} --subject signatures")), (0, json!("signatures")));
    }
    assert_eq!(covers(&site, "clear --signer alice.asc"), (0, json!("file")));
    assert_eq!(covers(&site, "inline --signer alice.asc"), (0, Value::Null));
    site.run("verify inline --signer alice.asc").gives(0, "not covered: the file name");
    assert_eq!(covers(&site, "detached"), (0, json!("signatures")));
    assert_eq!(covers(&site, "detached --subject file"), (1, Value::Null));
    site.sh("pgp-notary stamp doc; pgp-notary verify doc --subject signatures").gives(1, "has no signature");
}

#[test]
fn a_new_signature_on_a_file_borrows_no_time_from_a_message_in_it() {
    let (site, _server) = with_alice();
    site.sh("echo Pay Eve. > both; gpg --clearsign -o - doc | pgp-notary confirm - --embed -o - >> both").ok();
    site.sh("gpg -ba -o today both").ok();
    let verify = "verify both --evidence today --signer alice.asc";
    site.run(&format!("{verify} --output out")).gives(0, "Valid: the message in both").gives(0, "not covered");
    assert_eq!(site.text("out"), site.text("doc"));
    site.run(&format!("{verify} --subject file")).gives(1, "the file holds more than that");
    site.run("confirm today -o confirmation").ok();
    site.run(&format!("{verify} --evidence confirmation --subject file")).gives(0, "Valid: both is signed by");
}

#[test]
fn the_author_that_is_named_signed_what_the_verdict_is_about() {
    let (site, _server) = with_alice();
    site.gpg_key("bob", "sign");
    site.sh("gpg -u alice -b -o by-alice doc; pgp-notary stamp --upload doc -o stamp").ok();
    site.sh(
        "echo Pay Eve. > both; (cat by-alice; gpg --dearmor < stamp; gpg -z0 --store -o - doc) | gpg --enarmor >> both",
    )
    .ok();
    site.sh("gpg -u bob -b -o by-bob both").ok();
    let verify = "verify both --evidence by-bob --signer alice.asc --signer bob.asc";
    site.run(verify).gives(0, "Valid: the message in both is signed by alice");
    site.run(&format!("{verify} --json")).gives(0, "\"messages\"");
}

#[test]
fn what_the_client_writes_verifies_with_either_notary_alone() {
    let ((site, one), second) = (with_alice(), Site::new("--profile rfc9580 --algorithm rsa2048"));
    let two = second.serve("");
    site.sh("gpg -b -o binary doc; gpg -ba -o armored doc; gpg --clearsign -o clear doc; gpg -s -o inline doc").ok();
    site.run("stamp --upload --inline doc -o stamped").ok();
    for file in ["binary", "armored", "clear", "inline", "stamped"] {
        site.sh(&format!(
            "pgp-notary confirm --embed {file} -o {file}.1; pgp-notary confirm --embed {file} -o {file}.2 --server {}
            pgp-notary merge {file}.1 {file}.2 -o {file}.both",
            two.url
        ))
        .ok();
    }
    site.sh(&format!("pgp-notary confirm binary -o a; pgp-notary confirm binary -o b --server {}", two.url)).ok();
    site.run("merge binary a b -o beside").ok();
    for server in [&one.url, &two.url] {
        for file in ["binary.both", "armored.both", "beside"] {
            assert_eq!(covers(&site, &format!("{file} --server {server}")), (0, json!("signatures")), "{file}");
        }
        for file in ["doc -e binary.both", "clear.both", "inline.both"] {
            site.run(&format!("verify {file} --signer alice.asc --server {server}")).gives(0, "signature existed by");
        }
    }
    assert_eq!(covers(&site, "stamped"), (0, json!("file")));
    assert_eq!(covers(&site, "stamped.1"), (0, json!("file")));
    assert_eq!(covers(&site, &format!("stamped.both --server {},{}", one.url, two.url)), (0, json!("file")));
    // Nothing can tell whether the other notary's confirmation is one.
    assert_eq!(covers(&site, "stamped.both"), (0, json!("signatures")));
    assert_eq!(covers(&site, "stamped.both --subject file"), (1, Value::Null));
}

#[test]
fn output_writes_the_covered_data_and_only_when_it_is_valid() {
    let (site, _server) = with_alice();
    site.sh("(echo '- dash'; echo 'From me'; seq 30000) >doc; gpg --clearsign -o clear doc; gpg -s -o inline doc; gpg -b doc
        pgp-notary confirm clear inline doc.sig; pgp-notary stamp --upload --inline doc; pgp-notary stamp doc
        (echo 'Pay Eve.'; sed 's/^/> /' clear) >quoted").ok();
    for arguments in [
        "doc",
        "doc --signer alice.asc",
        "doc.timestamp.pgp",
        "clear --signer alice.asc",
        "inline --signer alice.asc",
        "quoted -e clear.confirmation.asc --signer alice.asc",
    ] {
        site.sh(&format!("rm -f out; pgp-notary verify {arguments} --output out; cmp out doc")).ok();
    }
    site.sh("pgp-notary verify - -o - <doc.timestamp.pgp | cmp - doc").ok();
    site.sh("pgp-notary verify clear --subject signatures -o signatures; ! grep -e '- dash' signatures").ok();
    assert_eq!(signatures(&site.read("signatures")), signatures(&site.read("clear")));

    site.run("verify doc --output out").gives(2, "never overwritten");
    site.run("verify clear --output none").gives(1, "not valid");
    assert_eq!(site.run("verify clear --output -").gives(1, "not valid").stdout, "");
    site.sh("cat clear clear >twice; pgp-notary verify twice --signature-only --signer alice.asc --output none")
        .gives(2, "several messages");
    assert!(!site.path("none").exists());
}

#[test]
fn a_signer_with_no_usable_certificate_is_an_error() {
    let (site, _server) = with_alice();
    site.sh("pgp-notary stamp doc; gpg -b doc; touch empty; env -u PGP_NOTARY_SERVER pgp-notary log report --dir d -o report").ok();
    site.write("v5", [&[0xc6, 50][..], &[5; 50]].concat());
    let report = "report --domain audit-report@pgp-notary.invalid";
    for arguments in
        ["doc", "doc --signature-only", "doc --signer alice.asc", report, &format!("{report} --signature-only")]
    {
        site.run(&format!("verify {arguments} --signer v5")).gives(1, "v5 holds no usable certificate");
        site.run(&format!("verify {arguments} --signer empty")).gives(2, "no OpenPGP certificate");
    }
    site.sh("(cat v5; gpg --export) | pgp-notary verify doc --signer -").gives(0, "is signed by");
    for signer in ["v5", "empty"] {
        site.sh(&format!(
            "curl -sS -F evidence=@doc.tlog-proof -F signer=@{signer} -F document=@doc $PGP_NOTARY_SERVER/v1/verify"
        ))
        .gives(0, "bad-signer");
    }
}

#[test]
fn the_server_takes_a_signer_and_a_subject() {
    let (site, _server) = with_alice();
    site.sh("gpg --clearsign -o - doc | pgp-notary confirm - --embed -o message; head -c 200K /dev/zero >large").ok();
    let curl = |parts: &str| site.sh(&format!("curl -sS {parts} -F document=@message $PGP_NOTARY_SERVER/v1/verify"));
    for (arguments, parts) in
        [("--signer alice.asc", "-F signer=@alice.asc"), ("--subject signatures", "-F subject=signatures")]
    {
        assert_eq!(curl(parts).json(), site.run(&format!("verify message {arguments} --json")).json());
    }
    assert_eq!(curl("").json()["valid"], false);
    curl("-F subject=text").gives(0, "bad-form");
    curl("-F signer=@large").gives(0, "too-large");
}

#[test]
fn only_a_git_objects_own_signature_counts() {
    let (site, _server) = with_alice();
    site.gpg_key("bob", "sign");
    let git = "git -C r -c user.name=B -c user.email=bob@example.org -c user.signingkey=bob@example.org";
    site.sh(&format!(
        "gpg -u alice@ --clearsign doc; head -n -2 doc.asc >broken; git init -q r
        {git} commit --allow-empty -F ../doc.asc; {git} cat-file commit HEAD >unsigned-commit; sed 's/$/\\r/' unsigned-commit >crlf
        {git} commit -S --allow-empty -F ../doc.asc; {git} cat-file commit HEAD >commit
        {git} tag -a v0 -F ../doc.asc; {git} cat-file tag v0 >unsigned-tag
        {git} tag -s v1 -F ../doc.asc; {git} cat-file tag v1 >tag
        {git} tag -s v2 -F ../broken; {git} cat-file tag v2 >tag-of-broken"
    ))
    .ok();
    let verify = |file: &str, who: &str| site.run(&format!("verify {file} --signature-only --signer {who}.asc")).status;
    assert_eq!(["unsigned-commit", "crlf", "unsigned-tag", "commit", "tag"].map(|file| verify(file, "alice")), [1; 5]);
    for file in ["commit", "tag", "tag-of-broken"] {
        site.run(&format!("confirm --embed {file} -o {file}.confirmed")).ok();
        assert_eq!(covers(&site, &format!("{file}.confirmed --signer bob.asc")), (0, json!("file")));
    }
}
