//! Archives through the library.

use super::*;
use pgp_notary_client::archive::{Advice, Archive, Method, Outcome, Reason, State};
use pgp_notary_client::{Config, Progress};
use std::sync::{Arc, Mutex};

#[test]
fn a_program_stamps_and_verifies_a_folder() {
    let (site, server) = archive();
    let heard = Arc::new(Mutex::new(None));
    let last = heard.clone();
    let config = Config::new().server(&server.url).home(site.path("home/pgp-notary")).on_progress(move |progress| {
        if let Progress::Files { done, total, bytes, .. } = progress {
            *last.lock().unwrap() = Some((done, total, bytes));
        }
    });
    let archive = Archive::new().path(site.path("a")).exclude("two").evidence_dir(site.path("e"));
    let mut client = config.connect().unwrap();
    assert_eq!(client.stamp_archive(&archive, Method::default(), |_, _| {}).unwrap().new, 2);
    assert_eq!(*heard.lock().unwrap(), Some((2, 2, 4)));
    client.pin().unwrap();

    site.write("a/one", "1\r\n");
    let mut found = Vec::new();
    let verifier = config.verifier().unwrap();
    let counts =
        config.verify_archive(&archive, &verifier, |checked| found.push((checked.state, checked.advice))).unwrap();
    assert_eq!(found, [(State::Changed, vec![Advice::LineEnds]), (State::Good, vec![])]);
    assert!(!counts.are_all_good());

    let mut changed = Vec::new();
    let each = |file: &std::path::Path, outcome| {
        if let Outcome::Stamped { reason: Reason::Changed, evidence, .. } = outcome {
            changed.push((file.to_path_buf(), evidence));
        }
    };
    client.stamp_archive(&archive, Method::default(), each).unwrap();
    assert_eq!(changed, [(site.path("a/one"), site.path("e/one.tlog-proof.2"))]);
    site.run("verify a --exclude two --evidence-dir e").gives(0, "2 good");
}

#[test]
fn a_program_finds_the_receipt_that_fits() {
    let (site, _server) = stamped();
    site.sh("echo new >a/one; pgp-notary stamp a").ok();
    let verdict = Config::new().home(site.path("home/pgp-notary")).verify(site.path("a/one")).unwrap();
    assert!(verdict.valid && verdict.results.len() == 1, "{verdict:?}");
}
