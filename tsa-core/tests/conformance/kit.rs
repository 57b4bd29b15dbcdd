//! Keys, certificates and signatures to order, also wrong ones.

use sequoia_openpgp::crypto::{KeyPair, Signer};
use sequoia_openpgp::packet::key::{Key4, Key6, SecretParts, UnspecifiedRole};
use sequoia_openpgp::serialize::MarshalInto;
use sequoia_openpgp::types::{Curve, HashAlgorithm};
pub use tsa_core::certificate::{Keyring, key_packet, key_subject, user_id_packet, user_id_subject};
pub use tsa_core::codes::{KeyFlags, Type, subpacket::*};
pub use tsa_core::evidence::{Evidence, Verdict, Verifier};
pub use tsa_core::sign::Draft;
pub use tsa_core::signature::Signature;
pub use tsa_core::verify::{Check, Moment};
pub use tsa_core::{armor, provisional, unhashed};

/// When every key is made, in 2024.
pub const BORN: u64 = 1_710_000_000;
pub const DAY: u64 = 86_400;
pub const NOW: u64 = BORN + 100 * DAY;
pub const DOCUMENT: &[u8] = b"one \ntwo";
pub const GOOD: &str = "good";

pub type Secret = sequoia_openpgp::packet::Key<SecretParts, UnspecifiedRole>;

pub fn pair(mut key: Secret) -> KeyPair {
    key.set_creation_time(std::time::UNIX_EPOCH + std::time::Duration::from_secs(BORN)).unwrap();
    key.into_keypair().unwrap()
}

pub fn key(version: u8) -> KeyPair {
    pair(if version == 6 {
        Key6::generate_ecc(true, Curve::Ed25519).unwrap().into()
    } else {
        Key4::generate_ecc(true, Curve::Ed25519).unwrap().into()
    })
}

pub fn four(number: u64) -> [u8; 4] {
    (number as u32).to_be_bytes()
}

pub fn packet(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[0xc0 | tag, 0xff][..], &four(body.len() as u64), body].concat()
}

pub fn sub(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff][..], &four(body.len() as u64 + 1), &[tag], body].concat()
}

pub fn notation(flags: u8, name: &str, value: &str) -> Vec<u8> {
    [&[flags, 0, 0, 0, 0, name.len() as u8, 0, value.len() as u8], name.as_bytes(), value.as_bytes()].concat()
}

/// A signature with exactly this hashed area, built without the library's own signing code.
pub fn raw(signer: &KeyPair, typ: u8, hash: HashAlgorithm, hashed: &[u8], salt: &[u8], subject: &[u8]) -> Signature {
    let version = signer.public().version();
    let length = |area: &[u8]| four(area.len() as u64)[if version == 6 { 0 } else { 2 }..].to_vec();
    let fields = [&[version, typ, signer.public().pk_algo().into(), hash.into()][..], &length(hashed), hashed].concat();
    let mut context = hash.context().unwrap().for_digest();
    context.update(&[salt, subject, &fields, &[version, 0xff], &four(fields.len() as u64)].concat());
    let digest = context.into_digest().unwrap();
    let salt = if version == 6 { [&[salt.len() as u8], salt].concat() } else { vec![] };
    Signature::from_body(
        [
            fields,
            length(&[]),
            digest[..2].to_vec(),
            salt,
            signer.clone().sign(hash, &digest).unwrap().to_vec().unwrap(),
        ]
        .concat(),
    )
    .unwrap()
}

/// A version 4 signature with another unhashed area.
pub fn with_unhashed(signature: &Signature, area: &[u8]) -> Signature {
    let body = signature.body();
    let at = 6 + usize::from(u16::from_be_bytes([body[4], body[5]]));
    Signature::from_body(
        [&body[..at], &(area.len() as u16).to_be_bytes(), area, &body[at + 2 + signature.unhashed_len()..]].concat(),
    )
    .unwrap()
}

/// Somebody with a primary key and one subkey.
#[derive(Clone)]
pub struct Party {
    pub primary: KeyPair,
    pub subkey: KeyPair,
    /// Signatures over the primary key, then user IDs with theirs.
    pub about_primary: Vec<u8>,
    pub about_subkey: Vec<u8>,
}

impl Party {
    pub fn unbound(version: u8) -> Self {
        Self { primary: key(version), subkey: key(version), about_primary: vec![], about_subkey: vec![] }.own(flagged(
            Type::DIRECT_KEY,
            BORN,
            KeyFlags::CERTIFY,
        ))
    }

    pub fn new(flags: KeyFlags) -> Self {
        Self::unbound(4).bind(binding(BORN, flags))
    }

    pub fn author() -> Self {
        Self::new(KeyFlags::SIGN)
    }

    pub fn authority() -> Self {
        Self::new(KeyFlags::TIMESTAMP)
    }

    pub fn both(&self) -> Vec<u8> {
        [key_subject(self.primary.public()).unwrap(), key_subject(self.subkey.public()).unwrap()].concat()
    }

