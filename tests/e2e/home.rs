//! Where nothing can be saved in the home folder.

use crate::trust::{Notary, notary, revoke};
use crate::*;

const WAY_OUT: &str = "XDG_CONFIG_HOME";

/// The authority `d`, which is the commands' server.
fn served() -> (Site, Notary) {
    let site = Site::empty();
    let d = notary(&site, "d");
    site.set("PGP_NOTARY_SERVER", &d.url);
    (site, d)
}

fn put_home_below_a_file(site: &Site) {
    site.set("XDG_CONFIG_HOME", site.path("doc/home").display());
}

fn is_root(site: &Site) -> bool {
    site.sh("id -u").ok().trim() == "0"
}

/// Runs a command that cannot write in the home folder. Root becomes a user with no account.
fn read_only(site: &Site, arguments: &str) -> Outcome {
    let user = if is_root(site) { "setpriv --reuid 54321 --regid 54321 --clear-groups" } else { "" };
    site.sh("[ -e program ] || ln $(command -v pgp-notary) program || cp $(command -v pgp-notary) program
        mkdir -p home; chmod 777 .; chmod a+r doc; chmod -R a+rX,a-w home")
        .ok();
    let outcome = site.sh(&format!("{user} ./program {arguments}"));
    site.sh("chmod -R u+w home").ok();
    outcome
}

/// Runs a command whose every write to a file fails, as on a full disk.
fn disk_full(site: &Site, arguments: &str) -> Outcome {
    site.sh(&format!("trap '' XFSZ; ulimit -f 0; pgp-notary {arguments}"))
}

#[track_caller]
fn assert_names_the_way_out(outcome: Outcome, d: &Notary) {
    outcome.gives(0, "nothing was pinned").gives(0, WAY_OUT).gives(0, "--cert").gives(0, &d.fingerprint);
}

#[test]
fn evidence_that_was_written_is_no_failure() {
    let site = Site::with_tokens();
    site.run("access add --dir d audrey --role auditor --token >token").ok();
    let _server = site.serve("");
    put_home_below_a_file(&site);
    for (command, evidence) in [
        ("stamp doc", "doc.tlog-proof"),
        ("stamp --upload doc", "doc.timestamp.asc"),
        ("stamp --rfc3161 doc", "doc.tsr"),
        ("confirm doc.timestamp.asc -o confirmation", "confirmation"),
        ("log find doc -o found", "found"),
        ("log find --token doc.tsr -o entry", "entry"),
        ("log report --token-file token -o report", "report.asc"),
    ] {
        site.run(command).gives(0, "nothing was pinned").gives(0, WAY_OUT).gives(0, "--cert");
        assert!(site.path(evidence).exists(), "{command}");
    }
    site.run("verify doc").gives(2, "--cert FILE");
    site.run("verify doc --cert d/certificate.asc").ok();
}

#[test]
fn stamp_works_with_a_read_only_home_or_a_full_disk() {
    let (site, d) = served();
    assert_names_the_way_out(read_only(&site, "stamp doc"), &d);
    assert_names_the_way_out(disk_full(&site, "stamp doc -o -"), &d);
}

#[test]
fn with_no_home_stamp_works_and_the_rest_names_the_way_out() {
    let (site, d) = served();
    // Any user with an account has a home folder.
    if !is_root(&site) {
        return;
    }
    site.unset("XDG_CONFIG_HOME");
    site.set("HOME", "");
    assert_names_the_way_out(read_only(&site, "stamp doc"), &d);
    read_only(&site, "verify doc").gives(2, "--cert FILE").gives(2, WAY_OUT);
    for command in ["log monitor", "trust list", "trust update", &format!("trust remove {}", d.url)] {
        read_only(&site, command).gives(2, WAY_OUT);
    }
}

#[test]
fn the_monitor_names_a_way_that_needs_no_home() {
    let (site, _d) = served();
    let way = "--state DIR and --cert FILE";
    disk_full(&site, "log monitor").gives(2, way);
    put_home_below_a_file(&site);
    for command in ["log monitor", "log monitor --state state"] {
        site.run(command).gives(2, way).gives(2, WAY_OUT);
    }
    site.run("log monitor --state state --cert d/certificate.asc").gives(0, "The log is good");
}

#[test]
fn login_says_that_it_has_no_session() {
    let (site, _d) = served();
    site.gpg_key("alice", "sign,auth");
    site.sh("gpg --armor --export-secret-keys >alice.key; pgp-notary access add --dir d alice --role client --cert alice.asc").ok();
    put_home_below_a_file(&site);
    site.run("login --key alice.key").gives(2, "not logged in").gives(2, WAY_OUT);
}

#[test]
fn an_add_that_fails_leaves_the_pin_as_it_counted() {
    let (site, d) = served();
    d.pin(&site).ok();
    site.unset("PGP_NOTARY_SERVER");
    disk_full(&site, &format!("trust add {} --fingerprint {}", d.url, d.fingerprint)).gives(2, WAY_OUT);
    site.run("verify d.txt").ok();
}

#[test]
fn a_read_only_pin_serves_with_no_word_about_pins() {
    let (site, d) = served();
    d.pin(&site).ok();
    for command in ["stamp doc", "verify doc", "trust update", "trust list", "log monitor --state state"] {
        let outcome = read_only(&site, command);
        assert!(outcome.status == 0 && !outcome.stderr.contains("pinned"), "{outcome:#?}");
    }
}

#[test]
fn a_read_only_pin_keeps_an_impostor_out() {
    let (site, d) = served();
    d.pin(&site).ok();
    site.sh("pgp-notary init --dir e --origin d.test --no-rfc3161; cp e/certificate.asc home/pgp-notary/pins/http*")
        .ok();
    read_only(&site, "stamp doc").gives(1, "a different one is pinned");
}

#[test]
fn a_revocation_that_was_not_saved_is_told() {
    let (site, d) = served();
    d.pin(&site).ok();
    let told = format!("the revocation of {} was not saved", revoke(&site, &d));
    assert_eq!(read_only(&site, "log export").gives(0, &told).stderr.matches(&told).count(), 1);
    disk_full(&site, "log export").gives(0, &told);
    read_only(&site, "trust update").gives(2, &told);
    read_only(&site, &format!("trust add {} --fingerprint {}", d.url, d.fingerprint)).gives(2, &told);
}

#[test]
fn a_token_keys_revocation_that_was_not_saved_is_told() {
    let site = Site::new("");
    let key = site.add_token_key("--algorithm p256");
    let _server = site.serve("");
    site.sh(&format!("pgp-notary stamp --rfc3161 doc; pgp-notary key revoke --dir d --rfc3161 {key}")).ok();
    let told = format!("the revocation of {key} was not saved");
    read_only(&site, "stamp doc").gives(0, &told);
    read_only(&site, "trust update").gives(2, &told);
}
