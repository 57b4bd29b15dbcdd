//! OpenPGP timestamps (0x40), confirmations (0x50), transparency-log receipts and RFC 3161 tokens.
//!
//! This library holds the semantics of RFC 9580 and draft-gallagher-openpgp-signatures-01, with
//! authentication (0x08) and additional-data (0x48) signatures. Sequoia does the cryptography, with
//! OpenSSL, or without default features with the backend that the program picks. Nothing here
//! touches a file, the network or a clock: readers and times are passed in. Times are Unix seconds
//! unless their name says otherwise.
//!
//! | To | Use |
//! |---|---|
//! | judge a file and its evidence | [`evidence::Verifier`] |
//! | judge one signature | [`verify::Check`] |
//! | find signatures in whatever a person sent | [`input::read`] |
//! | make a signature | [`sign::Draft`] |
//! | check a log | [`log`] |
//! | demand witnesses | [`log::Policy`], in [`evidence::Verifier::policy`] |
//! | read or judge one RFC 3161 token | [`rfc3161::Token`], [`x509::Trust`] |
//!
//! ```
//! use sequoia_openpgp::packet::key::{Key4, SecretParts, UnspecifiedRole};
//! use sequoia_openpgp::{crypto::Signer, packet::Key, types::Curve};
//! use tsa_core::certificate::{Keyring, key_packet, key_subject};
//! use tsa_core::evidence::{Evidence, Verifier};
//! use tsa_core::{armor, codes::*, sign::Draft};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // An authority whose primary key may timestamp.
//! let key: Key<SecretParts, UnspecifiedRole> = Key4::generate_ecc(true, Curve::Ed25519)?.into();
//! let now = tsa_core::time::seconds(key.creation_time());
//! let mut signer = key.into_keypair()?;
//! let subject = key_subject(signer.public())?;
//! let binding = Draft::new(Type::DIRECT_KEY, now)
//!     .subpacket(subpacket::KEY_FLAGS, &KeyFlags::TIMESTAMP.to_octets())
//!     .sign(&mut signer, &subject)?;
//! let certificate = [key_packet(signer.public(), true)?, binding.to_packet()].concat();
//!
//! let timestamp = Draft::new(Type::TIMESTAMP, now).sign(&mut signer, b"a document")?;
//!
//! let evidence = [Evidence::read("stamp", armor::signatures(&[timestamp]).into_bytes())?];
//! let verifier = Verifier::new(Keyring::read(&certificate)?, now);
//! assert_eq!(verifier.verify(&b"a document"[..], &evidence)?.time, Some(now));
//! assert!(!verifier.verify(&b"another one"[..], &evidence)?.valid);
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]
#![deny(missing_docs)]

pub mod additional;
pub mod armor;
mod asn1;
pub mod authentication;
pub mod certificate;
mod certification;
pub mod codes;
pub mod digest;
pub mod evidence;
pub mod failure;
pub mod hash;
pub mod input;
pub mod inspect;
pub mod log;
mod mathematics;
pub mod message;
mod notation;
mod packet;
mod policy;
pub mod provisional;
mod public_key;
pub mod rfc3161;
mod rules;
pub mod sign;
pub mod signature;
pub mod time;
pub mod unhashed;
pub mod verify;
pub mod x509;
