//! Whether a file needs new evidence. What it has counts only if it verifies.

use super::walk::{Entry, Role};
use super::workers::Meter;
use crate::error::{Error, Result};
use crate::verify::names::{Kind, Piece};
use crate::verify::{Dossier, unjudged};
use crate::witnessed::{Wanted, is_included};
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::evidence::{Batch, Outcome, Subject, Verdict};
use tsa_core::log::{Hash, SignedCheckpoint};

/// The kind of evidence to get. The default is receipts for SHA-256 digests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// `FILE.tlog-proof`, for digests by this hash. One request serves many files.
    Receipts(Algorithm),
    /// `FILE.tsr`, an RFC 3161 token for a digest by this hash.
    Tokens(Algorithm),
    /// `FILE.timestamp.asc`. The file is sent.
    Timestamps,
    /// `FILE.timestamp.pgp`, one message with the file and its timestamp. The file is sent.
    Messages,
}

/// Why a file got evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It had none of this kind.
    New,
    /// What it had is for other bytes.
    Changed,
    /// What it had is damaged, or by a revoked key or another authority.
    Renewed,
    /// Its receipt does not meet the policy. The new one is for the same entry.
    Unwitnessed,
}

pub(super) enum Need {
    None,
    /// An earlier entry speaks for the file.
    Repeat,
    Gone,
    Evidence(Order),
}

pub(super) struct Order {
    pub reason: Reason,
    /// None if the file is to be sent.
    pub digest: Option<Digest>,
    /// The first name that was free.
    pub piece: Piece,
    /// The entry that the file has, if it needs only a witnessed receipt for that.
    pub earlier: Option<Box<Earlier>>,
}

pub(super) struct Earlier {
    pub entry: Wanted,
    /// That of the checkpoint in its receipt.
    pub root: Hash,
}

pub(super) struct Finding {
    pub need: Result<Need>,
    /// For a listed file that is here: its digest if that is not the listed one, or why it has none.
    pub differs: Option<Result<Digest>>,
}

pub(super) struct Examiner<'a> {
    pub batch: &'a Batch<'a>,
    pub method: Method,
}

impl Default for Method {
    fn default() -> Self {
        Self::Receipts(Algorithm::Sha256)
    }
}

impl Method {
    pub(super) fn kind(self) -> Kind {
        match self {
            Self::Receipts(_) => Kind::Receipt,
            Self::Tokens(_) => Kind::Token,
            Self::Timestamps => Kind::Timestamp,
            Self::Messages => Kind::Inline,
        }
    }

    fn hash(self) -> Option<Algorithm> {
        match self {
            Self::Receipts(algorithm) | Self::Tokens(algorithm) => Some(algorithm),
            Self::Timestamps | Self::Messages => None,
        }
    }
}

