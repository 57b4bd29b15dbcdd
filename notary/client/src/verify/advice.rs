//! What a person can do about a verdict. None of it changes one.

use super::Beside;
use super::dossier::{self, Dossier, is_for_other_bytes};
use super::folder::Folder;
use pgp_notary_api::certificates::origins;
use pgp_notary_files as files;
use std::io::Read;
use std::path::PathBuf;
use tsa_core::evidence::{Batch, Kind, Outcome, Subject, Verdict};
use tsa_core::log::SignedCheckpoint;

/// A text is held in memory to try its other forms.
const LONGEST_TEXT: u64 = 16 << 20;
const MARK: &[u8] = b"\xef\xbb\xbf";

/// A likely cause of a verdict, or a question that would tell more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// This signature lies beside the file, with evidence of its time. It counts only if its author is named.
    NameSigner(PathBuf),
    /// The evidence is by a key that the trusted certificates lack, so a fresh copy may help. It holds
    /// the trusted log that the evidence names. A timestamp or a confirmation names none.
    UnknownKey(Option<String>),
    /// The evidence is for this text with other line ends.
    LineEnds,
    /// The evidence is for this text with a byte-order mark, or without.
    ByteOrderMark,
    /// The evidence lacks the policy's quorum. The log may give a witnessed receipt for its entry.
    Unwitnessed,
}

impl Dossier {
    /// `folder` is the file's, if its evidence was looked for by name.
    pub(crate) fn advice(&self, folder: Option<&Folder>, verdict: Option<&Verdict>, batch: &Batch<'_>) -> Vec<Advice> {
        let mut advice = Vec::new();
        if Beside::of(batch.verifier()) == Beside::Times
            && let Some(signature) = folder.and_then(|folder| dossier::dated_signature(folder, &self.file))
        {
            advice.push(Advice::NameSigner(signature));
        }
        let Some(verdict) = verdict.filter(|verdict| !verdict.valid) else { return advice };
        if let Some(unknown) = verdict.results.iter().find_map(|result| self.unknown_key(result, batch)) {
            advice.push(unknown);
        }
        let lacks_witnesses =
            |result: &Outcome| result.failure.as_ref().is_some_and(|it| matches!(it.rule, "quorum" | "unwitnessed"));
        let is_witnessed = |result: &Outcome| !result.witnesses.is_empty();
        if verdict.results.iter().any(lacks_witnesses) && !verdict.results.iter().any(is_witnessed) {
            advice.push(Advice::Unwitnessed);
        }
        let is_unsigned = |result: &Outcome| result.kind == Kind::Signature && result.cryptographic == Some("bad");
        if verdict.results.iter().any(|result| is_for_other_bytes(result, batch.verifier()) || is_unsigned(result)) {
            advice.extend(self.difference(batch).unwrap_or_default());
        }
        advice
    }

    fn unknown_key(&self, result: &Outcome, batch: &Batch<'_>) -> Option<Advice> {
        result.failure.as_ref().filter(|failure| failure.rule == "unknown-issuer")?;
        let trusted = origins(batch.verifier().authorities.keys());
        if matches!(result.kind, Kind::Timestamp | Kind::Confirmation) && !trusted.is_empty() {
            return Some(Advice::UnknownKey(None));
        }
        let piece = self.evidence_of(result)?;
        let notes = piece.receipts().iter().filter_map(|receipt| SignedCheckpoint::parse(&receipt.checkpoint).ok());
        let origin = notes.map(|note| note.checkpoint().origin.clone()).find(|origin| trusted.contains(origin))?;
        Some(Advice::UnknownKey(Some(origin)))
    }

    /// How the file differs from a text that would be valid, if only as editors and transfers make it.
    fn difference(&self, batch: &Batch<'_>) -> Option<Vec<Advice>> {
        // Standard input and a pipe cannot be read again.
        if files::is_standard(&self.file) || !self.file.is_file() {
            return None;
        }
        let opened = files::open(&self.file).ok().filter(|opened| opened.length <= LONGEST_TEXT)?;
        let mut bytes = Vec::new();
        opened.file.take(LONGEST_TEXT).read_to_end(&mut bytes).ok()?;
        if bytes.contains(&0) {
            return None;
        }
        let (mark, text) = bytes.split_at(if bytes.starts_with(MARK) { MARK.len() } else { 0 });
        let other_mark = if mark.is_empty() { MARK } else { b"" };
        let is_valid = |mark: &[u8], text: &[u8]| {
            let verdict = batch.verify(mark.chain(text), &self.evidence);
            let fits = |result: &Outcome| {
                result.valid && result.source.is_some() && result.subject != Some(Subject::Signature)
            };
            verdict.is_ok_and(|verdict| verdict.valid && verdict.results.iter().any(fits))
        };
        if is_valid(other_mark, text) {
            return Some(vec![Advice::ByteOrderMark]);
        }
        for other in with_other_line_ends(text) {
            if is_valid(mark, &other) {
                return Some(vec![Advice::LineEnds]);
            }
            if is_valid(other_mark, &other) {
                return Some(vec![Advice::LineEnds, Advice::ByteOrderMark]);
            }
        }
        None
    }
}

/// With each of the three line ends, and with one more or less at its end.
fn with_other_line_ends(text: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let forms = [&b"\n"[..], b"\r\n", b"\r"].into_iter().flat_map(|end| {
        let whole = with_line_end(text, end);
        let other = whole.strip_suffix(end).map_or_else(|| [&whole, end].concat(), <[u8]>::to_vec);
        [whole, other]
    });
    forms.filter(move |form| form != text)
}

fn with_line_end(text: &[u8], end: &[u8]) -> Vec<u8> {
    let mut changed = Vec::with_capacity(text.len());
    let mut previous = 0;
    for &octet in text {
        match (previous, octet) {
            (b'\r', b'\n') => {}
            (_, b'\r' | b'\n') => changed.extend(end),
            _ => changed.push(octet),
        }
        previous = octet;
    }
    changed
}
