//! Notes and cosignatures that others made. `PGP_NOTARY_SAMPLES` names the folder that holds `witness/`.

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::prelude::*;
use pgp_notary_tests::{Cosigner, Site};
use std::path::PathBuf;
use tsa_core::log::{KeyType, Line, Note, VerifierKey};

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var("PGP_NOTARY_SAMPLES").expect("PGP_NOTARY_SAMPLES is not set"))
        .join("witness")
        .join(name)
}

fn text(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

fn key(name: &str) -> VerifierKey {
    VerifierKey::parse(text(name).trim()).unwrap()
}

#[test]
#[ignore = "make test-corpus"]
fn each_cosignature_verifies_under_its_own_key_alone() {
    let names = ["witness", "mirror", "witness2"];
    for name in names {
        let note = Note::parse(&text(&format!("cosignature/{name}.checkpoint"))).unwrap();
        for other in names {
            let key = key(&format!("cosignature/{other}.vkey"));
            let good = note.lines().iter().filter(|line| key.verify(&note, line) > Some(0)).count();
            assert_eq!(good, usize::from(name == other), "{name} under {other}");
        }
    }
}

/// Its makers' parser passes over a key's ID, and the one in this key is not what tlog-cosignature defines.
#[test]
#[ignore = "make test-corpus"]
fn a_post_quantum_key_is_held_to_its_id() {
    let given = text("cosignature/mldsa44.vkey");
    assert!(VerifierKey::parse(given.trim()).unwrap_err().reason.contains("ID does not fit"));
    let [name, _, encoded] = given.trim().splitn(3, '+').collect::<Vec<_>>()[..] else { panic!("{given}") };
    let right = Cosigner::vkey(name, &BASE64_STANDARD.decode(encoded).unwrap());
    let key = VerifierKey::parse(&right).unwrap();
    assert_eq!((key.typ(), key.label().as_str()), (KeyType::MlDsa44Cosignature, "test+31236897"));
}

#[test]
#[ignore = "make test-corpus"]
fn the_specifications_examples_are_read() {
    let report = Site::empty().run(&format!("inspect {} --json", path("spec/cosigned.checkpoint").display())).stdout;
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["items"][0]["items"][0]["facts"]["time"], tsa_core::time::rfc3339(1_679_315_147));
    let request = text("spec/add-checkpoint.request");
    assert_eq!(Note::parse(request.split_once("\n\n").unwrap().1).unwrap().checkpoint().size, 20_852_163);
}

/// It is no checkpoint, which is all that we verify, so aws-lc checks it with the key and the line as we read them.
#[test]
#[ignore = "make test-corpus"]
fn the_specifications_note_verifies_under_its_key() {
    let (key, note) = (key("spec/note.vkey"), text("spec/note.txt"));
    let (message, line) = note.split_at(note.rfind("\n—").unwrap());
    assert!(key.is_named_by(&Line::parse(line.trim()).unwrap()));
    let signature = BASE64_STANDARD.decode(line.trim().rsplit(' ').next().unwrap()).unwrap();
    UnparsedPublicKey::new(&ED25519, key.public()).verify(message.as_bytes(), &signature[4..]).unwrap();
}

#[test]
#[ignore = "make test-corpus"]
fn a_receipt_that_two_other_witnesses_cosigned_meets_its_policy() {
    let site = Site::empty();
    site.sh(&format!("cp {}/* .", path("ours").display())).ok();
    let verdict = site.run("verify d3 -e cosigned.tlog-proof --policy two-of-two.policy --json").json();
    assert_eq!(verdict["time"], tsa_core::time::rfc3339(1_797_868_936));
    assert_eq!(verdict["results"][0]["witnesses"].as_array().unwrap().len(), 3);
    site.run("verify d3 -e cosigned.tlog-proof --cert certificate.asc").gives(0, "good receipt");
}
