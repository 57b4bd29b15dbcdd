//! Certificates and what is asked of their keys.
#![no_main]

use tsa_core::{certificate::Keyring, codes::Type, log::LogKey};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(keyring) = Keyring::read(data) else { return };
    for key in keyring.keys() {
        let _ = (key.usable(Type::TIMESTAMP, 1 << 31), key.expires(), key.revocation(), LogKey::of(key));
    }
    for certificate in keyring.certificates() {
        let again = Keyring::read(certificate.to_armor().as_bytes()).expect("what is written can be read");
        assert!(again.keys().map(|key| key.fingerprint()).eq(certificate.keys().map(|key| key.fingerprint())));
    }
});
