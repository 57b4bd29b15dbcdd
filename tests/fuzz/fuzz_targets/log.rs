//! Receipts, checkpoints, log keys, policies, leaves, tile paths, entry bundles, digests and requests to a witness.
#![no_main]

#[path = "../../../notary/server/src/witness/request.rs"]
mod request;

use tsa_core::log::{Auditor, Leaf, LogKey, Note, Policy, Receipt, SignedCheckpoint, VerifierKey, tile, tree};
use tsa_core::{certificate::Keyring, digest::Digest};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let nobody = Keyring::default();
    if let Ok(receipt) = Receipt::parse(data) {
        assert!(receipt.verify(&nobody, 1 << 31).is_err(), "valid with no trusted key");
        if let Ok(note) = SignedCheckpoint::parse(&receipt.checkpoint) {
            let new = note.checkpoint();
            tree::verify_consistency((receipt.index, &new.root), (new.size, &new.root), &receipt.path);
        }
    }
    if let Ok(leaf) = Leaf::parse(data) {
        assert_eq!(leaf.to_bytes(), data);
    }
    let mut auditor = Auditor::new(&nobody);
    for leaf in tile::split_bundle(data).unwrap_or_default() {
        let _ = auditor.entry(leaf, 1 << 31, |_, _, _| {});
    }
    // With a first line, a receipt's or a checkpoint's bytes come near to a request.
    for body in [data, &[b"old 1\n", data].concat(), &[b"old 0\n\n", data].concat()] {
        if let Ok(request) = request::Request::parse(body) {
            assert_eq!(request::Request::parse(request.to_string().as_bytes()), Ok(request));
        }
    }
    let text = String::from_utf8_lossy(data);
    let _ = (SignedCheckpoint::parse(&text), LogKey::parse(&text), text.parse::<Digest>());
    if let Ok(key) = VerifierKey::parse(&text) {
        assert!(key.to_string().eq_ignore_ascii_case(&text));
    }
    // A policy, and after a form feed a note.
    let (policy, note) = text.split_once('\x0c').unwrap_or((&text, &text));
    if let (Ok(policy), Ok(note)) = (Policy::parse(policy.as_bytes()), Note::parse(note)) {
        let _ = policy.check(&note, 1 << 31);
    }
    if let Some(tile) = tile::Tile::parse(&text) {
        assert_eq!(tile.path(), text);
        let _ = (tile.range(), tile.exists_in(u64::MAX >> 1));
    }
});
