//! The rules that a signature keeps or breaks by itself, whoever made it.
//!
//! The stages are those of draft-gallagher-openpgp-signatures-01, section 8. Within a stage the
//! first broken rule is the one reported, so the order of the checks shows in a verdict.

use crate::codes::{Category, Type, algorithm, subpacket::*};
use crate::failure::{Failure, Stage, require};
use crate::notation::{DOMSEP, HOSTNAME, SERVICE};
use crate::provisional::{ADDITIONAL_DATA_SALT, CHECKPOINT_NOTATION, LOG_KEY_NOTATION, SUBJECT_VALIDITY_PERIOD};
use crate::signature::{self, KEY_ID_LEN, Signature, Subpacket, V4_FINGERPRINT_LEN, V6_FINGERPRINT_LEN};
use sequoia_openpgp::types::HashAlgorithm;

const TIME_LEN: usize = 4;

/// The formal stage.
pub fn formal(signature: &Signature) -> Result<(), Failure> {
    // RFC 9580, section 5.2, leaves version 5 unspecified.
    if signature.version() == 5 {
        return Err(Stage::Formal.unsupported("a version 5 (LibrePGP) signature"));
    }
    // RFC 9580, section 5.2.3.7.
    require!(signature.areas_are_whole(), Formal, "malformed", "a subpacket runs past the end of its area");
    // Anyone can change the unhashed area, so what a subpacket there says fails nothing here.
    for subpacket in signature.hashed() {
        let tag = subpacket.tag;
        require!(is_well_formed(&subpacket, signature), Formal, "malformed", "the hashed subpacket {tag} is malformed");
        if subpacket.critical {
            check_critical(&subpacket, signature.typ())?;
        }
    }
    // RFC 9580, section 5.2.3.11.
    require!(signature.created().is_some(), Formal, "creation-time", "the signature has no hashed creation time");
    check_algorithm(signature)?;
    if signature.version() == 6 {
        check_salt(signature)?;
    }
    if signature.typ() == Type::AUTHENTICATION {
        check_login_subpackets(signature)?;
    }
    Ok(())
}

fn check_critical(subpacket: &Subpacket<'_>, typ: Type) -> Result<(), Failure> {
    // RFC 9580, section 5.2.3.7.
    let tag = subpacket.tag;
    require!(is_known(tag, typ), Formal, "critical-subpacket", "subpacket {tag} is critical and unknown");

    // RFC 9580, section 5.2.3.24: of a notation, it is the name that must be known.
    if let Some(notation) = subpacket.notation() {
        let name = String::from_utf8_lossy(notation.name);
        require!(
            is_known_notation(&name, typ),
            Formal,
            "critical-notation",
            "the notation {name:?} is critical and unknown"
        );
    }
    Ok(())
}

fn check_algorithm(signature: &Signature) -> Result<(), Failure> {
    use algorithm::{ECDSA, ED448, ED25519, EDDSA_LEGACY};
    let version = signature.version();
    let forbidden = match version {
        // RFC 9580, sections 5.2.3.2 to 5.2.3.5.
        3 => matches!(signature.key_algorithm(), ECDSA | EDDSA_LEGACY | ED25519 | ED448),
        // RFC 9580, section 5.2.3.3.1.
        6 => signature.key_algorithm() == EDDSA_LEGACY,
        _ => false,
    };
    require!(!forbidden, Formal, "malformed", "a version {version} signature must not use this public-key algorithm");
    Ok(())
}

fn check_salt(signature: &Signature) -> Result<(), Failure> {
    // RFC 9580, section 5.2.3.
    let Ok(wanted) = HashAlgorithm::from(signature.hash_algorithm()).salt_size() else {
        return Err(Stage::Formal.unsupported("this hash in a version 6 signature"));
    };
    require!(signature.salt().len() == wanted, Formal, "salt", "the salt must have {wanted} octets for this hash");

    // OpenPGP Signatures with Additional Data, "Signature over a Binary Document and Additional Data".
    if signature.typ() == Type::ADDITIONAL_DATA {
        require!(
            signature.salt().starts_with(ADDITIONAL_DATA_SALT),
            Formal,
            "salt",
            "the salt of an additional-data signature must begin with \"!PGP\""
        );
    }
    Ok(())
}

/// Authentication Signatures in OpenPGP, "Subpackets".
fn check_login_subpackets(signature: &Signature) -> Result<(), Failure> {
    require!(
        signature.hashed_fingerprint().is_some(),
        Formal,
        "login-subpackets",
        "an authentication signature needs a hashed Issuer Fingerprint"
    );
    for name in [HOSTNAME, SERVICE] {
        require!(
            signature.notation(name).is_some(),
            Formal,
            "login-subpackets",
            "an authentication signature needs the hashed, human-readable notation {name}"
        );
    }
    Ok(())
}

