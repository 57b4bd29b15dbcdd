//! Summing up: the time, what it covers, and whether that answers the question.
//!
//! The documents judge one signature at a time, so every rule here is our own.

use super::authors::Authors;
use super::case::{Case, Found};
use super::coverage::{self, Coverage, all_by, earlier};
use super::{Covers, Signed, Verdict};
use crate::codes::Type;
use crate::input::{Ledger, Other};
use crate::signature::Signature;

/// What a valid verdict vouches for.
pub(super) enum Covered {
    File,
    /// The data of the file's messages.
    Messages,
    Signatures(Vec<Signature>),
}

pub(super) struct Summary {
    pub verdict: Verdict,
    pub covered: Covered,
}

/// A proven time, and what it is about.
#[derive(Clone, Copy)]
struct Dated {
    time: u64,
    covers: Covers,
}

/// All that is known once each piece of evidence is judged.
struct Findings<'c, 'a> {
    case: &'c Case<'a>,
    found: Vec<Found<'c>>,
    stamped: Coverage,
    authors: Authors,
    other: Ledger,
}

impl Case<'_> {
    pub fn sum_up(&self) -> Summary {
        let mut results = Vec::new();
        let mut found = self.gather(&mut results);
        let mut remarks = Vec::new();
        let stamped = if self.verifier.needs_witnesses() {
            self.judge_witnessed(&mut found, &mut results, &mut remarks)
        } else {
            let mut stamped = self.judge_times(&mut found, &mut results);
            remarks = self.judge_tokens(&mut found, &mut stamped, &mut results);
            stamped
        };
        let authors = self.judge_authors(&mut found, &mut results);
        let other = self.other_bytes(&found);
        let findings = Findings { case: self, found, stamped, authors, other };

        let dated = findings.time();
        let time = dated.map(|dated| dated.time);
        let covers = dated.map(|dated| dated.covers);
        let signed = findings.signed();
        let signed_by = findings.signed_by();
        let reason = findings.missing(time, signed_by);
        let notes = [findings.notes(covers), remarks].concat();
        let verdict = Verdict { valid: reason.is_none(), time, covers, signed, signed_by, reason, results, notes };
        Summary { verdict, covered: findings.covered(covers) }
    }
}

impl Findings<'_, '_> {
    fn time(&self) -> Option<Dated> {
        let of_file = |time| Dated { time, covers: Covers::File };
        let whole = earlier(self.stamped.file, self.time_of_parts()).map(of_file);
        let signatures = self.time_of_signatures().map(|time| Dated { time, covers: Covers::Signatures });
        match self.case.verifier.subject {
            Some(Covers::File) => return whole,
            Some(Covers::Signatures) => return signatures,
            None => {}
        }
        if self.case.is_only_signatures() {
            // The earlier of the two; in a tie the file, which says more.
            return match (self.stamped.file, signatures) {
                (Some(stamped), Some(signatures)) if signatures.time < stamped => Some(signatures),
                (Some(stamped), _) => Some(of_file(stamped)),
                (None, _) => signatures,
            };
        }
        if whole.is_some() {
            return whole;
        }
        if self.is_stamped_but_for_noise() || self.is_signed_but_undated() {
            return signatures;
        }
        None
    }

    /// What is signed. If both are, the whole file, unless it needs a time and has none.
    fn signed(&self) -> Option<Signed> {
        let verifier = self.case.verifier;
        let file_is_signed = self.authors.signed.file.is_some();
        if !self.has_signed_messages() {
            return if file_is_signed { Some(Signed::File) } else { None };
        }
        let needs_time = !verifier.signature_only && verifier.domain.is_none();
        let file_lacks_time = needs_time && self.authors.dated.file.is_none() && self.stamped.file.is_none();
        if file_is_signed && !file_lacks_time {
            return Some(Signed::File);
        }
        Some(Signed::Messages)
    }

    fn signed_by(&self) -> Option<u64> {
        match self.signed()? {
            Signed::File => self.authors.dated.file,
            Signed::Messages => self.authors.dated.messages(&self.case.own),
        }
    }

    fn time_of_parts(&self) -> Option<u64> {
        if !self.other.is_empty() {
            return None;
        }
        self.case.time_of_parts(&self.found, &self.stamped, &self.authors.dated)
    }

    fn time_of_signatures(&self) -> Option<u64> {
        all_by(coverage::signatures_in_question(&self.found).iter().map(|this| this.existed_by()))
    }

    fn has_stamped_messages(&self) -> bool {
        self.stamped.messages(&self.case.own).is_some()
    }

    fn has_signed_messages(&self) -> bool {
        self.authors.signed.messages(&self.case.own).is_some()
    }

    /// An honest timestamped message can have a wrong checksum, or a confirmation by an authority
    /// that is not trusted. Either could spell a few words, so the file has no time.
    fn is_stamped_but_for_noise(&self) -> bool {
        self.has_stamped_messages() && self.other.has_only(&[Other::Checksum, Other::Confirmation])
    }

