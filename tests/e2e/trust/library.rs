//! The same, for programs.

use super::*;
use pgp_notary_client::{Change, Config, Error, ErrorKind, Standing};

fn config(site: &Site) -> Config {
    Config::new().home(site.path("home/pgp-notary"))
}

#[test]
fn a_program_adds_lists_updates_and_removes() {
    let site = Site::empty();
    let (d, config) = (notary(&site, "d"), config(&site));
    assert!(config.add_authority(&d.url, &d.fingerprint).unwrap().is_new);
    assert!(config.verify(site.path("d.txt")).unwrap().valid);
    let [known] = &config.list_authorities().unwrap()[..] else { panic!() };
    assert!(known.is_added && known.counts);

    let key = revoke(&site, &d);
    let updates = config.update_authorities().unwrap();
    assert!(updates.failures.is_empty(), "{updates:?}");
    assert_eq!(updates.updated[0].changes, [Change::Revoked(key)]);
    assert!(!config.verify(site.path("d.txt")).unwrap().valid);

    assert_eq!(config.remove_authority(&d.url).unwrap().fingerprint, Some(d.fingerprint));
    assert!(matches!(config.authorities(), Err(Error::NoAuthority)));
}

#[test]
fn a_mismatch_is_an_error_of_the_kind_invalid() {
    let site = Site::new("");
    let error = config(&site).add_authority_file(site.path("d/certificate.asc"), &"AB".repeat(20)).unwrap_err();
    assert!(matches!(error, Error::OtherFingerprint { .. }) && error.kind() == ErrorKind::Invalid, "{error}");
}

#[test]
fn a_client_tells_how_its_authority_is_known() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    let client = config(&site).server(&d.url).connect().unwrap();
    assert_eq!(client.standing().unwrap(), Standing::Unknown);
    client.pin().unwrap();
    assert_eq!(client.standing().unwrap(), Standing::Pinned);
    e.add(&site).ok();
    assert_eq!(client.standing().unwrap(), Standing::PinnedForItsServer);
    d.add(&site).ok();
    assert_eq!(client.standing().unwrap(), Standing::Trusted);
}

#[test]
fn an_added_authority_does_not_make_a_first_contact_look_pinned() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    d.add(&site).ok();
    let stranger = config(&site).server(&e.url);
    assert!(matches!(stranger.authorities(), Err(Error::NoAuthority)));
    assert!(stranger.verify(site.path("d.txt")).unwrap().valid);
}
