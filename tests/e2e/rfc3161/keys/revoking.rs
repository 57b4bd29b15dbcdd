//! A revoked token key gets onto the CRL, whatever else has gone wrong, and stays there.

use super::*;

fn revoked_on(site: &Site, crl: &str) -> usize {
    site.sh(&format!("openssl crl -inform der -in {crl} -CAfile {ROOT} -noout -text"))
        .ok()
        .matches("Key Compromise")
        .count()
}

fn served_as_revoked(site: &Site, server: &Server) -> usize {
    site.sh(&format!("curl -sSf {}/v1/rfc3161/crl >served", server.url)).ok();
    revoked_on(site, "served")
}

#[test]
fn revoking_voids_the_keys_tokens_and_no_others_through_later_crls() {
    let (site, key) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "void");
    site.run("key revoke --dir d --rfc3161").gives(2, "name its fingerprint");
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(0, "Destroyed");
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).ok();
    site.add_token_key(P256);
    site.run("key crl --dir d").gives(0, "1 revoked");
    get_token(&site, &server, "good");
    openssl_verify_with_crl(&site, &server, "good").ok();
    openssl_verify_with_crl(&site, &server, "void").gives(1, "revoked");
    assert_eq!((revoked_on(&site, "d/rfc3161.crl"), site.events("token-key-revoked").len()), (1, 1));
}

#[test]
fn a_retired_key_can_still_be_revoked() {
    let (site, key) = with_token_key();
    site.run("key retire --dir d --rfc3161").ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).ok();
    site.run(&format!("key retire --dir d --rfc3161 {key}")).ok();
    assert_eq!((revoked_on(&site, "d/rfc3161.crl"), states(&site)), (1, vec!["revoked".into()]));
}

#[test]
fn without_the_roots_key_it_leaves_service_and_the_command_fails_until_it_is_listed() {
    let (site, key) = with_token_key();
    site.sh("mv d/rfc3161-root-key.asc root-key; pgp-notary init --dir other --origin o").ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(3, "it is not on the CRL");
    assert_eq!(states(&site), ["revoked"]);
    site.run("doctor --dir d").gives(1, "does not list");
    let server = site.serve("");
    eventually("it warns", || server.log().contains("does not list"));
    site.run("key crl --dir d --root-key other/rfc3161-root-key.asc").gives(2, "is not a root of this log");
    site.run("key crl --dir d --root-key root-key").gives(0, "1 revoked");
    site.run("doctor --dir d").ok();
}

#[test]
fn it_is_revoked_with_no_folder_and_a_server_takes_that_up() {
    let (site, key) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "token");
    site.sh("cp d/rfc3161-root-key.asc root-key; pgp-notary init --dir other --origin o").ok();
    let revoke = "key revoke --rfc3161 --certificate token -o new.crl --root-key";
    site.run(&format!("{revoke} other/rfc3161-root-key.asc {key}")).gives(2, "did not issue");
    site.run(&format!("{revoke} root-key {}", "0".repeat(64))).gives(2, "has no certificate");
    site.run(&format!("{revoke} root-key --crl other/rfc3161.crl {key}")).gives(2, "is not a CRL of");
    site.run(&format!("{revoke} root-key {key}")).gives(0, "lists no other key");

    site.sh("openssl crl -inform der -in new.crl >d/rfc3161.crl").ok();
    eventually("it is taken up", || served_as_revoked(&site, &server) == 1);
    assert_eq!((server.get("/v1/rfc3161/ready").status, site.events("token-key-revoked").len()), (503, 1));
}

#[test]
fn a_crl_that_lacks_a_revocation_takes_none_back() {
    let (site, first) = with_token_key();
    let second = site.add_token_key(P256);
    site.write("chain", listed(&site)[1]["chain"].as_str().unwrap());
    site.run(&format!("key revoke --dir d --rfc3161 {first}")).ok();
    site.sh("cp d/rfc3161.crl last.crl").ok();
    let revoke = format!("key revoke --rfc3161 --certificate chain --root-key d/rfc3161-root-key.asc {second}");
    site.run(&format!("{revoke} --crl last.crl -o whole.crl")).ok();
    assert_eq!(revoked_on(&site, "whole.crl"), 2);

    site.sh(&format!("pgp-notary {revoke} -o part.crl; cp part.crl d/rfc3161.crl")).ok();
    let server = site.serve("");
    eventually("it is taken up", || states(&site) == ["revoked", "revoked"]);
    site.sh(&format!("curl -sSf {}/v1/rfc3161/crl | cmp - last.crl", server.url)).ok();
    site.run("doctor --dir d").gives(1, "does not list");
    site.run("key crl --dir d").gives(0, "2 revoked");
}

