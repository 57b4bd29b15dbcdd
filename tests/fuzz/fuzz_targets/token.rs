//! RFC 3161 tokens, X.509 certificates and CRLs, read and then judged.
#![no_main]

use tsa_core::input::Limits;
use tsa_core::rfc3161::Token;
use tsa_core::x509::{Bundle, Trust};

const ROOT: &[u8] = include_bytes!("../../vectors/rfc3161/root.der");
const TOKEN: &[u8] = include_bytes!("../../vectors/rfc3161/token.tsr");
const NOW: u64 = 1 << 31;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let good = Token::read(TOKEN).expect("the vector is a token");
    let mut trust = Trust::default();
    trust.add_bundle(Bundle::read(ROOT).expect("the vector is a root"));

    if let Ok(token) = Token::read(data) {
        if token.verify(&trust, NOW).is_ok() {
            assert!((token.imprint(), token.time()) == (good.imprint(), good.time()), "the root vouches for one token");
        }
        for certificate in token.certificates() {
            trust.add_anchor(certificate.clone());
            let _ = trust.check(certificate, &[], token.time(), NOW);
        }
    }
    if let Ok(bundle) = Bundle::read(data) {
        for certificate in &bundle.certificates {
            let again = Bundle::read(certificate.to_pem().as_bytes()).expect("what is written can be read");
            assert_eq!(again.certificates.first(), Some(certificate));
        }
        trust = Trust::default();
        if bundle.certificates.is_empty() {
            trust.add_bundle(Bundle::read(ROOT).expect("the vector is a root"));
        }
        trust.add_bundle(bundle);
        let _ = good.verify(&trust, NOW);
    }
    if Token::is_token(data) || Bundle::is_bundle(data) {
        let _ = tsa_core::inspect::inspect(data, &Limits::default(), NOW);
    }
});