impl Examiner<'_> {
    pub fn examine(&self, entry: &Entry, meter: &Meter) -> Finding {
        let path = entry.path();
        match &entry.role {
            Role::Gone => Finding { need: Ok(Need::Gone), differs: None },
            Role::Listed(digest) if self.method.hash().is_some() => self.listed(entry, digest, meter),
            _ => Finding { need: files::unchanged(&path, || self.file(entry, &path, meter)), differs: None },
        }
    }

    fn file(&self, entry: &Entry, path: &Path, meter: &Meter) -> Result<Need> {
        let digest = self.method.hash().map(|algorithm| meter.hash(path, algorithm)).transpose()?;
        self.need(entry, digest, Some(meter))
    }

    fn listed(&self, entry: &Entry, digest: &Digest, meter: &Meter) -> Finding {
        let path = entry.path();
        let found = path.is_file().then(|| files::unchanged(&path, || meter.hash(&path, digest.algorithm())));
        if !matches!(&found, Some(Ok(found)) if found == digest) {
            return Finding { need: self.need(entry, Some(*digest), None), differs: found };
        }
        let need = if entry.is_repeat { Ok(Need::Repeat) } else { self.need(entry, Some(*digest), Some(meter)) };
        Finding { need, differs: None }
    }

    /// With a `meter`, the file is at hand.
    fn need(&self, entry: &Entry, digest: Option<Digest>, meter: Option<&Meter>) -> Result<Need> {
        let kind = self.method.kind();
        let mut pieces = entry.pieces();
        let last = pieces.iter().rfind(|piece| piece.kind == kind).copied();
        pieces.retain(|piece| piece.kind == kind || matches!(entry.role, Role::Evidence));
        let piece = last.map_or(kind.first(), Piece::next);
        let order = |reason| Ok(Need::Evidence(Order { reason, digest, piece, earlier: None }));
        if pieces.is_empty() {
            return order(Reason::New);
        }
        let dossier =
            Dossier::of(&entry.place.folder, &entry.name, &pieces).without_damaged_messages(self.batch.verifier());
        let verdict = self.judge(&dossier, digest.as_ref(), meter)?;
        if verdict.as_ref().is_some_and(|verdict| dossier.has_changed(verdict, self.batch.verifier())) {
            return order(Reason::Changed);
        }
        if let Some(earlier) = verdict.as_ref().and_then(|verdict| lacking_witnesses(&dossier, verdict)) {
            let earlier = Some(Box::new(earlier));
            return Ok(Need::Evidence(Order { reason: Reason::Unwitnessed, digest, piece, earlier }));
        }
        // Whoever names a file by itself expects evidence, and is told that it has some.
        if let (Role::Named, Some(last)) = (&entry.role, last) {
            return Err(Error::Exists { path: last.path(&entry.place.folder.evidence.join(&*entry.name)) });
        }
        let is_about_file = |result: &Outcome| result.subject == Some(Subject::Document);
        match verdict {
            Some(verdict) if dates_the_file(&verdict) => Ok(Need::None),
            Some(verdict) if verdict.valid && !verdict.results.iter().any(is_about_file) => order(Reason::New),
            _ => order(Reason::Renewed),
        }
    }

    /// The file is read again only for evidence that its digest cannot serve.
    fn judge(&self, dossier: &Dossier, digest: Option<&Digest>, meter: Option<&Meter>) -> Result<Option<Verdict>> {
        if dossier.evidence.is_empty() {
            return Ok(None);
        }
        let verdict = digest.map(|digest| self.batch.verify_digest(digest, &dossier.evidence));
        let is_settled = verdict.as_ref().is_some_and(|verdict| verdict.valid || !needs_document(verdict));
        let Some(meter) = meter.filter(|_| !is_settled) else { return Ok(verdict) };
        let verdict = self.batch.verify(meter.open(&dossier.file)?, &dossier.evidence);
        verdict.map(Some).map_err(|error| unjudged(&dossier.file, error))
    }
}

/// A confirmation's receipt dates a signature, and not the bytes around it.
fn dates_the_file(verdict: &Verdict) -> bool {
    verdict.valid && verdict.results.iter().any(|result| result.valid && result.subject == Some(Subject::Document))
}

/// The first entry for the file whose receipt lacks only the policy's quorum, if the file has no time.
fn lacking_witnesses(dossier: &Dossier, verdict: &Verdict) -> Option<Earlier> {
    if dates_the_file(verdict) {
        return None;
    }
    let mut found = Vec::new();
    for result in verdict.results.iter().filter(|result| result.subject == Some(Subject::Document)) {
        if result.failure.as_ref().is_some_and(|failure| failure.rule == "quorum")
            && let Some([receipt]) = dossier.evidence_of(result).map(|piece| piece.receipts())
            && let Ok(note) = SignedCheckpoint::parse(&receipt.checkpoint)
            && is_included(receipt, note.checkpoint())
        {
            found.push(Earlier { entry: receipt.into(), root: note.checkpoint().root });
        }
    }
    found.into_iter().min_by_key(|earlier| earlier.entry.index)
}

pub(super) fn needs_document(verdict: &Verdict) -> bool {
    verdict.results.iter().filter_map(|result| result.failure.as_ref()).any(|failure| failure.rule == "needs-document")
}
