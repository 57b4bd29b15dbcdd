//! Armor, packets, signatures, the message grammar, and everything that is done with them.
#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;
use tsa_core::evidence::{Covers, Evidence, Verifier};
use tsa_core::input::{self, Limits};
use tsa_core::{certificate::Keyring, inspect, unhashed};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut limits = Limits::default();
    limits.decompressed = 1 << 16;
    let _ = inspect::inspect(data, &limits, 1 << 31);
    only_the_stamped_document_comes_out(data, limits);
    let Ok(read) = input::read(data, &limits) else { return };
    let signatures: Vec<_> = read.signatures().cloned().collect();

    let mut copy = Vec::new();
    input::rewrite(data, &mut copy, &limits, Clone::clone).expect("what is read can be rewritten");
    if let Ok(again) = input::read(&copy[..], &limits) {
        assert!(again.signatures().eq(&signatures), "rewriting changed the signatures");
    }
    if let Ok(merged) = unhashed::merge(&signatures) {
        assert_eq!(merged[0].confirmation_subject(), signatures[0].confirmation_subject());
    }
    let _ = unhashed::embed(&signatures[0], &signatures[signatures.len() - 1]);

    let mut verifier = Verifier::new(Keyring::default(), 1 << 31);
    verifier.limits = limits;
    verifier.signature_only = data.len().is_multiple_of(2);
    let evidence: Vec<_> = Evidence::read_within("", data.to_vec(), &limits).into_iter().collect();
    assert!(!verifier.verify(data, &evidence).is_ok_and(|verdict| verdict.valid), "valid with no trusted key");
});

static AUTHORITY: LazyLock<Keyring> =
    LazyLock::new(|| Keyring::read(include_bytes!("../../vectors/v4/authority.asc")).expect("it is a certificate"));

fn only_the_stamped_document_comes_out(data: &[u8], limits: Limits) {
    let mut verifier = Verifier::new(AUTHORITY.clone(), 1 << 31);
    verifier.limits = limits;
    let mut covered = Vec::new();
    let verdict = verifier.verify_and_extract(Cursor::new(data), &[], &mut covered);
    if verdict.is_ok_and(|verdict| verdict.covers == Some(Covers::File)) {
        assert_eq!(covered, include_bytes!("../../vectors/v4/document.txt"));
    }
}
