//! A flag beats a variable.

use crate::trust::{Notary, notary};
use crate::*;

/// The folder `d`, and a server with another log, which the variables both name.
fn two_logs() -> (Site, Notary) {
    let site = Site::new("");
    let e = notary(&site, "e");
    site.set("PGP_NOTARY_DIR", "d");
    site.set("PGP_NOTARY_SERVER", &e.url);
    (site, e)
}

/// Only the server's log has a receipt.
fn exports_the_server(site: &Site, flags: &str) -> bool {
    !site.run(&format!("log export --kind receipt {flags}")).ok().is_empty()
}

#[test]
fn dir_beats_the_servers_variable() {
    let (site, _e) = two_logs();
    assert!(!exports_the_server(&site, "--dir d"));
    site.run("log find e.txt -o - --dir d").gives(1, "no good entry");
    site.run("log report --dir d").gives(0, "notary.test");
}

#[test]
fn server_beats_both_variables() {
    let (site, e) = two_logs();
    site.set("PGP_NOTARY_SERVER", "no address");
    assert!(exports_the_server(&site, &format!("--server {}", e.url)));
}

#[test]
fn of_two_variables_or_two_flags_the_server_wins() {
    let (site, e) = two_logs();
    assert!(exports_the_server(&site, ""));
    site.run(&format!("log export --dir d --server {}", e.url)).gives(0, "--dir is ignored").gives(0, "receipt");
}

#[test]
fn a_flag_that_only_a_folder_can_use_beats_the_servers_variable() {
    let (site, _e) = two_logs();
    site.run("log report --pin-file pin").gives(0, "notary.test");
}

#[test]
fn cert_holds_for_the_folder_of_a_variable() {
    let (site, _e) = two_logs();
    site.unset("PGP_NOTARY_SERVER");
    site.run("log export --cert e/certificate.asc").gives(1, "not among those of --cert");
    site.run("log export --cert d/certificate.asc").gives(0, "key-added");
}

#[test]
fn cert_beats_the_servers_variable_in_verify() {
    let (site, e) = two_logs();
    e.pin(&site).ok();
    site.run("verify e.txt --cert d/certificate.asc").gives(1, "issuer stage");
}

#[test]
fn an_empty_variable_is_not_set() {
    let (site, _e) = two_logs();
    for name in ["DIR", "TOKEN", "TOKEN_FILE", "CA"] {
        site.set(&format!("PGP_NOTARY_{name}"), "");
    }
    assert!(exports_the_server(&site, ""));
    site.run("key list").gives(2, "required arguments were not provided");
    site.set("PGP_NOTARY_SERVER", "");
    site.run("verify e.txt").gives(0, "existed by");
    site.set("PGP_NOTARY_DIR", "d");
    assert!(!exports_the_server(&site, ""));
}

#[test]
fn token_file_beats_both_variables_for_a_token() {
    let site = Site::new("");
    site.run("access add --dir d alice --role client --token >token").ok();
    let _server = site.serve("--access authenticated");
    site.set("PGP_NOTARY_TOKEN", "wrong");
    site.set("PGP_NOTARY_TOKEN_FILE", "missing");
    site.run("stamp doc --token-file token").gives(0, "existed by");
}

#[test]
fn a_token_with_no_server_leaves_the_folders_variable_alone() {
    let (site, _e) = two_logs();
    site.unset("PGP_NOTARY_SERVER");
    site.run("log export --token-file doc").gives(0, "key-added");
}

#[test]
fn a_logins_key_beats_the_variables_for_a_token() {
    let site = Site::new("");
    site.gpg_key("alice", "sign,auth");
    site.sh("gpg --armor --export-secret-keys >alice.key; pgp-notary access add --dir d alice --role client --cert alice.asc").ok();
    let _server = site.serve("--access authenticated");
    site.set("PGP_NOTARY_TOKEN_FILE", "missing");
    site.run("login --key alice.key").gives(0, "as alice");
}

#[test]
fn ca_beats_its_variable() {
    let site = Site::empty();
    site.set("PGP_NOTARY_CA", "of-the-variable");
    site.run(&format!("stamp doc --server https://127.0.0.1:{} --ca of-the-flag", free_port())).gives(2, "of-the-flag");
}
