//! Signatures and Merkle proofs that others made. `PGP_NOTARY_CORPUS` names their folder.

use crate::*;
use base64::prelude::*;
use serde_json::Value;
use std::path::PathBuf;
use tsa_core::log::{Hash, tree};

fn corpus() -> PathBuf {
    std::env::var("PGP_NOTARY_CORPUS").expect("PGP_NOTARY_CORPUS is not set").into()
}

#[test]
#[ignore = "needs the corpus"]
fn every_signature_is_confirmed_over_the_independent_digest() {
    let site = Site::new("");
    let server = site.serve("");
    let table = std::fs::read_to_string(corpus().join("CONFIRMATION-DIGESTS.tsv")).unwrap();
    for row in table.lines().skip(1) {
        let [file, position, version, digest] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let (path, position) = (corpus().join(file), position.parse::<u64>().unwrap());
        let first = server.post("/v1/confirmations", std::fs::read(&path).unwrap()).index();
        let found = server.get(&format!("/v1/entries?digest=sha256:{digest}&after={}", first - 1)).json(200);
        assert_eq!(found["entries"][0]["index"], first + position, "{file}");
        site.sh(&format!(
            "rm -f out; pgp-notary confirm {0} -o out; pgp-notary verify {0} -e out --subject signatures",
            path.display()
        ))
        .ok();
        let embedded = site.sh(&format!(
            "rm out; pgp-notary confirm {} --embed -o out; pgp-notary verify out --subject signatures",
            path.display()
        ));
        if version == "3" {
            embedded.gives(2, "version 3")
        } else {
            embedded.gives(0, "good confirmation")
        };
    }
    assert_eq!(table.lines().count(), 22);
}

#[test]
#[ignore = "needs the corpus"]
fn every_signature_gives_its_stated_cryptographic_result() {
    let site = Site::empty();
    // This certificate is damaged after its first user ID, where a revocation could have stood.
    let damaged = corpus().join("dkgpg-0x40/cert.pgp");
    site.run(&format!("verify doc --signature-only --signer {}", damaged.display())).gives(2, "damaged");
    site.write("sound.pgp", &std::fs::read(damaged).unwrap()[..551]);
    site.set("SOUND", site.path("sound.pgp").display());
    // For each signature: the mathematics, and the rule that it breaks.
    let cases = [
        ("rfc9580-v4-ed25519legacy", "data -e sig.asc", "good no-binding"),
        ("rfc9580-v6", "cleartext.asc", "good -"),
        ("rfc9580-v6", "inline.asc", "good -"),
        ("v3-dsa-detached", "data -e sig.pgp", "good policy"),
        ("v3-rsa-cleartext", "cleartext.asc", "good policy"),
        ("ecdsa-p384-inline", "inline.pgp", "good -"),
        ("nested-ops-notarized", "inline.pgp", "good -, bad mismatch"),
        ("dkgpg-0x40", "/dev/null -e sig.asc --signer $SOUND", "good embedding"),
        ("dkgpg-0x40", "cert.pgp -e sig.asc --signer $SOUND", "bad mismatch"),
        ("v5-rsa-detached", "data -e sig.pgp", "- unsupported"),
        ("rsa-text-detached", "data -e sig.pgp", "good -"),
        ("eddsa-short-mpi", "inline.pgp", "good -"),
        ("gnupg-two-signers", "data -e sig.asc", "good -, good -"),
        ("gnupg-two-signers", "inline-compressed.pgp", "good -, good -"),
        ("v6-ed448-cleartext", "cleartext.asc", "good -"),
        ("git-tag", "tag", "good -"),
        ("git-tag", "tag-brainpool", "good -"),
        ("git-commit", "commit --signer ../rfc9580-v6/cert.asc", "- unknown-issuer"),
        (
            "v6-mldsa65",
            "data -e sig.asc",
            if sequoia_openpgp::types::PublicKeyAlgorithm::from(30).is_supported() {
                "good -"
            } else {
                "- unsupported"
            },
        ),
    ];
    let judge = |(folder, arguments, _): &(&'static str, &'static str, &str)| {
        let outcome = site.sh(&format!("cd {}; pgp-notary verify {arguments} $(find . -name 'cert*' -not -size 1127c -printf '--signer %p ') --signature-only --json", corpus().join(folder).display()));
        let verdict: Value = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:#?}"));
        let word = |value: &Value| value.as_str().unwrap_or("-").to_string();
        let results: Vec<_> = verdict["results"]
            .as_array()
            .unwrap()
            .iter()
            .map(|result| format!("{} {}", word(&result["cryptographic"]), word(&result["rule"])))
            .collect();
        assert_eq!(outcome.status, i32::from(!results.contains(&"good -".into())), "{outcome:#?}");
        results.join(", ")
    };
    let wrong: Vec<_> = cases.iter().map(|case| (case, judge(case))).filter(|(case, found)| case.2 != found).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
#[ignore = "needs the corpus"]
fn every_merkle_vector_gives_its_stated_result() {
    let files = Site::empty().sh(&format!("find {} -name '*.json'", corpus().join("rfc6962").display())).ok();
    for file in files.lines() {
        let vector: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        let octets = |value: &Value| BASE64_STANDARD.decode(value.as_str().unwrap_or_default()).unwrap();
        let number = |name: &str| vector[name].as_u64().unwrap();
        let hash = |value: &Value| Hash::try_from(octets(value)).ok();
        let good = || {
            let proof: Vec<_> = vector["proof"].as_array().into_iter().flatten().map(hash).collect::<Option<_>>()?;
            if vector["leafIdx"].is_u64() {
                return Some(tree::verify_inclusion(
                    &hash(&vector["leafHash"])?,
                    number("leafIdx"),
                    number("treeSize"),
                    &proof,
                    &hash(&vector["root"])?,
                ));
            }
            // Vectors for trees of one size use short words as roots, which are only compared.
            let root = |name: &str| {
                if number("size1") == number("size2") {
                    Some(tree::leaf_hash(&octets(&vector[name])))
                } else {
                    hash(&vector[name])
                }
            };
            Some(tree::verify_consistency(
                (number("size1"), &root("root1")?),
                (number("size2"), &root("root2")?),
                &proof,
            ))
        };
        assert_eq!(good() != Some(true), vector["wantErr"] == true, "{file}");
    }
    assert_eq!(files.lines().count(), 196);
}