    pub fn back_signature(&self) -> Signature {
        Draft::new(Type::BACK_SIGNATURE, BORN).sign(&mut self.subkey.clone(), &self.both()).unwrap()
    }

    /// Adds a binding with a back-signature.
    pub fn bind(self, draft: Draft) -> Self {
        let back = self.back_signature();
        self.over_subkey(draft.subpacket(EMBEDDED_SIGNATURE, back.body()))
    }

    pub fn over_subkey(mut self, draft: Draft) -> Self {
        self.about_subkey.extend(draft.sign(&mut self.primary.clone(), &self.both()).unwrap().to_packet());
        self
    }

    pub fn own(mut self, draft: Draft) -> Self {
        let signature = draft.sign(&mut self.primary.clone(), &key_subject(self.primary.public()).unwrap()).unwrap();
        self.about_primary.splice(..0, signature.to_packet());
        self
    }

    pub fn certified(mut self, user: &str, by: &KeyPair, draft: Draft) -> Self {
        let subject = [key_subject(self.primary.public()).unwrap(), user_id_subject(user.as_bytes())].concat();
        self.about_primary.extend(
            [user_id_packet(user.as_bytes()), draft.sign(&mut by.clone(), &subject).unwrap().to_packet()].concat(),
        );
        self
    }

    pub fn named(self, user: &str, draft: Draft) -> Self {
        let primary = self.primary.clone();
        self.certified(user, &primary, draft)
    }

    pub fn packets(&self) -> Vec<u8> {
        [
            key_packet(self.primary.public(), true).unwrap(),
            self.about_primary.clone(),
            key_packet(self.subkey.public(), false).unwrap(),
            self.about_subkey.clone(),
        ]
        .concat()
    }

    pub fn keyring(&self) -> Keyring {
        Keyring::read(&self.packets()).unwrap()
    }

    pub fn sign(&self, draft: Draft) -> Signature {
        draft.sign(&mut self.subkey.clone(), DOCUMENT).unwrap()
    }

    pub fn signs(&self, typ: Type, time: u64) -> Signature {
        self.sign(Draft::new(typ, time))
    }

    pub fn confirms(&self, target: &Signature, time: u64) -> Signature {
        Draft::new(Type::CONFIRMATION, time).sign(&mut self.subkey.clone(), &target.confirmation_subject()).unwrap()
    }

    /// "good", or the stage and the rule that a signature over `DOCUMENT` breaks.
    pub fn judge(&self, signature: &Signature, moment: Moment) -> String {
        word(Check::new(&self.keyring(), signature.typ(), NOW, moment).subject(signature, DOCUMENT).outcome)
    }

    pub fn judge_own(&self, draft: Draft) -> String {
        self.judge(&self.sign(draft), Moment::Claimed)
    }

    /// The same for a document signature by the primary key.
    pub fn judge_primary(&self) -> String {
        self.judge(&Draft::new(Type::BINARY, NOW).sign(&mut self.primary.clone(), DOCUMENT).unwrap(), Moment::Claimed)
    }
}

pub fn word<T>(outcome: Result<T, tsa_core::failure::Failure>) -> String {
    outcome.map_or_else(|failure| format!("{} {}", failure.stage, failure.rule), |_| GOOD.into())
}

pub fn flagged(typ: Type, time: u64, flags: KeyFlags) -> Draft {
    Draft::new(typ, time).subpacket(KEY_FLAGS, &flags.to_octets())
}

pub fn binding(time: u64, flags: KeyFlags) -> Draft {
    flagged(Type::SUBKEY_BINDING, time, flags)
}

pub fn verdict(authority: &Party, author: Option<&Party>, file: &[u8], evidence: &[&Signature]) -> Verdict {
    let mut verifier = Verifier::new(authority.keyring(), NOW);
    verifier.signers = author.map(Party::keyring).unwrap_or_default();
    let evidence: Vec<_> =
        evidence.iter().map(|signature| Evidence::read("", signature.to_packet()).unwrap()).collect();
    verifier.verify(file, &evidence).unwrap()
}

/// A word for each result of a verdict.
pub fn words(verdict: &Verdict) -> Vec<String> {
    verdict.results.iter().map(|result| word(result.failure.clone().map_or(Ok(()), Err))).collect()
}

/// All that `inspect` says.
pub fn inspected(bytes: &[u8]) -> String {
    serde_json::to_string(&tsa_core::inspect::inspect(bytes, &Default::default(), NOW).unwrap()).unwrap()
}

pub fn one_pass(signature: &Signature, nested: u8) -> Vec<u8> {
    packet(4, &[&[3, signature.typ().0, 8, 22], &signature.hashed_fingerprint().unwrap()[12..], &[nested]].concat())
}

pub fn literal(data: &[u8]) -> Vec<u8> {
    packet(11, &[b"t\0\0\0\0\0", data].concat())
}

pub fn compressed(packets: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::DeflateEncoder::new(vec![1], Default::default());
    std::io::Write::write_all(&mut encoder, packets).unwrap();
    packet(8, &encoder.finish().unwrap())
}
