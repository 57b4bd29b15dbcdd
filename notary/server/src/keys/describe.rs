//! The certificate's timestamping keys, as `/v1/info` and `key list` show them.

use pgp_notary_api::info::{self, KeyState};
use pgp_notary_card::Material;
use tsa_core::certificate::{Key, Keyring, PublicKey, Revocation};
use tsa_core::codes::Type;
use tsa_core::time::rfc3339;

pub fn describe(keyring: &Keyring, second: u64) -> impl Iterator<Item = info::Key> {
    keyring.keys().filter(|key| !key.is_primary()).map(move |key| info::Key {
        fingerprint: key.fingerprint(),
        algorithm: algorithm(key.public()),
        state: state(key, second),
        valid_from: rfc3339(key.valid_from()),
        expires: key.expires().map(rfc3339),
    })
}

fn state(key: Key<'_>, second: u64) -> KeyState {
    let revocations = [key.revocation(), key.certificate().primary().revocation()];
    if revocations.contains(&Some(Revocation::Hard)) {
        return KeyState::Revoked;
    }
    if revocations.iter().any(Option::is_some) {
        return KeyState::Retired;
    }
    match key.usable(Type::TIMESTAMP, second).map_err(|failure| failure.rule) {
        Ok(()) => KeyState::Active,
        Err("key-expired") => KeyState::Expired,
        Err("key-not-yet-valid") => KeyState::Pending,
        Err(_) => KeyState::Invalid,
    }
}

pub(super) fn algorithm(key: &PublicKey) -> String {
    match Material::of(key) {
        Some(Material::Ed25519(_)) => "ed25519".into(),
        Some(Material::Ecdsa(curve, _)) => format!("p{}", curve.bits().unwrap_or(0)),
        Some(Material::Rsa(modulus, _)) => format!("rsa{}", modulus.bits()),
        _ => key.pk_algo().to_string(),
    }
}
