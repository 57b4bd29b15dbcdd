//! What the released client stored.

use super::*;

#[test]
#[ignore = "make compat"]
fn a_released_pin_is_trusted_offline() {
    let site = authority(Released, "");
    let server = site.serve("");
    site.run("stamp doc").gives(0, "Pinned the certificate");
    server.stop();
    switch(&site, Today);
    site.run("verify doc").gives(0, "good receipt");
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(0, "good receipt");
}

#[test]
#[ignore = "make compat"]
fn a_released_pin_keeps_an_impostor_out() {
    let (site, port) = (authority(Released, ""), free_port());
    let server = site.serve_at(port, "--dir d");
    site.run("stamp doc").ok();
    server.stop();
    switch(&site, Today);
    site.run("init --dir e --origin notary.test").ok();
    let _impostor = site.serve_at(port, "--dir e");
    site.run("stamp pin").gives(1, "a different one is pinned");
}

#[test]
#[ignore = "make compat"]
fn a_released_session_outlasts_the_upgrade_of_the_client_and_then_of_the_server() {
    let (site, port) = (authority(Released, ""), free_port());
    let server = site.serve_at(port, "--dir d --access authenticated");
    site.run("login --key alice.key").ok();
    switch(&site, Today);
    site.run("stamp doc").ok();
    server.stop();
    let _server = site.serve_at(port, "--dir d --access authenticated");
    site.sh("pgp-notary stamp pin; pgp-notary logout").ok();
    site.run("stamp admin-pin").gives(3, "refused (401)");
}

#[test]
#[ignore = "make compat"]
fn todays_monitor_goes_on_from_the_released_ones_state_and_mirror() {
    let site = authority(Released, "");
    let server = site.serve("");
    server.receipts(0..300).text(201);
    site.run("log monitor --mirror mirror").ok();
    switch(&site, Today);
    server.receipts(0..3).text(201);
    site.run("log monitor --mirror mirror").gives(0, "304 entries, 3 more than");
    assert_mirrored(&site, &server, &["0/000", "0/001.p/48", "1/000.p/1", "entries/000", "entries/001.p/48"]);
}

#[test]
#[ignore = "make compat"]
fn todays_monitor_catches_a_rollback_behind_the_released_ones_state() {
    let site = authority(Released, "");
    site.sh("cp -a d old").ok();
    let server = site.serve("");
    server.receipts(0..5).text(201);
    site.run("log monitor").ok();
    server.stop();
    switch(&site, Today);
    let _server = site.serve_at(0, "--dir old");
    site.run("log monitor").gives(1, "rolled back from 6 entries to 1");
}

#[test]
#[ignore = "make compat"]
fn the_released_client_works_beside_an_added_authority_and_its_news_reach_todays() {
    let site = authority(Released, "");
    let server = site.serve("");
    switch(&site, Today);
    site.run(&format!("trust add {} --fingerprint {}", server.url, trust::fingerprint(&site, "d"))).ok();
    switch(&site, Released);
    site.run("stamp doc").ok();
    site.sh("env -u PGP_NOTARY_SERVER pgp-notary verify doc").ok();
    site.sh(&format!("pgp-notary key revoke --dir d {}; pgp-notary log export", site.keys()[0])).ok();
    switch(&site, Today);
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(1, "compromised");
}