    /// Without a hashed Issuer Fingerprint, a signature's time does not carry over to its message.
    fn is_signed_but_undated(&self) -> bool {
        self.has_signed_messages() && self.authors.dated.messages(&self.case.own).is_none()
    }

    /// Why the verdict is not valid.
    fn missing(&self, time: Option<u64>, signed_by: Option<u64>) -> Option<String> {
        let verifier = self.case.verifier;
        if verifier.asks_for_author() && self.signed().is_none() {
            return Some(match &verifier.domain {
                Some(domain) => format!("there is no good additional-data signature in the domain {domain:?}"),
                None if self.case.own.messages().count() > 1 => {
                    "the file holds several messages, and each needs a good signature by a trusted author".into()
                }
                None => "there is no good signature on the file by a trusted author".into(),
            });
        }
        if verifier.signature_only || verifier.domain.is_some() || time.is_some() {
            return None;
        }
        if verifier.subject == Some(Covers::Signatures) {
            return Some("there is no good evidence of time for each signature in the file".into());
        }
        let data_is_dated = signed_by.is_some() || (self.has_signed_messages() && self.has_stamped_messages());
        if !data_is_dated {
            return Some(self.why_no_time().into());
        }
        // An author's signature says which data is meant, so other bytes stand in its way only if
        // the whole file was asked about.
        if verifier.subject == Some(Covers::File) && self.signed() != Some(Signed::File) {
            return Some("there is evidence of time for the signed data, but the file holds more than that".into());
        }
        None
    }

    fn why_no_time(&self) -> &'static str {
        if self.case.verifier.asks_for_author() {
            "there is no good evidence of time for the file"
        } else if self.has_stamped_messages() {
            "a timestamp covers the data of its message, but the file holds more than that: remove the rest, or \
             give the document as the file, and this as evidence"
        } else if self.time_of_signatures().is_some() && self.found.iter().any(Found::is_own_and_confirmed) {
            "the evidence dates a signature, not the text beside it: name its author with --signer, or ask only \
             whether the signatures existed with --subject signatures"
        } else if self.found.iter().any(|this| this.proven.is_some() && !this.is_own()) {
            "the evidence dates a signature, not the file: name its author with --signer to tie it to the file"
        } else if self.case.verifier.needs_witnesses() {
            "there is no receipt for the file that a quorum of the policy's witnesses has cosigned"
        } else {
            "there is no good evidence of time for the file"
        }
    }

    fn notes(&self, covers: Option<Covers>) -> Vec<String> {
        let asks_for_author = self.case.verifier.asks_for_author();
        let mut notes = Vec::new();
        let is_whole = if asks_for_author { self.signed() == Some(Signed::File) } else { self.stamped.file.is_some() };
        if !is_whole {
            let lack = if self.stamped.file.is_some() { "not signed" } else { "not covered" };
            notes.extend(self.other.describe().map(|bytes| format!("{lack}: {bytes}")));
            if self.case.own.messages().count() > 1 {
                notes.push("the file holds several messages, and nothing covers their choice and their order".into());
            }
        }
        if covers.is_none() {
            let in_question = coverage::signatures_in_question(&self.found);
            let confirmed = in_question.iter().filter(|this| this.proven.is_some()).count();
            if confirmed > 0 && confirmed < in_question.len() {
                notes.push(format!("only {confirmed} of the file's {} signatures are confirmed", in_question.len()));
            }
        }
        if self.authors.lacks_fingerprint {
            notes.push(
                "a confirmed signature has no hashed Issuer Fingerprint, so its time does not carry over to the document"
                    .into(),
            );
        }
        if self.signed().is_none() && asks_for_author && self.found.iter().any(Found::is_quoted) {
            notes.push("a signature that a git object or a signed mail only quotes does not count for it".into());
        }
        if let Some(trouble) = &self.case.own_trouble
            && self.found.iter().all(|this| this.signature.typ() == Type::CONFIRMATION)
        {
            notes.push(format!("the file has no signature for the evidence to be about: {trouble}"));
        }
        notes
    }

    fn covered(&self, covers: Option<Covers>) -> Covered {
        let verifier = self.case.verifier;
        if verifier.asks_for_author() {
            return if self.signed() == Some(Signed::File) { Covered::File } else { Covered::Messages };
        }
        let has_messages = self.case.own.messages().next().is_some();
        if covers == Some(Covers::Signatures) {
            if verifier.subject.is_none() && has_messages {
                return Covered::Messages;
            }
            let in_question = coverage::signatures_in_question(&self.found);
            let signatures = in_question.iter().map(|this| coverage::without_other_bytes(this.signature));
            return Covered::Signatures(signatures.collect());
        }
        if has_messages && self.time_of_parts().is_some() {
            return Covered::Messages;
        }
        Covered::File
    }
}
