//! `trust remove`.

use super::*;

#[test]
fn an_authority_goes_with_all_its_pins_by_fingerprint_or_address() {
    let site = Site::empty();
    let d = notary(&site, "d");
    let other = d.url.replace("127.0.0.1", "localhost");
    for name in [&d.fingerprint.to_lowercase(), &d.url] {
        d.add(&site).ok();
        d.add_from(&site, &other).ok();
        site.run(&format!("trust remove {name}")).gives(0, &format!("Removed {}", d.fingerprint));
        site.run("verify d.txt").gives(2, "no authority is trusted");
        site.run(&format!("verify d.txt --server {other}")).gives(2, "no authority is trusted");
        site.run(&format!("trust remove {name}")).gives(2, "neither added nor pinned");
    }
}

#[test]
fn no_pin_begins_to_count_when_an_added_or_a_pinned_authority_goes() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    for meet in [Notary::add, Notary::pin] {
        site.sh("rm -rf home").ok();
        meet(&d, &site).ok();
        e.pin(&site).ok();
        site.run(&format!("trust remove {}", d.fingerprint)).gives(0, "count only with `verify --server URL`");
        site.run("verify e.txt").gives(2, "no authority is trusted");
        site.run(&format!("verify e.txt --server {}", e.url)).ok();
    }
}

#[test]
fn with_nothing_left_a_first_contact_counts_again() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    d.add(&site).ok();
    site.run(&format!("trust remove {}", d.url)).ok();
    e.pin(&site).gives(0, "Pinned the certificate");
    site.run("verify e.txt").ok();
    site.run("verify d.txt").gives(1, "issuer stage");
}

#[test]
fn a_revocation_outlasts_the_removal() {
    let site = Site::empty();
    let d = notary(&site, "d");
    revoke(&site, &d);
    d.add(&site).ok();
    site.run(&format!("trust remove {}", d.url)).ok();
    d.add_from(&site, "old.asc").gives(0, "Added");
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn an_address_goes_alone_and_leaves_its_revocation() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.add(&site).ok();
    revoke(&site, &d);
    // An earlier version updates only the pin.
    site.sh("cp new.asc home/pgp-notary/pins/http*").ok();
    site.run(&format!("trust remove --address-only {}", d.url)).ok();
    assert_eq!(list(&site)[0]["addresses"], serde_json::json!([]));
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn a_damaged_pin_names_its_removal() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.pin(&site).ok();
    site.sh("truncate -s 99 home/pgp-notary/pins/*").ok();
    let way_on = format!("pgp-notary trust remove {}", d.url);
    site.run("verify d.txt").gives(2, &way_on);
    d.pin(&site).gives(2, &way_on);
}

#[test]
fn a_damaged_file_can_be_removed() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.add(&site).ok();
    site.sh("truncate -s 9 home/pgp-notary/{pins,authorities}/*").ok();
    for name in [&d.url, &d.fingerprint] {
        site.run("trust list").gives(0, &format!("trust remove {name}"));
        site.run(&format!("trust remove {name}")).gives(0, "is lost");
    }
    assert_eq!(stored(&site), "");
}