/// The part of the structural stage that looks inside the signature. A third party can put
/// anything in the unhashed area, so a bad signature embedded there fails alone.
pub fn structural(signature: &Signature) -> Result<(), Failure> {
    let typ = signature.typ();
    check_embedding(signature)?;

    // RFC 9580, section 5.2.3.36. Nothing that is verified here was encrypted.
    if typ.is_document() {
        require!(
            signature.hashed_value(INTENDED_RECIPIENT).is_none(),
            Structural,
            "intended-recipient",
            "the signature is valid only inside a message that is encrypted to its recipient"
        );
    }
    // OpenPGP Signatures with Additional Data, "Use of Additional Data Signatures for Domain Separation".
    if typ == Type::ADDITIONAL_DATA {
        let mut notations = signature.subpackets().filter_map(|subpacket| subpacket.notation());
        require!(
            !notations.any(|notation| notation.name == DOMSEP.as_bytes()),
            Structural,
            "domsep",
            "an additional-data signature must not carry the domsep notation itself"
        );
    }
    Ok(())
}

/// draft-gallagher-openpgp-signatures-01, section 5: the two subpackets that can hold a signature.
fn check_embedding(signature: &Signature) -> Result<(), Failure> {
    let typ = signature.typ();
    if typ.is_embeddable() {
        require!(
            !signature.subpackets().any(|subpacket| subpacket.tag == EMBEDDED_SIGNATURE),
            Structural,
            "embedding",
            "a signature of type {typ} is embeddable, so it must not hold an embedded signature"
        );
    }
    for subpacket in signature.hashed() {
        if subpacket.tag == EMBEDDED_SIGNATURE {
            let inner = Signature::from_body(subpacket.body.to_vec()).map_err(unreadable_embedded)?;
            embedded(&inner)?;
        }
        if subpacket.tag == KEY_BLOCK {
            require!(
                typ.category() == Category::LiteralData,
                Structural,
                "key-block",
                "only a document signature may hold a Key Block"
            );
        }
    }
    Ok(())
}

/// Whether `inner` may be embedded (draft-gallagher-openpgp-signatures-01, section 5).
pub fn embedded(inner: &Signature) -> Result<(), Failure> {
    require!(
        inner.typ().is_embeddable(),
        Structural,
        "embedding",
        "a signature of type {} must not be embedded",
        inner.typ()
    );
    // An embeddable type that holds another fails before anything recurses.
    structural(inner)
}

pub fn unreadable_embedded(error: signature::Error) -> Failure {
    Stage::Structural.fail("embedding", format!("an embedded signature is unreadable: {error}"))
}

/// Whether the subpacket means anything in a signature of this type. The sections named within
/// are those of draft-gallagher-openpgp-signatures-01. The type does not show who made a
/// certification, so every certification is taken to be both first-party and third-party.
pub fn in_context(tag: u8, typ: Type) -> bool {
    let category = typ.category();
    match tag {
        // Section 7.2.1.
        PREFERRED_CIPHERS
        | REVOCATION_KEY
        | PREFERRED_HASHES
        | PREFERRED_COMPRESSION
        | KEY_SERVER_PREFERENCES
        | PREFERRED_KEY_SERVER
        | FEATURES
        | PREFERRED_AEAD_ALGORITHMS
        | PREFERRED_AEAD_CIPHERSUITES => typ == Type::DIRECT_KEY || typ.is_certification(),
        // Section 7.2.2.
        REVOCATION_REASON => {
            matches!(category, Category::KeyRevocation | Category::SubkeyRevocation | Category::CertificationRevocation)
        }
        // Section 7.2.3, and for the Additional Decryption Key the table in section 7.3. It is our
        // choice that a Subject Validity Period counts where the Key Expiration Time does.
        KEY_EXPIRATION_TIME | KEY_FLAGS | ADDITIONAL_DECRYPTION_KEY | SUBJECT_VALIDITY_PERIOD => {
            category == Category::KeyBinding || typ.is_certification()
        }
        // Section 7.2.4.
        PRIMARY_USER_ID => typ.is_certification(),
        // Section 7.2.5. RFC 9580, section 5.2.3.29, lets third parties make direct signatures too.
        EXPORTABLE | TRUST_SIGNATURE | REGULAR_EXPRESSION | REVOCABLE | POLICY_URI | TRUST_ALIAS => {
            typ.is_certification() || typ == Type::DIRECT_KEY
        }
        // Section 7.2.6.
        INTENDED_RECIPIENT | KEY_BLOCK | LITERAL_DATA_META_HASH => category == Category::LiteralData,
        // Sections 7.2.7 and 7.3.
        SIGNATURE_TARGET => typ == Type::CONFIRMATION,
        _ => true,
    }
}

