//! Added authorities beside pins.

use super::*;

/// `d` is added, and `e` is pinned at first contact.
fn added_and_pinned() -> (Site, Notary, Notary) {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    e.pin(&site).ok();
    d.add_from(&site, "d/certificate.asc").gives(0, &format!("the pin of {} now counts only with", e.fingerprint));
    (site, d, e)
}

#[test]
fn every_added_authority_counts() {
    let (site, _d, e) = added_and_pinned();
    e.add(&site).ok();
    site.sh("pgp-notary verify d.txt; pgp-notary verify e.txt").ok();
}

#[test]
fn beside_an_added_authority_a_pin_counts_only_through_its_server() {
    let (site, _d, e) = added_and_pinned();
    site.run("verify e.txt").gives(1, "issuer stage");
    for file in ["d.txt", "e.txt"] {
        site.run(&format!("verify {file} --server {}", e.url)).ok();
    }
}

#[test]
fn under_cert_no_added_authority_counts() {
    let (site, ..) = added_and_pinned();
    site.run("verify d.txt --cert e/certificate.asc").gives(1, "issuer stage");
}

#[test]
fn the_list_shows_what_counts() {
    let (site, d, e) = added_and_pinned();
    let row = |one: &Value| (one["fingerprint"].clone(), one["added"] == true, one["counts"] == true);
    let rows = || list(&site).iter().map(row).collect::<Vec<_>>();
    assert_eq!(rows(), [(d.fingerprint.as_str().into(), true, true), (e.fingerprint.as_str().into(), false, false)]);
    site.run("trust list").gives(0, &format!("only with --server\n  address {}", e.url));
    site.set("PGP_NOTARY_SERVER", &e.url);
    assert_eq!(rows()[1], (e.fingerprint.as_str().into(), false, true));
}

#[test]
fn stamp_says_when_verify_will_not_believe_its_authority() {
    let (site, d, e) = added_and_pinned();
    e.pin(&site).gives(0, &format!("only with --server {}", e.url)).gives(0, "trust add");
    let said = d.pin(&site).stderr;
    assert!(!said.contains("--server") && !said.contains("Pinned"), "{said}");
}

#[test]
fn a_revocation_that_any_contact_saw_reaches_verify() {
    let site = Site::empty();
    let d = notary(&site, "d");
    revoke(&site, &d);
    for command in ["stamp doc", "log monitor", "log export", "trust update"] {
        site.sh("rm -rf home").ok();
        d.add_from(&site, "old.asc").ok();
        site.run("verify d.txt").ok();
        site.run(&format!("{command} --server {} --max-wait 0", d.url));
        site.run("verify d.txt").gives(1, "compromised");
    }
}

#[test]
fn stamp_obeys_a_revocation_that_a_file_brought() {
    let site = Site::new("");
    site.sh("cp -a d stolen").ok();
    let thief = serve(&site, "stolen");
    site.run(&format!("key revoke --dir d {}", site.keys()[0])).ok();
    thief.add_from(&site, "d/certificate.asc").ok();
    thief.pin(&site).gives(1, "compromised");
}

#[test]
fn a_damaged_authority_lets_no_pin_take_its_place() {
    let (site, _d, e) = added_and_pinned();
    site.sh("truncate -s 0 home/pgp-notary/authorities/*").ok();
    site.run("verify e.txt").gives(2, "is damaged");
    site.run(&format!("verify e.txt --server {}", e.url)).gives(2, "is damaged");
    site.sh("rm home/pgp-notary/authorities/*").ok();
    site.run("verify e.txt").gives(2, "no authority is trusted");
}

