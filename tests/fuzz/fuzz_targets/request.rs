//! RFC 3161 requests, as the server reads them.
#![no_main]
#![allow(dead_code, reason = "the server's files hold more than the reader")]

#[path = "../../../notary/server/src/rfc3161/encode.rs"]
mod encode;
#[path = "../../../notary/server/src/rfc3161/oid.rs"]
mod oid;
#[expect(clippy::enum_variant_names, reason = "they are the RFC's names")]
#[path = "../../../notary/server/src/rfc3161/rejection.rs"]
mod rejection;
#[path = "../../../notary/server/src/rfc3161/request.rs"]
mod request;
#[path = "../../../notary/server/src/rfc3161/sigstore.rs"]
mod sigstore;

use request::Request;
use tsa_core::digest::Digest;

const JSON: &[u8] = br#"{"hashAlgorithm":"sha256","artifactHash":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=","#;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check(data);
    // The fields after the imprint, which a fuzzer would seldom reach by itself.
    check(&encode::sequence(&[&[2, 1, 1], &request::imprint(&Digest::of(b"")), data]));
    check(&[JSON, br#""nonce":"#, data, b"}"].concat());
    check(&[JSON, br#""tsaPolicyOID":""#, data, br#""}"#].concat());
});

fn check(body: &[u8]) {
    let request = match Request::parse(body) {
        Ok(request) => request,
        Err(rejection) => return assert!(rejection.to_der().len() < 2000),
    };
    let policy = request.policy.as_ref().map(oid::Oid::to_der).unwrap_or_default();
    let echoed = [&request.imprint[..], &policy, request.nonce.as_deref().unwrap_or_default()].concat();
    assert!(echoed.len() < 300 && request.imprint.ends_with(request.digest.as_bytes()));
    if body.starts_with(&[encode::SEQUENCE]) {
        assert!(body.windows(echoed.len()).any(|part| part == echoed));
    }
    let again = Request::parse(&encode::sequence(&[&[2, 1, 1], &echoed])).unwrap();
    assert_eq!((again.digest, again.policy, again.nonce), (request.digest, request.policy, request.nonce));
}