/// Whether the subpacket can be checked after the fact, and so is of use when unhashed. The
/// sections named within are those of draft-gallagher-openpgp-signatures-01.
pub fn is_self_verifying(tag: u8, typ: Type) -> bool {
    match tag {
        // Section 7.1.
        ISSUER_KEY_ID | ISSUER_FINGERPRINT => true,
        // Section 7.3 for a back-signature, and section 3.6 for a confirmation.
        EMBEDDED_SIGNATURE => true,
        // Section 7.2.6.
        KEY_BLOCK => in_context(tag, typ),
        _ => false,
    }
}

/// Whether the subpacket may be critical: those that RFC 9580, section 5.2.3.7, defines, and one more.
fn is_known(tag: u8, typ: Type) -> bool {
    match tag {
        CREATION_TIME
        | EXPIRATION_TIME
        | EXPORTABLE
        | TRUST_SIGNATURE
        | REGULAR_EXPRESSION
        | REVOCABLE
        | KEY_EXPIRATION_TIME
        | PREFERRED_CIPHERS
        | REVOCATION_KEY
        | ISSUER_KEY_ID
        | NOTATION
        | PREFERRED_HASHES
        | PREFERRED_COMPRESSION
        | KEY_SERVER_PREFERENCES
        | PREFERRED_KEY_SERVER
        | PRIMARY_USER_ID
        | POLICY_URI
        | KEY_FLAGS
        | SIGNERS_USER_ID
        | REVOCATION_REASON
        | FEATURES
        | SIGNATURE_TARGET
        | EMBEDDED_SIGNATURE
        | ISSUER_FINGERPRINT
        | INTENDED_RECIPIENT
        | PREFERRED_AEAD_CIPHERSUITES => true,
        // Its code point is in the private range, so elsewhere it may be somebody else's.
        SUBJECT_VALIDITY_PERIOD => in_context(tag, typ),
        _ => false,
    }
}

/// Whether the notation may be critical.
fn is_known_notation(name: &str, typ: Type) -> bool {
    match name {
        // Authentication Signatures in OpenPGP, "Subpackets".
        HOSTNAME | SERVICE => typ == Type::AUTHENTICATION,
        // Our own two, each where it is acted on: in a seal, and in a binding.
        CHECKPOINT_NOTATION => typ == Type::TIMESTAMP,
        LOG_KEY_NOTATION => in_context(KEY_FLAGS, typ),
        // OpenPGP Signatures with Additional Data, "Use of Additional Data Signatures for Domain
        // Separation": outside a binding it is ignored, so it fails nothing there.
        DOMSEP => true,
        _ => false,
    }
}

fn is_well_formed(subpacket: &Subpacket<'_>, signature: &Signature) -> bool {
    // Out of its context a subpacket is never read.
    if !in_context(subpacket.tag, signature.typ()) {
        return true;
    }
    match subpacket.tag {
        // RFC 9580, sections 5.2.3.11, 5.2.3.18 and 5.2.3.13.
        CREATION_TIME | EXPIRATION_TIME | KEY_EXPIRATION_TIME => subpacket.body.len() == TIME_LEN,
        // OpenPGP Signature Semantics, "Subject Validity Period Subpacket".
        SUBJECT_VALIDITY_PERIOD => subpacket.body.len() == 2 * TIME_LEN,
        ISSUER_KEY_ID => key_id_fits(subpacket.body, signature),
        ISSUER_FINGERPRINT => fingerprint_fits(subpacket.body, signature),
        // RFC 9580, section 5.2.3.24.
        NOTATION => subpacket.notation().is_some(),
        _ => true,
    }
}

fn key_id_fits(key_id: &[u8], signature: &Signature) -> bool {
    // RFC 9580, section 5.2.3.12.
    if key_id.len() != KEY_ID_LEN || signature.version() != 4 {
        return false;
    }
    // RFC 9580, section 5.2.3.35.
    match signature.hashed_fingerprint() {
        Some(fingerprint) => fingerprint.ends_with(key_id),
        None => true,
    }
}

/// RFC 9580, section 5.2.3.35: the key's version is the signature's.
fn fingerprint_fits(body: &[u8], signature: &Signature) -> bool {
    let Some((&key_version, fingerprint)) = body.split_first() else {
        return false;
    };
    let length = if signature.version() == 6 { V6_FINGERPRINT_LEN } else { V4_FINGERPRINT_LEN };
    key_version == signature.version() && fingerprint.len() == length
}
