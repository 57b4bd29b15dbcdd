//! Telling apart the roots that an authority has had for its RFC 3161 keys, and reading their CRLs.

use tsa_core::x509::{Certificate, Crl, Reason};

/// How many digits of its key's fingerprint end a certificate's name.
pub const DIGITS_IN_NAME: usize = 8;

/// The digits that end the root's name.
pub fn id(root: &Certificate) -> String {
    root.key_fingerprint().chars().take(DIGITS_IN_NAME).collect()
}

/// Where its CRL is served, also when another root has followed it.
pub fn crl_path(root: &Certificate) -> String {
    format!("/v1/rfc3161/crl?root={}", id(root))
}

/// Whether the issuer of the chain's leaf says in `crl` that all the leaf's tokens are void.
pub fn voids(crl: &Crl, chain: &[Certificate]) -> bool {
    let [leaf, issuer, ..] = chain else { return false };
    let mut entries = crl.entries().iter().filter(|entry| entry.serial == leaf.serial());
    entries.any(|entry| !entry.reason.is_some_and(Reason::spares_earlier_tokens)) && crl.is_issued_by(issuer)
}
