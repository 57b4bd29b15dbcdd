//! A request whose checkpoint the log has signed.

use super::keys::Cosignatures;
use super::request::Request;
use super::{Listed, LogId, Refusal};
use tsa_core::log::{Checkpoint, KeyType, Line, Note, VerifierKey};

pub struct Offer {
    pub log: LogId,
    /// Its note has only what the log has signed, and one line for each key. Anybody may have
    /// chosen the old size and the proof.
    pub request: Request,
    /// That note as text.
    pub note: String,
    /// The `vkey` of each of its lines.
    pub keys: Vec<String>,
    extensions: Extensions,
}

#[derive(PartialEq)]
enum Extensions {
    Kept,
    /// ML-DSA-44 does not cover them, and the log has no other line. Anybody could have added them.
    Dropped,
}

impl Offer {
    pub fn verify(request: Request, listed: &Listed) -> Result<Self, Refusal> {
        let sent = &request.note;
        let (mut keys, mut lines, mut is_text_signed) = (Vec::new(), String::new(), false);
        for key in listed.keys.iter().filter_map(|key| VerifierKey::parse(key).ok()) {
            if let Some(line) = line_by(&key, sent)? {
                lines += &line.to_string();
                is_text_signed |= key.typ() != KeyType::MlDsa44Cosignature;
                keys.push(key.to_string());
            }
        }
        if keys.is_empty() {
            return Err(Refusal::Unsigned);
        }
        if request.old > sent.checkpoint().size {
            return Err(Refusal::OldSizeTooLarge);
        }

        let text = if is_text_signed { sent.text().into() } else { sent.checkpoint().to_string() };
        let extensions = if text == sent.text() { Extensions::Kept } else { Extensions::Dropped };
        let note = format!("{text}\n{lines}");
        let kept = Note::parse(&note).map_err(|failure| Refusal::Malformed(failure.reason))?;
        Ok(Self { log: LogId::of(&listed.origin), request: Request { note: kept, ..request }, note, keys, extensions })
    }

    pub fn checkpoint(&self) -> &Checkpoint {
        self.request.note.checkpoint()
    }

    /// The lines that verify for the checkpoint as it was sent.
    pub fn reply(&self, cosignatures: &Cosignatures) -> String {
        match self.extensions {
            Extensions::Kept => format!("{}{}", cosignatures.ed25519, cosignatures.ml_dsa_44),
            Extensions::Dropped => cosignatures.ml_dsa_44.clone(),
        }
    }
}

/// The key's first line. C2SP signed-note, "Signatures": each of its lines must verify.
fn line_by<'a>(key: &VerifierKey, note: &'a Note) -> Result<Option<&'a Line>, Refusal> {
    let mut good: Vec<&Line> = Vec::new();
    for line in note.lines().iter().filter(|line| key.is_named_by(line)) {
        if !good.contains(&line) && key.verify(note, line).is_none() {
            return Err(Refusal::BadSignature(key.label()));
        }
        good.push(line);
    }
    Ok(good.first().copied())
}
