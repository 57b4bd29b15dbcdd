//! The rules that a signature keeps or breaks by itself, whoever made it.

use crate::codes::{Category, Type, subpacket::*};
use crate::failure::{Failure, Stage, require};
use crate::notation::{DOMSEP, HOSTNAME, SERVICE};
use crate::provisional::*;
use crate::signature::{Signature, Subpacket};
use sequoia_openpgp::types::HashAlgorithm;

const INTENDED_RECIPIENT: u8 = 35;

/// The formal stage.
pub fn formal(signature: &Signature) -> Result<(), Failure> {
    let (version, typ) = (signature.version(), signature.typ());
    if version == 5 {
        return Err(Stage::Formal.unsupported("a version 5 (LibrePGP) signature"));
    }
    require!(signature.areas_are_whole(), Formal, "malformed", "a subpacket runs past the end of its area");
    for subpacket in signature.hashed() {
        let tag = subpacket.tag;
        require!(is_well_formed(&subpacket, signature), Formal, "malformed", "the hashed subpacket {tag} is malformed");
        if !subpacket.critical {
            continue;
        }
        require!(is_known(tag, typ), Formal, "critical-subpacket", "subpacket {tag} is critical and unknown");
        if let Some(notation) = subpacket.notation() {
            let name = String::from_utf8_lossy(notation.name);
            require!(
                is_known_notation(&name, typ),
                Formal,
                "critical-notation",
                "the notation {name:?} is critical and unknown"
            );
        }
    }
    require!(signature.created().is_some(), Formal, "creation-time", "the signature has no hashed creation time");
    let allowed = !matches!((version, signature.key_algorithm()), (3, 19 | 22 | 27 | 28) | (6, 22));
    require!(allowed, Formal, "malformed", "a version {version} signature must not use this public-key algorithm");
    if version == 6 {
        let wanted = HashAlgorithm::from(signature.hash_algorithm()).salt_size();
        let wanted = wanted.map_err(|_| Stage::Formal.unsupported("this hash in a version 6 signature"))?;
        require!(signature.salt().len() == wanted, Formal, "salt", "the salt must have {wanted} octets for this hash");
        let separated = typ != Type::ADDITIONAL_DATA || signature.salt().starts_with(ADDITIONAL_DATA_SALT);
        require!(separated, Formal, "salt", "the salt of an additional-data signature must begin with \"!PGP\"");
    }
    if typ == Type::AUTHENTICATION {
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
    }
    Ok(())
}

/// The part of the structural stage that looks inside the signature. A third party can put
/// anything in the unhashed area, so a bad signature embedded there fails alone.
pub fn structural(signature: &Signature) -> Result<(), Failure> {
    let typ = signature.typ();
    let all = || signature.hashed().chain(signature.unhashed());
    let recursive = typ.is_embeddable() && all().any(|s| s.tag == EMBEDDED_SIGNATURE);
    require!(
        !recursive,
        Structural,
        "embedding",
        "a signature of type {typ} is embeddable, so it must not hold an embedded signature"
    );
    for subpacket in signature.hashed() {
        if subpacket.tag == EMBEDDED_SIGNATURE {
            embedded(&Signature::from_body(subpacket.body.to_vec()).map_err(unreadable_embedded)?)?;
        }
        let allowed = subpacket.tag != KEY_BLOCK || typ.category() == Category::LiteralData;
        require!(allowed, Structural, "key-block", "only a document signature may hold a Key Block");
    }
    let for_recipient = typ.is_document() && signature.hashed_value(INTENDED_RECIPIENT).is_some();
    require!(
        !for_recipient,
        Structural,
        "intended-recipient",
        "the signature is valid only inside a message that is encrypted to its recipient"
    );
    let names_domain =
        typ == Type::ADDITIONAL_DATA && all().any(|s| s.notation().is_some_and(|n| n.name == DOMSEP.as_bytes()));
    require!(
        !names_domain,
        Structural,
        "domsep",
        "an additional-data signature must not carry the domsep notation itself"
    );
    Ok(())
}

/// Whether `inner` may be embedded.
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

pub fn unreadable_embedded(error: crate::signature::Error) -> Failure {
    Stage::Structural.fail("embedding", format!("an embedded signature is unreadable: {error}"))
}

/// Whether the subpacket means anything in a signature of this type.
pub fn in_context(tag: u8, typ: Type) -> bool {
    let category = typ.category();
    let binds = category == Category::KeyBinding || typ.is_certification();
    match tag {
        4..=7 | 26 | 41 | PRIMARY_USER_ID => {
            typ.is_certification() || typ == Type::DIRECT_KEY && tag != PRIMARY_USER_ID
        }
        KEY_EXPIRATION_TIME | 10 | KEY_FLAGS | SUBJECT_VALIDITY_PERIOD => binds,
        11 | REVOCATION_KEY | 21..=24 | 30 | 34 | 39 => typ == Type::DIRECT_KEY || typ.is_certification(),
        REVOCATION_REASON => {
            matches!(category, Category::KeyRevocation | Category::SubkeyRevocation | Category::CertificationRevocation)
        }
        INTENDED_RECIPIENT | KEY_BLOCK | 40 => category == Category::LiteralData,
        SIGNATURE_TARGET => typ == Type::CONFIRMATION,
        _ => true,
    }
}

/// Whether the subpacket can be checked after the fact, and so is of use when unhashed.
pub fn is_self_verifying(tag: u8, typ: Type) -> bool {
    matches!(tag, ISSUER_KEY_ID | ISSUER_FINGERPRINT | EMBEDDED_SIGNATURE) || tag == KEY_BLOCK && in_context(tag, typ)
}

fn is_known(tag: u8, typ: Type) -> bool {
    matches!(tag, 2..=7 | 9 | 11 | 12 | 16 | 20..=33 | 35 | 39)
        || tag == SUBJECT_VALIDITY_PERIOD && in_context(tag, typ)
}

fn is_known_notation(name: &str, typ: Type) -> bool {
    match name {
        HOSTNAME | SERVICE => typ == Type::AUTHENTICATION,
        CHECKPOINT_NOTATION => typ == Type::TIMESTAMP,
        LOG_KEY_NOTATION => in_context(KEY_FLAGS, typ),
        DOMSEP => true,
        _ => false,
    }
}

fn is_well_formed(subpacket: &Subpacket<'_>, signature: &Signature) -> bool {
    let (length, version) = (subpacket.body.len(), signature.version());
    match subpacket.tag {
        tag if !in_context(tag, signature.typ()) => true,
        CREATION_TIME | EXPIRATION_TIME | KEY_EXPIRATION_TIME => length == 4,
        SUBJECT_VALIDITY_PERIOD => length == 8,
        ISSUER_KEY_ID => {
            length == 8
                && version == 4
                && signature.hashed_fingerprint().is_none_or(|whole| whole.ends_with(subpacket.body))
        }
        // RFC 9580, section 5.2.3.35: the key's version is the signature's.
        ISSUER_FINGERPRINT => subpacket.body.first() == Some(&version) && length == if version == 6 { 33 } else { 21 },
        NOTATION => subpacket.notation().is_some(),
        _ => true,
    }
}
