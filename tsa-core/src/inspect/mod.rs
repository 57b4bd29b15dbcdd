//! Explaining a signature, message, certificate, checkpoint, receipt, token or CRL.
//!
//! Inspection trusts nobody and has no document, so it reports the rules that a file breaks by
//! itself. It does not say that anything is valid.

mod x509;

use crate::certificate::{Key, Keyring, Revocation};
use crate::codes::{Category, Type, subpacket};
use crate::failure::{Failure, Stage};
use crate::input::{self, Form, Limits, Part};
use crate::log::{self, Leaf, Note, Receipt, SignedCheckpoint};
use crate::rfc3161::Token;
use crate::signature::Signature;
use crate::time::{CLOCK_TOLERANCE, rfc3339, rfc3339_millis};
use crate::x509::Bundle;
use crate::{additional, evidence, policy, provisional, rules};
use sequoia_openpgp::types::{HashAlgorithm, PublicKeyAlgorithm};
use serde::Serialize;
use std::io::Read;

/// One thing in a file, with the things inside it. All its text can come from the file.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Item {
    /// What it is.
    pub kind: &'static str,
    /// What it says, by name.
    #[serde(serialize_with = "as_map")]
    pub facts: Vec<(&'static str, String)>,
    /// The rules that it breaks.
    pub broken: Vec<Failure>,
    /// The deprecated or discouraged features that it uses.
    pub deprecated: Vec<String>,
    /// What is ignored or tolerated in it.
    pub notes: Vec<String>,
    /// What it holds.
    pub items: Vec<Item>,
}

