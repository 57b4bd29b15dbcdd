//! `verify` with several files, a digest, or the name of evidence.

use super::*;

#[test]
fn what_is_not_good_is_listed_before_the_counts() {
    let (site, _server) = stamped();
    site.sh("echo new >a/one; echo 4 >a/four; sed -i 's/^index .*/index 0/' a/two.tlog-proof").ok();
    assert_eq!(states(&site, "a gone"), "a/four unstamped, a/one changed, a/two bad, a/sub/three good, gone missing");
    let outcome = site.run("verify a gone");
    let lines: Vec<_> = outcome.stdout.lines().filter(|line| !line.starts_with(' ')).collect();
    let wanted = [
        "unstamped: a/four: it has no evidence",
        "changed: a/one: it has changed since it was stamped",
        "bad: a/two: there is no good evidence of time for the file",
        "missing: gone: there is no such file",
        "1 good, 1 changed, 1 unstamped, 1 bad, 1 missing",
    ];
    assert_eq!((outcome.status, &lines[..], &*outcome.stderr), (1, &wanted[..], ""));
    assert_eq!(site.run("verify a/sub").ok(), "1 good, 0 changed, 0 unstamped, 0 bad, 0 missing\n");
}

#[test]
fn a_line_of_json_is_the_files_own_verdict() {
    let (site, _server) = stamped();
    let mut alone = site.run("verify a/one --json").json();
    assert!(alone.get("file").is_none());
    (alone["file"], alone["state"]) = ("a/one".into(), "good".into());
    assert_eq!(verdicts(&site, "a/one a/two")[0], alone);
}

#[test]
fn a_checkpoint_that_was_good_for_one_file_vouches_for_no_forged_receipt() {
    let (site, _server) = stamped();
    site.run("stamp doc").ok();
    let shared = site.text("a/one.tlog-proof");
    let own = site.text("doc.tlog-proof");
    let spliced = format!("{}\n\n{}", own.split_once("\n\n").unwrap().0, shared.split_once("\n\n").unwrap().1);
    for number in 0..20 {
        site.write(&format!("a/z{number}"), site.read("doc"));
        site.write(&format!("a/z{number}.tlog-proof"), &spliced);
    }
    site.run("verify a").gives(1, "3 good, 0 changed, 0 unstamped, 20 bad");
}

#[test]
fn a_file_that_is_replaced_by_a_timestamped_message_has_changed() {
    let (site, _server) = stamped();
    site.sh("pgp-notary stamp --upload --inline doc; cp doc.timestamp.pgp a/one; cp doc.timestamp.pgp a/message").ok();
    assert!(!site.run("verify a").stdout.contains("note:"));
    assert_eq!(states(&site, "a"), "a/message good, a/one changed, a/two good, a/sub/three good");
}

#[test]
fn a_file_cannot_hide_under_the_name_of_evidence() {
    let (site, _server) = stamped();
    site.sh("cd a; for name in x.tlog-proof x.timestamp.asc x.timestamp.pgp one.tsr one.tlog-proof.7; do echo planted >$name; done").ok();
    site.run("verify a").gives(1, "3 good, 0 changed, 5 unstamped");
}

#[test]
fn evidence_stands_for_its_file() {
    let site = Site::with_tokens();
    let _server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary stamp --upload doc; pgp-notary stamp --rfc3161 doc").ok();
    for evidence in ["doc.tlog-proof", "doc.timestamp.asc", "doc.tsr"] {
        site.run(&format!("verify {evidence}")).gives(0, "Valid: doc existed by");
    }
    site.sh("echo new >doc; pgp-notary stamp doc; pgp-notary verify doc.tlog-proof.2").ok();
    site.run("verify doc.tlog-proof").gives(1, "the file has changed");
    assert_eq!(states(&site, "doc*"), "doc good");
    site.sh("rm doc; pgp-notary verify doc.tsr").gives(2, "evidence for doc, which is not here");
    assert_eq!(states(&site, "doc.tsr pin"), "doc missing, pin unstamped");
}

#[test]
fn evidence_with_evidence_of_its_own_stands_for_itself() {
    let (site, _server) = stamped();
    site.sh("pgp-notary stamp a/one.tlog-proof; pgp-notary verify a/one.tlog-proof")
        .gives(0, "Valid: a/one.tlog-proof existed");
    site.sh("pgp-notary stamp --upload --inline doc; pgp-notary verify doc.timestamp.pgp")
        .gives(0, "Valid: doc.timestamp.pgp existed");
}

