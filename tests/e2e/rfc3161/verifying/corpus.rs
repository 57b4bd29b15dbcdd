//! Tokens of other authorities. `PGP_NOTARY_SAMPLES` names the folder that holds `rfc3161/`.

use super::pki::assert_refused;
use crate::*;
use serde_json::Value;
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::rfc3161::Token;
use tsa_core::x509::Bundle;

enum Trusted {
    File(&'static str),
    /// The top of the chain that the token holds, where the samples lack the root.
    OwnTop,
}

enum Wanted {
    Time(&'static str),
    Failure { rule: &'static str, words: &'static str },
}

use Trusted::{File, OwnTop};
use Wanted::{Failure, Time};

const SIGSTORE: Trusted = File("sigstore-staging-chain.pem");
const FREETSA: Trusted = File("freetsa-chain.pem");
const SHA1: Wanted = Failure { rule: "policy", words: "SHA1" };

/// Each token, with its document if that is known.
const SAMPLES: &[(&str, Option<&str>, Trusted, Wanted)] = &[
    ("apple.tst", Some("apple.bin"), OwnTop, SHA1),
    ("comodo-sectigo.tsr", None, FREETSA, Failure { rule: "unknown-issuer", words: "neither in the token" }),
    ("d-trust.tst", None, OwnTop, Time("2018-05-23T13:18:29Z")),
    ("digicert-unsorted-attrs.tst", Some("digicert-unsorted-attrs.txt"), OwnTop, Time("2018-07-17T16:17:21Z")),
    ("freetsa-ess-v1.tsr", None, FREETSA, Time("2024-04-09T05:29:39Z")),
    ("freetsa.tst", Some("freetsa.txt"), FREETSA, SHA1),
    ("globalsign.tsr", Some("notation.txt"), File("globalsign-root.pem"), Time("2021-09-18T11:54:34Z")),
    ("identrust.tsr", Some("hello.txt"), File("identrust-root.pem"), Time("2025-03-11T08:52:08Z")),
    ("microsoft.tst", None, OwnTop, Failure { rule: "extended-key-usage", words: "not critical" }),
    ("rejection.tsr", Some("hello.txt"), FREETSA, Failure { rule: "rejected", words: "badAlg" }),
    ("sigstore-staging-no-cert.tsr", Some("hello.txt"), SIGSTORE, Time("2025-06-18T08:13:02Z")),
    ("sigstore-staging.tsr", Some("hello.txt"), SIGSTORE, Time("2025-05-09T11:58:55Z")),
];

fn samples() -> PathBuf {
    PathBuf::from(std::env::var("PGP_NOTARY_SAMPLES").expect("PGP_NOTARY_SAMPLES is not set")).join("rfc3161")
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(samples().join(name)).unwrap()
}

fn trusted_pem(trusted: &Trusted, token: &str) -> Vec<u8> {
    match trusted {
        File(name) => sample(name),
        OwnTop => {
            let token = Token::read(&sample(token)).unwrap();
            token.certificates().iter().flat_map(|certificate| certificate.to_pem().into_bytes()).collect()
        }
    }
}

/// Without the document, the token's own imprint stands in for it.
fn verdict_on_imprint(name: &str, trusted: &[u8]) -> Value {
    let mut verifier = Verifier::new(Keyring::default(), tsa_core::time::seconds(std::time::SystemTime::now()));
    verifier.x509.add_bundle(Bundle::read(trusted).unwrap());
    let imprint = Token::read(&sample(name)).unwrap().imprint().unwrap();
    serde_json::json!(verifier.verify_digest(&imprint, &[Evidence::read(name, sample(name)).unwrap()]))
}

#[test]
#[ignore = "needs the samples"]
fn each_token_of_another_authority_gets_its_result() {
    let site = Site::empty();
    for (name, document, trusted, wanted) in SAMPLES {
        println!("{name}");
        site.write("trusted.pem", trusted_pem(trusted, name));
        let verdict = match document {
            Some(document) => {
                site.write("doc", sample(document));
                site.write("doc.tsr", sample(name));
                serde_json::from_str(&site.run("verify doc --cert trusted.pem --json").stdout).unwrap()
            }
            None => verdict_on_imprint(name, &site.read("trusted.pem")),
        };
        match wanted {
            Time(time) => assert!(verdict["valid"] == true && verdict["time"] == *time, "{verdict:#}"),
            Failure { rule, words } => assert_refused(&verdict, rule, words),
        }
        if matches!(wanted, Failure { rule: "policy" | "extended-key-usage", .. }) {
            assert_eq!(verdict["results"][0]["cryptographic"], "good");
        }
    }
}

#[test]
#[ignore = "needs the samples"]
fn no_sample_token_is_left_out() {
    let names = samples().read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut tokens: Vec<_> = names.filter(|name| name.ends_with(".tsr") || name.ends_with(".tst")).collect();
    tokens.sort();
    assert_eq!(tokens, SAMPLES.iter().map(|(name, ..)| *name).collect::<Vec<_>>());
}