fn as_map<S: serde::Serializer>(facts: &[(&str, String)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(facts.iter().map(|(name, value)| (name, value)))
}

impl Item {
    /// Whether it or anything in it breaks a rule.
    pub fn breaks_rules(&self) -> bool {
        !self.broken.is_empty() || self.items.iter().any(Self::breaks_rules)
    }

    fn new(kind: &'static str) -> Self {
        Self { kind, ..Self::default() }
    }

    fn fact(&mut self, name: &'static str, value: impl ToString) {
        self.facts.push((name, value.to_string()));
    }

    fn check<T>(&mut self, result: Result<T, Failure>) -> Option<T> {
        result
            .map_err(|failure| {
                if !self.broken.contains(&failure) {
                    self.broken.push(failure)
                }
            })
            .ok()
    }
}

/// Certificates, checkpoints and receipts are read whole, up to this size.
const LARGEST_HELD: u64 = 16 << 20;

/// Explains what is in `source`, judging algorithms and dates at `now`.
pub fn inspect(mut source: impl Read, limits: &Limits, now: u64) -> Result<Vec<Item>, input::Error> {
    let mut head = Vec::new();
    source.by_ref().take(LARGEST_HELD).read_to_end(&mut head)?;
    if Token::is_token(&head) {
        return Ok(vec![x509::token(&head, now)]);
    }
    if Receipt::is_receipt(&head) {
        return Ok(vec![receipt(Receipt::parse(&head), now)]);
    }
    let text = input::decode_text(&head).replace('\r', "");
    if let Ok(note) = SignedCheckpoint::parse(&text) {
        return Ok(vec![checkpoint(&note, &text, now)]);
    }
    let failed = |kind, failure| Ok(vec![Item { broken: vec![failure], ..Item::new(kind) }]);
    let error = match input::read(head.as_slice().chain(source), limits).map_err(evidence::as_failure) {
        Ok(input) => {
            let skipped = input.skipped.iter().map(|(position, version)| Item {
                notes: vec![format!("the signature at position {position} has the unknown version {version}")],
                ..Item::new("signature")
            });
            return Ok(input.parts.iter().map(|part| message(part, now)).chain(skipped).collect());
        }
        Err(Ok(failure)) => return failed("signature", failure),
        Err(Err(error)) => error,
    };
    let receipts = Receipt::all_in(&head, limits.signatures);
    if !receipts.is_empty() {
        return Ok(receipts.into_iter().map(|found| receipt(found, now)).collect());
    }
    match Keyring::read(&head) {
        Ok(keyring) => Ok(certificates(&keyring, now)),
        Err(crate::certificate::Error::StrayRevocation) => {
            let revocation = input::read(&input::key_packets(&head)?[..], limits)?;
            Ok(revocation
                .parts
                .iter()
                .map(|part| Item { kind: "revocation certificate", ..message(part, now) })
                .collect())
        }
        Err(crate::certificate::Error::Unsupported(version)) => {
            failed("certificate", Stage::Formal.unsupported(format!("a version {version} key")))
        }
        Err(_) if Bundle::is_bundle(&head) => Ok(x509::bundle(&head, now)),
        Err(_) => Err(error),
    }
}

fn message(part: &Part, now: u64) -> Item {
    let mut item = Item::new(match part.form {
        Form::Detached => "detached signatures",
        Form::Inline => "signed message",
        Form::Cleartext => "cleartext message",
        Form::Git => "git object",
        Form::Mail => "signed mail",
    });
    item.fact("encoding", if part.armored { "armor" } else { "binary" });
    item.broken.extend(part.violation.clone());
    if part.compressed_whole {
        item.notes.push(
            "the signatures are inside the compression, as GnuPG writes them; the draft allows only literal data there"
                .into(),
        );
    }
    for found in &part.signatures {
        let mut inner = signature(found, now);
        inner.check(part.admits(found.typ()));
        item.items.push(inner);
    }
    item
}

/// A signature, with those that are embedded in it, one level deep.
fn signature(signature: &Signature, now: u64) -> Item {
    let mut item = signature_alone(signature, now);
    for inner in signature.embedded() {
        if let Some(inner) = item.check(inner.map_err(rules::unreadable_embedded)) {
            let mut embedded = Item { kind: "embedded signature", ..signature_alone(&inner, now) };
            embedded.check(rules::embedded(&inner));
            item.items.push(embedded);
        }
    }
    item
}

fn signature_alone(signature: &Signature, now: u64) -> Item {
    let (mut item, typ) = (Item::new("signature"), signature.typ());
    item.fact("version", signature.version());
    item.fact("type", typ);
    item.fact("algorithm", PublicKeyAlgorithm::from(signature.key_algorithm()));
    item.fact("hash", HashAlgorithm::from(signature.hash_algorithm()));
    item.facts.extend(signature.created().map(|time| ("created", rfc3339(time))));
    item.facts.extend(signature.expires().map(|time| ("expires", rfc3339(time))));
    item.facts.extend(signature.issuer().map(|issuer| ("issuer", hex::encode_upper(issuer))));
    let notations = signature.hashed().filter_map(|s| s.notation()).map(|notation| {
        let value = if notation.human_readable {
            String::from_utf8_lossy(notation.value).into_owned()
        } else {
            hex::encode(notation.value)
        };
        format!("{}={value}", String::from_utf8_lossy(notation.name))
    });
    item.facts.extend(notations.reduce(|all, one| format!("{all}, {one}")).map(|all| ("notations", all)));

    item.check(rules::formal(signature));
    let about_own_key = typ.category() == Category::KeyBinding || typ == Type::POSITIVE_CERTIFICATION;
    item.check(if about_own_key { policy::self_signature(signature, now) } else { policy::signature(signature, now) });
    item.check(rules::structural(signature));
    if signature.created() > Some(now.saturating_add(CLOCK_TOLERANCE)) && !about_own_key {
        item.broken.push(Stage::Temporal.fail("future", "the signature is dated in the future"));
    }
    if typ.category() == Category::Unassigned {
        item.broken.push(Stage::Issuer.fail("key-flags", format!("no key flag permits a signature of type {typ}")));
    }
    discouraged(signature, &mut item);
    item
}

/// What the documents say SHOULD NOT be made, and what a verifier ignores.
fn discouraged(signature: &Signature, item: &mut Item) {
    let typ = signature.typ();
    let has = |tag| signature.hashed_value(tag).is_some();
    let is_false = |tag| signature.hashed().any(|s| s.tag == tag && s.body == [0] && !s.critical);
    let uses = [
        (signature.version() == 3, "version 3 signatures"),
        (matches!(signature.key_algorithm(), 3 | 17 | 20), "DSA, Elgamal and sign-only RSA"),
        (matches!(signature.hash_algorithm(), 1..=3), "MD5, SHA-1 and RIPEMD-160"),
        (matches!(typ, Type::PERSONA_CERTIFICATION | Type::CASUAL_CERTIFICATION), "persona and casual certifications"),
        (has(subpacket::SIGNATURE_TARGET), "the Signature Target subpacket"),
        (has(subpacket::REVOCATION_KEY), "the Revocation Key subpacket"),
        (has(subpacket::REVOCABLE), "the Revocable subpacket"),
        (
            has(subpacket::EXPIRATION_TIME) && typ.category() == Category::KeyBinding,
            "Signature Expiration Time on a key binding",
        ),
        (
            signature
                .hashed()
                .any(|s| s.critical && s.notation().is_some_and(|n| n.name == additional::DOMSEP.as_bytes())),
            "a critical domsep notation",
        ),
    ];
    item.deprecated.extend(uses.iter().filter(|(used, _)| *used).map(|(_, feature)| feature.to_string()));
    if is_false(subpacket::EXPORTABLE) {
        item.broken
            .push(Stage::Formal.fail("exportable", "a false Exportable Certification subpacket must be critical"));
    }
    if signature.hashed().any(|s| s.tag == provisional::SUBJECT_VALIDITY_PERIOD && s.critical)
        && (has(subpacket::KEY_EXPIRATION_TIME) || has(subpacket::EXPIRATION_TIME))
    {
        item.broken.push(
            Stage::Formal
                .fail("validity-period", "a Subject Validity Period beside an expiration time must not be critical"),
        );
    }
    for found in signature.hashed().filter(|s| !rules::in_context(s.tag, typ)) {
        item.notes.push(format!("subpacket {} means nothing in a signature of this type, and is ignored", found.tag));
    }
    for found in signature.unhashed().filter(|s| !rules::is_self_verifying(s.tag, typ)) {
        item.notes.push(format!("subpacket {} counts only when hashed, and is ignored", found.tag));
    }
    if signature.notation(additional::DOMSEP).is_some() && !rules::in_context(subpacket::KEY_FLAGS, typ) {
        item.notes.push("the domsep notation counts only on a binding, and is ignored".into());
    }
}

fn certificates(keyring: &Keyring, now: u64) -> Vec<Item> {
    let describe = |certificate: &crate::certificate::Certificate| {
        let mut item = Item::new("certificate");
        item.fact("fingerprint", certificate.primary().fingerprint());
        item.facts.extend(certificate.user_id().map(|id| ("user_id", id)));
        item.items.extend(certificate.keys().map(|found| key(found, now)));
        for rejected in keyring.rejected().iter().filter(|s| certificate.primary().is_named_by(s)) {
            let mut inner = Item { kind: "ignored self-signature", ..signature(rejected, now) };
            if rejected.typ() == Type::CERTIFICATION_REVOCATION {
                inner.deprecated.push("a certification revocation that is not over a user ID".into());
            } else if inner.broken.is_empty() {
                inner
                    .broken
                    .push(Stage::Cryptographic.fail("mismatch", "it does not verify here, or is older than its key"));
            }
            item.items.push(inner);
        }
        item
    };
    keyring.certificates().iter().map(describe).collect()
}

fn key(key: Key<'_>, now: u64) -> Item {
    let mut item = Item::new(if key.is_primary() { "primary key" } else { "subkey" });
    item.fact("fingerprint", key.fingerprint());
    item.fact("version", key.public().version());
    item.fact("algorithm", key.public().pk_algo());
    item.fact("flags", key.flags());
    item.fact("valid_from", rfc3339(key.valid_from()));
    item.fact("expires", key.expires().map_or("never".into(), rfc3339));
    item.facts.extend(key.revocation().map(|revocation| match revocation {
        Revocation::Hard => ("revoked", "as compromised".into()),
        Revocation::Soft(time) => ("revoked", format!("retired at {}", rfc3339(time))),
    }));
    item.check(policy::key(key.public(), now));
    item.check(key.fit_for_one_document());
    let Some(binding) = key.binding() else {
        item.broken.push(Stage::Issuer.fail("no-binding", "the key has no valid binding or self-signature"));
        return item;
    };
    for typ in [Type::BINARY, Type::AUTHENTICATION, Type::TIMESTAMP, Type::ADDITIONAL_DATA] {
        if typ.category().flag().is_some_and(|(flag, _)| key.flags().contains(flag)) {
            item.check(key.may_make(typ));
        }
    }
    if binding.hashed_value(subpacket::KEY_FLAGS).is_none() {
        item.deprecated.push("a binding without Key Flags: the key may sign nothing".into());
    }
    if key.flags().contains(provisional::ADDITIONAL_DATA_FLAG) && key.domains().is_empty() {
        item.deprecated.push("the additional-data flag without a domsep notation: the key has no domain".into());
    }
    item.items.push(Item { kind: "binding", ..signature(binding, now) });
    item
}

fn receipt(parsed: Result<Receipt, Failure>, now: u64) -> Item {
    let mut item = Item::new("receipt");
    let Some(receipt) = item.check(parsed) else { return item };
    item.fact("index", receipt.index);
    if let Some(leaf) = item.check(Leaf::parse(&receipt.leaf)) {
        item.fact("entry", leaf.kind.name());
        item.fact("logged", rfc3339_millis(leaf.millis));
        item.fact("subject", hex::encode(leaf.subject));
        if leaf.kind == log::Kind::Event {
            item.fact("event", String::from_utf8_lossy(leaf.payload));
        } else if let Some(algorithm) = item.check(leaf.algorithm()) {
            item.fact("digest_algorithm", algorithm);
        }
        item.items.extend(Signature::from_packet(leaf.payload).map(|found| signature(&found, now)));
    }
    if let Some(note) = item.check(SignedCheckpoint::parse(&receipt.checkpoint)) {
        item.check(receipt.check_path(&note));
        for sealed in seals(&note).filter_map(|seal| seal.created()) {
            item.check(receipt.check_time(sealed));
        }
        item.items.push(checkpoint(&note, &receipt.checkpoint, now));
    }
    item
}

fn seals(note: &SignedCheckpoint) -> impl Iterator<Item = Signature> {
    note.seals().filter(|seal| seal.notation(provisional::CHECKPOINT_NOTATION) == Some(&note.checkpoint().origin))
}

fn checkpoint(note: &SignedCheckpoint, text: &str, now: u64) -> Item {
    let mut item = Item::new("checkpoint");
    item.fact("origin", &note.checkpoint().origin);
    item.fact("size", note.checkpoint().size);
    item.fact("root", hex::encode(note.checkpoint().root));
    item.items.extend(seals(note).map(|seal| Item { kind: "seal", ..signature(&seal, now) }));
    if item.items.is_empty() {
        item.broken
            .push(Stage::Structural.fail("seal-notation", "the checkpoint has no seal with the checkpoint notation"));
    }
    // A checkpoint that was pasted may lack its last line's end.
    if let Ok(whole) = Note::parse(&format!("{}\n", text.trim_end())) {
        item.items.extend(whole.lines().iter().filter_map(cosignature));
    }
    item
}

fn cosignature(line: &log::Line) -> Option<Item> {
    let (typ, time) = log::as_cosignature(line)?;
    let mut item = Item::new("cosignature");
    item.fact("witness", line.name());
    item.fact("key_id", hex::encode(line.key_id()));
    item.fact("algorithm", typ.algorithm());
    if time == 0 {
        item.notes.push("it states no time, and counts under no policy".into());
    } else {
        item.fact("time", rfc3339(time));
    }
    Some(item)
}