#[test]
fn another_roots_crl_and_a_damaged_one_change_nothing_and_stop_no_revocation() {
    let (site, key) = with_token_key();
    site.sh("pgp-notary init --dir other --origin o; mv d/rfc3161.crl own.crl; cp other/rfc3161.crl d").ok();
    let server = site.serve("");
    get_token(&site, &server, "token");
    site.write("d/rfc3161.crl", "damaged");
    eventually("it warns", || server.log().contains("cannot take up the folder's CRL"));
    site.sh(&format!("curl -sSf {}/v1/rfc3161/crl | cmp - own.crl", server.url)).ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(0, "passing over");
    assert_eq!(served_as_revoked(&site, &server), 1);
}

#[test]
fn a_log_that_takes_no_entries_stops_no_revocation() {
    let (site, key) = with_token_key();
    site.run("log restore --dir d").gives(1, "--nothing-missing");
    site.sh("mv d/rfc3161-root-key.asc root-key").ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(3, "or with --root-key");
    site.run(&format!("key revoke --dir d --rfc3161 {key} --root-key root-key")).gives(0, "not in the log yet");
    assert_eq!(states(&site), ["revoked"]);
    let server = site.serve("--read-only");
    assert_eq!(served_as_revoked(&site, &server), 1);
    server.stop();

    site.run("log restore --dir d --nothing-missing idle").ok();
    let server = site.serve("");
    eventually("it is taken up", || served_as_revoked(&site, &server) == 1);
    assert_eq!(states(&site), ["revoked"]);
}

#[test]
fn a_log_that_takes_no_entries_does_not_keep_a_secret_alive() {
    let (site, key) = with_token_key();
    site.run("log restore --dir d").gives(1, "--nothing-missing");
    site.run("key retire --dir d --rfc3161").gives(3, "its end is not recorded");
    assert!(!site.sh("ls d/keys").ok().contains(&key));
}

#[test]
fn a_crl_that_the_log_has_not_taken_up_is_not_overwritten() {
    let (site, key) = with_token_key();
    site.write("chain", listed(&site)[0]["chain"].as_str().unwrap());
    site.sh("mv d/rfc3161-root-key.asc old-key").ok();
    site.add_token_key(&format!("--new-root {P256}"));
    site.run("log restore --dir d").gives(1, "--nothing-missing");
    site.run(&format!("key revoke --rfc3161 --certificate chain --root-key old-key {key} -o handed-in")).ok();
    site.sh("cp handed-in d/rfc3161.crl").ok();
    site.run("key crl --dir d").gives(2, "so it is not replaced");
    site.sh("cmp handed-in d/rfc3161.crl").ok();
}

#[test]
fn no_crl_is_dated_by_a_doubted_clock() {
    let (site, key) = with_token_key();
    site.serve("").stop();
    site.sh("cp d/rfc3161.crl before").ok();
    let faked = site.fake_clock();
    site.shift_clock("-3d");
    site.sh(&format!("{faked} pgp-notary key crl --dir d")).gives(3, "clock");
    site.sh("cmp before d/rfc3161.crl").ok();

    site.run("log restore --dir d").gives(1, "--nothing-missing");
    site.shift_clock("+400d");
    site.sh(&format!("{faked} pgp-notary key revoke --dir d --rfc3161 {key}")).gives(0, "the date of the last one");
    let date = |crl| site.sh(&format!("openssl crl -inform der -in {crl} -noout -lastupdate")).ok();
    assert_eq!((date("d/rfc3161.crl"), revoked_on(&site, "d/rfc3161.crl")), (date("before"), 1));
}
