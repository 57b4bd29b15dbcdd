//! The client library's calls.

use super::*;
use pgp_notary_client::archive::{Archive, Method};
use pgp_notary_client::{Config, Error, ErrorKind};
use std::time::Duration;
use tsa_core::digest::Digest;
use tsa_core::log::Policy;

fn config(site: &Site, server: &Server) -> Config {
    Config::new().server(&server.url).home(site.path("library"))
}

fn demanding(site: &Site, server: &Server) -> Config {
    config(site, server).policy(Policy::parse(&site.read("policy")).unwrap())
}

#[test]
fn under_a_policy_a_stamp_has_the_time_that_verifying_gives() {
    let (site, server, witness) = witnessed();
    witness.memory().skew = 30;
    let stamp = demanding(&site, &server).connect().unwrap().stamp_file(site.path("doc")).unwrap();
    let verdict = demanding(&site, &server).verify(site.path("doc")).unwrap();
    assert!(stamp.is_witnessed && verdict.results[0].claimed_time < verdict.time);
    assert_eq!(verdict.time, Some(stamp.time));
}

#[test]
fn the_error_of_a_policy_holds_the_plain_receipts() {
    let (site, server, witness) = witnessed();
    witness.go_down();
    let mut client = demanding(&site, &server).max_wait(Duration::ZERO).connect().unwrap();
    let error = client.stamp(&[Digest::of(b"1"), Digest::of(b"2")]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    let Error::OnlyPlain { stamps, .. } = error else { panic!("{error}") };
    assert_eq!(stamps.iter().map(|stamp| stamp.is_witnessed).collect::<Vec<_>>(), [false, false]);
}

#[test]
fn a_client_gets_witnessed_receipts_again_after_an_outage() {
    let (site, server, witness) = witnessed();
    witness.go_down();
    let mut client = config(&site, &server).max_wait(Duration::from_secs(5)).connect().unwrap();
    let mut is_witnessed = || client.stamp(&[Digest::of(b"1")]).unwrap()[0].is_witnessed;
    assert!(!is_witnessed());
    witness.behave();
    eventually("a receipt is witnessed", || {
        await_quorum(&server);
        is_witnessed()
    });
}

#[test]
fn an_archive_of_timestamps_is_refused_under_a_policy() {
    let (site, server, _witness) = witnessed();
    let mut client = demanding(&site, &server).connect().unwrap();
    let outcome = client.stamp_archive(&Archive::new().path(site.path("doc")), Method::Timestamps, |_, _| {});
    assert!(matches!(outcome, Err(Error::NeedsReceipts)));
}
