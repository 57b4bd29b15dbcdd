//! A token among other evidence, in the commands and in the library.

use super::pki::*;
use crate::*;
use pgp_notary_client::Config;
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::evidence::{Covers, Evidence, Kind};
use tsa_core::x509::{Bundle, Trust};

#[test]
fn a_token_is_found_beside_its_file_and_dates_no_other() {
    let pki = Pki::new();
    let verdict = pki.accepts("--cert root.pem");
    let key = pki.sh("openssl pkey -in tsa.key -pubout -outform DER | sha256sum | cut -c-64 | tr a-f A-F").ok();
    let result = &verdict["results"][0];
    assert!(result["signer"] == key.trim() && result["user_id"] == "CN=tsa" && result["source"] == "doc.tst");
    pki.sh("openssl ts -reply -token_in -in doc.tst -out doc.tsr; rm doc.tst").ok();
    pki.run("verify doc --cert root.pem").gives(0, "Valid: doc existed by 2021-06-01T12:00:00Z");
    pki.write("doc", "a documenT\n");
    pki.refuses("--cert root.pem", "mismatch", "for another file");
}

#[test]
fn a_token_over_a_signature_file_dates_the_authors_signature() {
    let pki = Pki::new();
    pki.sh("gpg --faked-system-time 20210101T000000! --batch --passphrase '' --quick-gen-key alice@example.org ed25519 sign 1y
        gpg --faked-system-time 20210102T000000! --detach-sign doc; gpg --export alice >alice.pgp")
        .ok();
    let stamp = |time| {
        pki.state("doc.sig", time, "");
        pki.sign("tsa", "");
        pki.sh("mv doc.tst doc.sig.tst").ok();
    };
    stamp(TIME);
    let verdict = pki.run("verify doc --cert root.pem --signer alice.pgp --json").json();
    assert_eq!(verdict["signed_by"], "2021-06-01T12:00:00Z");
    pki.run("verify doc --cert root.pem -e doc.sig -e doc.sig.tst").gives(1, "dates a signature, not the file");
    pki.run("verify doc.sig --cert root.pem").gives(0, "doc.sig existed by");
    // The author's key has just expired.
    stamp("20220101000000Z");
    pki.run("verify doc --cert root.pem --signer alice.pgp").gives(1, "key-expired");
}

#[test]
fn a_token_gives_itself_no_time() {
    let pki = Pki::new();
    pki.sh("cp doc.tst alone.tst; pgp-notary verify alone.tst --cert root.pem").gives(2, "it is an RFC 3161 token");
    pki.sh("openssl ts -reply -token_in -in doc.tst -out reply; pgp-notary verify doc --cert reply")
        .gives(2, "it is an RFC 3161 token");
    pki.run("verify doc.tst -e doc.tst --cert root.pem").gives(1, "for another file");
    pki.sh("cat doc doc.tst >both; pgp-notary verify both -e doc.tst --cert root.pem").gives(1, "for another file");
}

#[test]
fn the_library_verifies_a_token_for_a_file_or_a_digest() {
    let pki = Pki::new();
    let mut trust = Trust::default();
    trust.add_bundle(Bundle::read(&pki.read("root.pem")).unwrap());
    let config = Config::new().home(pki.path("home")).trust_x509(trust);
    let verdict = config.verify(pki.path("doc")).unwrap();
    assert!(verdict.valid && verdict.covers == Some(Covers::File) && verdict.results[0].kind == Kind::Token);

    let verifier = config.verifier().unwrap();
    let evidence = [Evidence::read("token", pki.read("doc.tst")).unwrap()];
    let doc = pki.read("doc");
    assert_eq!(verifier.verify_digest(&Digest::of(&doc), &evidence).time, verdict.time);
    for (digest, rule) in [(Digest::of(b""), "mismatch"), (Algorithm::Sha512.hash(&doc[..]).unwrap(), "needs-document")]
    {
        assert_eq!(verifier.verify_digest(&digest, &evidence).results[0].failure.as_ref().unwrap().rule, rule);
    }
}

#[test]
fn inspect_explains_a_token_a_certificate_and_a_crl() {
    let pki = Pki::new();
    let token = &pki.run("inspect doc.tst --json").json()["items"][0];
    assert_eq!(token["facts"]["imprint"], sha256(pki.read("doc")));
    assert_eq!(token["facts"]["policy"], "2.25.329800735698586629295641978511506172918");
    assert!(token["facts"]["serial"] == "7" && token["items"][0]["facts"]["role"] == "timestamping", "{token}");

    pki.revoke("root", "tsa", "210701000000Z,superseded");
    let items = &pki.sh("cat root.pem root.crl | pgp-notary inspect - --json").json()["items"];
    assert!(items[0]["facts"]["role"] == "CA" && items[1]["items"][0]["facts"]["reason"] == "superseded", "{items}");

    pki.spoil_signature("doc.tst");
    pki.run("inspect doc.tst").gives(1, "does not verify");
    pki.sign("tsa", "-nocerts");
    pki.run("inspect doc.tst").gives(0, "its signature is not checked");
}
