//! Signatures and receipts that came by mail. Python's `email` package writes the mails.

use crate::*;

fn compose(site: &Site, mails: &str) {
    site.sh(&format!("python3 {} {mails}", repository("tests/oracles/mail.py").display())).ok();
}

fn with_offer() -> (Site, Server) {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.write("doc", format!("I offer 100 € = a fair price.\n{}\n", "It is a long line. ".repeat(9).trim()));
    site.sh("gpg --clearsign doc").ok();
    (site, server)
}

#[test]
fn signed_mail_verifies_in_each_encoding_and_takes_a_confirmation() {
    let (site, _server) = with_offer();
    compose(&site, "signed");
    site.sh("for mail in mime-*; do sed 's/$/\\r/' $mail >$mail-crlf; done; (echo 'From alice Mon Jan  5 2026'; cat mime-8bit) >mime-mbox").ok();
    let mails = site.sh("ls inline-* mime-*").ok();
    for mail in mails.lines() {
        site.sh(&format!("pgp-notary confirm {mail}; pgp-notary confirm --embed {mail} -o {mail}.embedded")).ok();
        for file in [mail, &format!("{mail}.embedded")] {
            let verdict = site.run(&format!("verify {file} --signer alice.asc --json")).json();
            assert!(verdict["signed_by"].is_string() && verdict["time"].is_null() && verdict["notes"][0].is_string());
            site.run(&format!("verify {file}")).gives(1, "--signer");
        }
    }
    assert_eq!(mails.lines().count(), 11);
    site.sh("pgp-notary verify inline-base64 --signer alice.asc -o - | cmp - doc").ok();
    site.sh("pgp-notary verify mime-8bit --signer alice.asc -o part; gpg --verify <(sed -n '/^-----BEGIN /,/^-----END /p' mime-8bit) part").ok();
}

#[test]
fn what_is_added_to_a_mail_fails_it_or_is_named() {
    let (site, _server) = with_offer();
    site.gpg_key("bob", "sign");
    compose(&site, "tampered");
    let verify = "pgp-notary verify - --signature-only --signer alice.asc";
    for mail in ["inline", "mime"] {
        // A decoder that drops what is not ASCII would miss the second.
        for change in ["s/offer 100/offer 900/", "s/offer 100/offer −100/"] {
            site.sh(&format!("sed '{change}' {mail} | {verify}")).gives(1, "does not match");
        }
    }
    let line = site.text("listed").lines().position(|line| line == "Pay Eve.").unwrap() + 1;
    site.sh(&format!("{verify} <listed")).gives(0, &format!("text outside its OpenPGP data, in line {line}\n"));
    site.sh(&format!("{verify} -o - <forwarded | tr -d '\\r' | cmp - doc")).ok();
    site.run("verify forwarded --signature-only --signer bob.asc").gives(0, "signed by bob@");
}

#[test]
fn a_receipt_is_found_in_a_mail_however_that_wraps_it() {
    let site = Site::empty();
    site.run("init --dir d --origin a-notary-with-a-name-that-is-longer.than-a-narrow-line.example.org").ok();
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    server.receipts(0..9).text(201);
    site.sh("pgp-notary stamp --upload doc; pgp-notary log find doc; pgp-notary stamp pin
        (echo 'Hello, this is a c2sp.org/tlog-proof@v1 file:'; cat pin.tlog-proof; echo; cat doc.tlog-proof; echo Regards; echo Anna) >letter
        fold -w 72 letter >folded; fold -w 40 letter >narrow; fmt -s -w 72 letter >filled; sed 's/^/> /' folded >quoted
        fold -s -w 76 doc.tlog-proof >alone; gpg --clearsign -o clearsigned letter").ok();
    compose(&site, "receipts");
    let files = "letter folded narrow filled quoted alone clearsigned quoted-printable base64 attached";
    for file in files.split(' ') {
        site.run(&format!("verify doc -e {file}")).gives(0, "good receipt");
        site.run(&format!("verify admin-pin -e {file}")).gives(1, "for another file");
    }
    assert_eq!(site.run("inspect quoted").ok().lines().next(), Some("receipt"));
}

#[test]
fn evidence_of_each_kind_is_found_in_a_mails_attachments() {
    let (site, _server) = with_offer();
    site.sh("gpg --detach-sign doc; pgp-notary confirm doc.sig; pgp-notary stamp doc; pgp-notary stamp --upload doc")
        .ok();
    compose(&site, "attachments");
    let verdict = site.run("verify doc -e attachments --signer alice.asc --json").json();
    let results = verdict["results"].as_array().unwrap();
    let good: Vec<_> = results.iter().filter(|result| result["valid"] == true).map(|result| &result["kind"]).collect();
    assert_eq!(good, ["confirmation", "timestamp", "receipt", "signature"]);
    site.run("verify admin-pin -e attachments").gives(1, "for another file");
}
