//! `log find --witnessed`.

use super::*;

/// Evidence from before the witnesses fails `verify`, until `log find` has run with these arguments.
#[track_caller]
fn gains_a_time(script: &str, find: &str, verify: &str) -> Site {
    let (site, _server, _witness) = witnessed_after(script);
    let verify = format!("verify --policy policy {verify}");
    assert_ne!(site.run(&verify).status, 0);
    site.run(&format!("log find --witnessed {find}")).gives(0, "wrote");
    site.run(&verify).gives(0, "by the witnesses' time");
    site
}

#[test]
fn a_receipt_gains_a_witnessed_one_beside_it() {
    let site = gains_a_time("pgp-notary stamp --hash sha512 doc", "doc", "doc");
    assert!(!is_cosigned(&site, "doc.tlog-proof") && is_cosigned(&site, "doc.tlog-proof.2"));
}

#[test]
fn a_receipt_needs_no_document() {
    let verify = format!("--digest {} doc.tlog-proof.2", sha256("a document\n"));
    gains_a_time("pgp-notary stamp doc; rm doc", "doc.tlog-proof", &verify);
}

#[test]
fn a_timestamp_gains_one() {
    gains_a_time("pgp-notary stamp --upload doc", "doc.timestamp.asc", "doc");
}

#[test]
fn a_token_gains_one() {
    gains_a_time("pgp-notary stamp --rfc3161 doc", "doc", "doc");
    gains_a_time("pgp-notary stamp --rfc3161 doc", "--token doc.tsr --policy policy", "doc");
}

#[test]
fn a_confirmed_signature_beside_the_file_gains_one() {
    let site = gains_a_time("gpg -b doc; pgp-notary confirm doc.sig", "doc", "doc --signer alice.asc");
    assert!(is_cosigned(&site, "doc.sig.tlog-proof"));
}

#[test]
fn each_confirmed_signature_of_a_file_gains_one() {
    let script = "gpg -b -o one doc; gpg -b -o two pin; cat one two >both.sig; pgp-notary confirm both.sig";
    gains_a_time(script, "both.sig.confirmation.asc", "both.sig");
}

#[test]
fn a_cleartext_message_with_its_confirmation_inside_gains_one() {
    let script = "gpg --clearsign -o - doc | pgp-notary confirm - --embed -o message.asc";
    gains_a_time(script, "message.asc", "message.asc --signer alice.asc");
}

#[test]
fn the_data_of_a_timestamped_message_gains_one() {
    let site = gains_a_time("pgp-notary stamp --upload --inline doc; rm doc", "doc.timestamp.pgp", "doc");
    assert_eq!(site.text("doc"), "a document\n");
}

#[test]
fn the_data_of_a_message_overwrites_no_newer_version() {
    let script = "pgp-notary stamp --upload --inline doc; echo newer >doc";
    let site = gains_a_time(script, "doc.timestamp.pgp", "doc.timestamp.pgp.data");
    assert_eq!(site.text("doc"), "newer\n");
}

#[test]
fn the_same_receipt_is_not_written_twice() {
    let (site, _server, _witness) = witnessed_after("pgp-notary stamp doc");
    site.run("log find --witnessed doc").gives(0, "wrote doc.tlog-proof.2");
    site.run("log find --witnessed doc").gives(0, "doc.tlog-proof.2 has that receipt already");
}

#[test]
fn a_revoked_seal_does_not_cost_the_earliest_witnessed_time() {
    let (site, server, _witness) = witnessed();
    site.sh("pgp-notary stamp doc; mv doc.tlog-proof first").ok();
    let key = site.keys().remove(0);
    site.sh(&format!("pgp-notary key add --dir d; pgp-notary key revoke --dir d {key}")).ok();
    server.await_ready();
    site.run("stamp pin").ok();
    site.run("log find --witnessed doc").gives(0, "only `verify --policy` takes this receipt");
    assert_eq!(site.text("doc.tlog-proof"), site.text("first"));
    site.run("verify --policy policy doc").gives(0, "the seal proves nothing");
    site.run("verify --policy policy doc pin").gives(0, "the seal proves nothing");
}

#[test]
fn a_policy_of_newer_witnesses_gets_the_latest_checkpoint() {
    let (site, server, _old) = witnessed();
    site.run("stamp doc").ok();
    server.stop();
    let new = Witness::start("w2");
    site.witnessed_by([&new], 1);
    let _server = site.serve("");
    site.run("stamp --policy policy pin").ok();
    site.run("log find --witnessed --policy policy doc").gives(0, "was witnessed at");
    site.run("verify --policy policy doc").gives(0, "by w2-ed");
}

#[test]
fn a_receipt_that_falls_short_of_the_policy_is_not_written() {
    let (site, _server, _witness) = witnessed_after("pgp-notary stamp doc");
    write_policy(&site, "strangers", &[Witness::start("w9")]);
    site.run("log find --witnessed --policy strangers doc").gives(3, "cannot make up");
    assert!(!site.path("doc.tlog-proof.2").exists());
}

#[test]
fn a_file_with_no_entry_gets_nothing() {
    let (site, _server, _witness) = witnessed();
    site.run("log find --witnessed doc").gives(1, "no entry for doc");
}

#[test]
fn a_server_without_witnesses_says_so() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary log find --witnessed doc").gives(3, "has no witnesses");
}

#[test]
fn a_data_folder_is_refused() {
    Site::new("").run("log find --witnessed --dir d doc").gives(2, "name it with --server");
}

#[test]
fn a_timestamp_without_its_document_asks_for_that() {
    let (site, _server, _witness) = witnessed_after("pgp-notary stamp --upload doc; rm doc");
    site.run("log find --witnessed doc.timestamp.asc").gives(1, "is evidence for doc, which is not here");
}

#[test]
fn each_receipt_of_a_file_gains_one() {
    let script = "pgp-notary stamp doc pin; cat pin.tlog-proof - doc.tlog-proof <<<'' >both.tlog-proof";
    let (site, _server, _witness) = witnessed_after(script);
    site.run("log find --witnessed both.tlog-proof -o witnessed").ok();
    for file in ["doc", "pin"] {
        site.run(&format!("verify --policy policy {file} -e witnessed")).ok();
    }
}

#[test]
fn a_later_seal_makes_no_older_version_the_newer() {
    let script = "pgp-notary stamp doc; sleep 1; echo more >>doc; pgp-notary stamp doc; sleep 1; pgp-notary stamp pin";
    let (site, _server, _witness) = witnessed_after(script);
    site.run("log find --witnessed doc.tlog-proof").gives(0, "doc.tlog-proof.3");
    assert_eq!(site.run("verify doc --cert d/certificate.asc --json").json().get("notes"), None);
}

#[test]
fn an_older_version_that_gains_a_receipt_is_still_the_older() {
    let script = "pgp-notary stamp doc; cp doc old; sleep 1; echo more >>doc; pgp-notary stamp doc; cp old doc";
    let (site, _server, _witness) = witnessed_after(script);
    site.run("log find --witnessed doc").gives(0, "doc.tlog-proof.3");
    site.run("verify doc --policy policy").gives(0, "a newer version of the file was stamped");
}