#[test]
fn a_revocation_that_is_cut_out_of_the_file_is_missed_aloud() {
    let site = Site::empty();
    let d = notary(&site, "d");
    revoke(&site, &d);
    d.add_from(&site, "new.asc").ok();
    site.sh("for file in home/pgp-notary/authorities/*; do sed -i '2,$d' $file; cat old.asc >>$file; done").ok();
    site.run("verify d.txt").gives(2, "may have held a revocation");
    d.pin(&site).gives(2, "may have held a revocation");
    d.add(&site).gives(0, "it is replaced");
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn a_pin_of_the_default_address_counts_no_more_than_another() {
    let site = Site::new("");
    let server = site.serve("");
    site.sh("pgp-notary stamp doc; cd home/pgp-notary/pins; mv http* http%3A%2F%2F127.0.0.1%3A8318").ok();
    server.stop();
    site.unset("PGP_NOTARY_SERVER");
    site.run("init --dir e --origin other.test --no-rfc3161").ok();
    let fingerprint = fingerprint(&site, "e");
    site.sh(&format!("pgp-notary verify doc; pgp-notary trust add e/certificate.asc --fingerprint {fingerprint}")).ok();
    site.run("verify doc").gives(1, "unknown-issuer");
}

#[test]
fn no_help_and_no_list_shows_the_password_of_an_address() {
    let site = Site::new("");
    pin_with_password(&site, "d", "http://127.0.0.1:1", "sesame");
    site.set("PGP_NOTARY_SERVER", "http://me:sesame@127.0.0.1:1");
    for command in ["stamp --help", "verify --help", "trust list --help", "trust update --help", "trust list"] {
        assert!(!site.run(command).ok().contains("sesame"), "{command}");
    }
    site.sh("pgp-notary trust remove --address-only http://127.0.0.1:1; rmdir home/pgp-notary/pins").ok();
}

/// Pins the authority in `folder` as 0.1.0 did for an address with a password.
fn pin_with_password(site: &Site, folder: &str, url: &str, password: &str) {
    let pin = pin_of(&url.replace("://", &format!("://me:{password}@")));
    site.sh(&format!("mkdir -p home/pgp-notary/pins; cp {folder}/certificate.asc {pin}")).ok();
}

#[test]
fn a_pin_under_a_password_holds_for_its_address_under_any() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    pin_with_password(&site, "d", &e.url, "old");
    for server in [e.url.clone(), e.url.replace("://", "://me:new@")] {
        site.run(&format!("stamp doc --server {server}")).gives(1, "a different one is pinned");
        site.run(&format!("verify d.txt --server {server}")).ok();
    }
    site.run("trust update").gives(1, &e.fingerprint);
    pin_with_password(&site, "e", &e.url, "new");
    for command in ["verify e.txt --server", "trust remove", "trust remove --address-only"] {
        site.run(&format!("{command} {}", e.url)).gives(1, "is pinned to two authorities");
    }
    site.sh(&format!("pgp-notary trust remove {}; pgp-notary verify e.txt --server {}", d.fingerprint, e.url)).ok();
}

#[test]
fn a_damaged_pin_shows_no_password() {
    let site = Site::empty();
    let d = notary(&site, "d");
    pin_with_password(&site, "d", &d.url, "sesame");
    site.sh("echo junk | tee home/pgp-notary/pins/*").ok();
    for command in ["verify d.txt", "trust list", "trust update", &format!("trust remove {}", d.url)] {
        let stderr = site.run(command).stderr;
        assert!(stderr.contains("is damaged") && !stderr.contains("sesame"), "{command}: {stderr}");
    }
}

#[test]
fn no_error_shows_a_password_or_takes_its_user_for_a_host() {
    let site = Site::empty();
    let add = format!("trust add --fingerprint {}", "AB".repeat(20));
    for (command, address) in [
        ("trust remove", "http://me:sesame@127.0.0.1:1"),
        ("trust remove", "me:sesame@127.0.0.1:1"),
        (&add, "me:sesame@127.0.0.1:1"),
        (&add, "http://127.0.0.1:/sesame@127.0.0.1:1"),
        ("stamp doc --server", "http://me:x@127.0.0.1:1/sesame@127.0.0.1:1"),
        ("stamp doc --server", "http:///me:x@127.0.0.1:1/sesame@127.0.0.1:1"),
        ("trust update --server", "http://127.0.0.1:1,sesame,x@127.0.0.1:1"),
        ("stamp doc --server", "http://127.0.0.1:1,sesame,x@127.0.0.1:1"),
        ("stamp doc --server", "http://127.0.0.1:1#sesame@127.0.0.1:1"),
    ] {
        assert!(!site.run(&format!("{command} '{address}'")).gives(2, "error").stderr.contains("sesame"), "{address}");
    }
}