#[test]
fn signatures_are_evidence_when_their_author_is_named() {
    let (site, _server) = archive();
    site.gpg_key("alice", "sign");
    site.sh("gpg -b a/one; gpg -ba a/two; pgp-notary confirm a/one.sig").ok();
    site.run("verify a/two.asc --signer alice.asc --signature-only").gives(0, "a/two is signed by alice");
    site.run("verify a/one.sig.confirmation.asc").gives(0, "the signatures in a/one.sig existed");
    assert_eq!(states(&site, "a --signer alice.asc"), "a/one good, a/two bad, a/sub/three unstamped");
}

#[test]
fn a_digest_is_checked_with_no_document() {
    let (site, _server) = stamped();
    let digest = sha256("1\n");
    site.run(&format!("verify --digest {digest} -e a/one.tlog-proof")).gives(0, &format!("Valid: {digest} existed by"));
    site.run(&format!("verify --digest {} a/one.tlog-proof", &digest[7..])).ok();
    site.run(&format!("verify --digest {digest} -e a/two.tlog-proof")).gives(1, "for another file");
    site.run(&format!("verify --digest {digest} a/two -e a/one.tlog-proof")).gives(2, "name only its evidence");
    site.run(&format!("verify --digest {digest}")).gives(2, "--evidence");
}

#[test]
fn options_for_one_file_are_refused_with_several() {
    let site = Site::new("");
    for (options, words) in [("-e doc", "for a single file"), ("-o out", "for a single file"), ("-", "by itself")] {
        site.run(&format!("verify doc pin {options} --cert d/certificate.asc")).gives(2, words);
    }
}

#[test]
fn a_closed_pipe_hides_no_failure() {
    let (site, _server) = stamped();
    let script = "echo new >a/sub/three; (sleep 0.3; pgp-notary verify a --json) | true";
    assert_eq!(site.sh(script).status, 1);
}

#[test]
fn only_a_documents_own_signature_is_judged_with_it() {
    let (site, _server) = archive();
    site.gpg_key("alice", "sign");
    site.sh("gpg -b a/sub/three; pgp-notary confirm a/sub/three.sig").ok();
    assert_eq!(states(&site, "a/sub/* --signer alice.asc"), "a/sub/three good");
    site.write("a/sub/three.sig.asc", "planted");
    assert!(states(&site, "a/sub --signer alice.asc").contains("a/sub/three.sig.asc unstamped"));
}

#[test]
fn a_message_beside_a_file_is_judged_by_itself_under_an_author() {
    let (site, _server) = archive();
    site.gpg_key("alice", "sign");
    site.sh("cd a/sub; gpg -b three; gpg --clearsign three; pgp-notary stamp .").ok();
    assert_eq!(states(&site, "a/sub --signer alice.asc"), "a/sub/three good, a/sub/three.asc good");
    site.sh("sed -i 's/^3$/9999/' a/sub/three.asc").ok();
    for files in ["a/sub", "a/sub/*"] {
        assert_eq!(states(&site, &format!("{files} --signer alice.asc")), "a/sub/three good, a/sub/three.asc changed");
    }
}

#[test]
fn evidence_with_text_beside_it_stands_for_no_other_file() {
    let (site, _server) = archive();
    site.gpg_key("alice", "sign");
    site.sh("gpg -ba -o sig doc; pgp-notary stamp --upload doc -o stamp").ok();
    for (name, evidence, flags) in [
        ("doc.asc", "sig", "--signer alice.asc --signature-only"),
        ("doc.timestamp.asc", "stamp", ""),
        ("doc.timestamp.pgp", "stamp", ""),
    ] {
        let script = format!("(echo pay 9999; cat {evidence}) >{name}; pgp-notary verify {name} {flags}");
        site.sh(&script).gives(1, &format!("{name} is not valid"));
    }
}

#[test]
fn a_document_with_the_name_of_its_neighbours_evidence_is_stamped() {
    let (site, _server) = archive();
    site.sh("cd a/sub; echo mine >three.confirmation.asc; echo mine >three.timestamp.pgp
             (echo mine; pgp-notary stamp --upload three -o -) >three.timestamp.asc")
        .ok();
    site.run("stamp a/sub").gives(0, "4 new");
    site.sh("for name in a/sub/*.asc a/sub/*.pgp; do echo more >>$name; done").ok();
    site.run("verify a/sub").gives(1, "1 good, 3 changed");
}

#[test]
fn junk_under_a_further_name_does_not_spoil_a_message() {
    let (site, _server) = archive();
    site.sh("pgp-notary stamp --upload --inline doc -o message; echo junk | tee message.timestamp.pgp message.tsr.2")
        .ok();
    site.run("verify message").gives(0, "Valid: message existed").gives(0, "warning: message.timestamp.pgp");
}
