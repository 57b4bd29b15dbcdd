//! Authentication signatures (type 0x08).
//!
//! ```
//! # use tsa_core::{certificate::*, codes::*, sign::Draft};
//! # use sequoia_openpgp::{crypto::Signer, packet::{Key, key::*}, types::Curve};
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let key: Key<SecretParts, UnspecifiedRole> = Key4::generate_ecc(true, Curve::Ed25519)?.into();
//! # let now = tsa_core::time::seconds(key.creation_time());
//! # let mut signer = key.into_keypair()?;
//! # let subject = key_subject(signer.public())?;
//! # let binding = Draft::new(Type::DIRECT_KEY, now)
//! #     .subpacket(subpacket::KEY_FLAGS, &KeyFlags::AUTHENTICATE.to_octets())
//! #     .sign(&mut signer, &subject)?;
//! # let users = Keyring::read(&[key_packet(signer.public(), true)?, binding.to_packet()].concat())?;
//! use tsa_core::authentication::Login;
//!
//! let login = Login::new("example.org", "https");
//! let proof = login.sign(&mut signer, now)?;
//! assert!(login.verify(&proof, &users, now + 5, 120).is_ok());
//! assert!(login.challenge(b"nonce").verify(&proof, &users, now + 5, 120).is_err());
//! # Ok(()) }
//! ```

use crate::certificate::{Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::hash::Hasher;
use crate::notation::{HOSTNAME, SERVICE};
use crate::sign::Draft;
use crate::signature::Signature;
use crate::time::rfc3339;
use crate::verify::{Check, Moment};
use sequoia_openpgp::crypto::{self, Signer};

/// Without it, two version 4 proofs from one second would be the same proof.
const NONCE: &str = "nonce@pgp-notary.invalid";
/// Which of a host's services the proof is for. It is not critical, so other verifiers pass over it.
const AUDIENCE: &str = "login-audience@pgp-notary.invalid";

/// What prover and verifier agree on.
#[derive(Clone, Copy, Debug)]
pub struct Login<'a> {
    hostname: &'a str,
    service: &'a str,
    challenge: &'a [u8],
    audience: &'a [&'a str],
}

/// A good proof.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proof<'a> {
    /// The key that made it.
    pub key: Key<'a>,
    /// The digest that was signed. Record it to refuse a replay: unlike the packet, it stays the
    /// same whatever is changed outside the signed part.
    pub id: Vec<u8>,
}

impl<'a> Login<'a> {
    /// A login with an empty challenge.
    pub fn new(hostname: &'a str, service: &'a str) -> Self {
        Self { hostname, service, challenge: &[], audience: &[] }
    }

    /// The same login with a challenge, which is signed but is not part of the proof.
    pub fn challenge(self, challenge: &'a [u8]) -> Self {
        Self { challenge, ..self }
    }

    /// The same login at one of several services that share a host name, which `names` all stand
    /// for. A proof carries its prover's names, and is refused unless the verifier has each of
    /// them. If either has none, only the host and the service are compared.
    pub fn audience(self, names: &'a [&'a str]) -> Self {
        Self { audience: names, ..self }
    }

    /// Makes a proof.
    pub fn sign(&self, signer: &mut dyn Signer, now: u64) -> sequoia_openpgp::Result<Signature> {
        let mut nonce = [0; 16];
        crypto::random(&mut nonce)?;
        let mut draft = Draft::new(Type::AUTHENTICATION, now)
            .notation(HOSTNAME, self.hostname)
            .notation(SERVICE, self.service)
            .notation(NONCE, &hex::encode(nonce));
        for name in self.audience {
            draft = draft.notation(AUDIENCE, name);
        }
        draft.sign(signer, self.challenge)
    }

    /// Judges a detached proof, which must be dated within `window` seconds of `now`.
    pub fn verify<'k>(
        &self,
        proof: &Signature,
        users: &'k Keyring,
        now: u64,
        window: u64,
    ) -> Result<Proof<'k>, Failure> {
        // Authentication Signatures in OpenPGP, "Authentication Signatures": the challenge is the subject.
        let hasher = Hasher::for_signature(proof)?.chain(self.challenge);
        let checked = Check::new(users, Type::AUTHENTICATION, now, Moment::Now).hashed(proof, hasher.clone());
        let key = checked.and(self.fits(proof, now, window)).outcome?;
        Ok(Proof { key, id: hasher.signed_digest(proof.version(), proof.signed_fields())? })
    }

    /// Judges the proofs that are embedded in `carrier`, and gives the first good one. It says
    /// nothing about the carrier.
    pub fn verify_embedded<'k>(
        &self,
        carrier: &Signature,
        users: &'k Keyring,
        now: u64,
        window: u64,
    ) -> Result<Proof<'k>, Failure> {
        // draft-gallagher-openpgp-signatures-01, section 5.
        require!(
            !carrier.typ().is_embeddable(),
            Structural,
            "embedding",
            "a signature of type {} must not hold an embedded signature",
            carrier.typ()
        );
        let mut last_failure = Stage::Structural.fail("type", "no authentication signature is embedded");
        // Authentication Signatures in OpenPGP, "Placement of the Authentication Signature".
        for inner in carrier.embedded().flatten() {
            if inner.typ() != Type::AUTHENTICATION {
                continue;
            }
            match self.verify(&inner, users, now, window) {
                Ok(proof) => return Ok(proof),
                Err(failure) => last_failure = failure,
            }
        }
        Err(last_failure)
    }

    fn fits(&self, proof: &Signature, now: u64, window: u64) -> Result<(), Failure> {
        // Our own rule: every copy of a notation must match, so that no proof serves two audiences.
        for (name, wanted) in [(HOSTNAME, self.hostname), (SERVICE, self.service)] {
            for notation in proof.notations(name) {
                let value = notation.value;
                require!(
                    value.eq_ignore_ascii_case(wanted),
                    Structural,
                    "login-audience",
                    "the proof's {name} is {value:?}, not {wanted:?}"
                );
            }
        }
        // "Pretty Good Authentication Protocol" leaves the notations to the verifier's policy.
        for notation in proof.notations(AUDIENCE) {
            let value = notation.value;
            require!(
                self.audience.is_empty() || self.audience.contains(&value),
                Structural,
                "login-audience",
                "the proof is for {value}, not for {}",
                self.audience.join(" or ")
            );
        }
        // Authentication Signatures in OpenPGP, "Subpackets", leaves the window to the application.
        let time = proof.created().unwrap_or(0);
        require!(
            time.abs_diff(now) <= window,
            Temporal,
            "login-time",
            "the proof is dated {}, more than {window} s from {}",
            rfc3339(time),
            rfc3339(now)
        );
        Ok(())
    }
}
