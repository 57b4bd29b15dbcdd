//! The evidence that is gathered for one file, and which of it is for other versions of that file.

use super::folder::{Folder, split};
use super::names::{self, Kind, Piece, SIGNATURES};
use super::{Beside, local_limits, read_evidence};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use pgp_notary_files as files;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use tsa_core::armor;
use tsa_core::codes::Type;
use tsa_core::evidence::{self, Covers, Evidence, Outcome, Subject, Verdict, Verifier};
use tsa_core::input::{self, Form};
use tsa_core::log::{Leaf, Policy};
use tsa_core::signature::Signature;
use tsa_core::time::rfc3339;

/// A file and its evidence, read but not judged.
pub struct Dossier {
    /// The file.
    pub file: PathBuf,
    /// What could be read.
    pub evidence: Vec<Evidence>,
    /// Why the rest could not.
    pub(crate) unreadable: Vec<Error>,
    /// The pieces that are named after the file itself, each with the label of its results.
    own: Vec<(String, Piece)>,
    /// Whether some file in it has been stamped more than once.
    has_versions: bool,
    /// Whether it has a file under one of the names that every release looks for.
    expects_evidence: bool,
    /// The files of `evidence` that are whole messages.
    messages: Vec<PathBuf>,
}

/// One stamping of a file.
struct Version<'a> {
    source: &'a str,
    piece: Piece,
    time: u64,
}

impl Version<'_> {
    /// Each kind is numbered by itself, so only within one does a number tell two of one second apart.
    fn is_after(&self, other: &Self) -> bool {
        if self.piece.kind == other.piece.kind && self.time == other.time {
            return self.piece.number > other.piece.number;
        }
        self.time > other.time
    }
}

impl Dossier {
    /// With the evidence in these files, each of which must be readable.
    pub fn named(file: &Path, evidence: &[PathBuf]) -> Result<Self> {
        let mut dossier = Self::empty(file.into());
        for path in evidence {
            dossier.evidence.push(read_evidence(path)?);
        }
        Ok(dossier)
    }

    /// With these pieces of the file `name`, and no others.
    pub(crate) fn of(folder: &Folder, name: &OsStr, pieces: &[Piece]) -> Self {
        let mut dossier = Self::empty(folder.path.join(name));
        let base = folder.evidence.join(name);
        for &piece in pieces {
            let path = piece.path(&base);
            dossier.own.push((path.display().to_string(), piece));
            dossier.add_piece(&path, piece);
        }
        dossier
    }

    /// With all that the file has by name.
    pub(crate) fn beside(folder: &Folder, name: &OsStr, beside: Beside) -> Self {
        Self::of(folder, name, &folder.found(name)).with_signatures(folder, beside.suffixes())
    }

    /// For the file that the name of `evidence` tells of. Nothing of the same role stands in for
    /// that piece, since it is the one that was asked about.
    ///
    /// None unless it is evidence that means nothing by itself, and `verifier` does not ask about
    /// its signatures. The file may be absent.
    pub(crate) fn through(folder: &Folder, evidence: &OsStr, beside: Beside, verifier: &Verifier) -> Option<Self> {
        let path = folder.path.join(evidence);
        let asks_about_it = verifier.subject == Some(Covers::Signatures);
        if asks_about_it || folder.is_apart() || !path.is_file() || !folder.found(evidence).is_empty() {
            return None;
        }
        if let Some((name, piece)) = Piece::of(evidence) {
            let stands_for_file = match piece.kind {
                Kind::Receipt | Kind::Token | Kind::BareToken => {
                    (piece.is_telling() && folder.path.join(name).is_file()) || piece.is_at(&path)
                }
                Kind::Timestamp | Kind::Confirmation => needs_its_file(&path),
                Kind::Inline => false,
            };
            return stands_for_file
                .then(|| Self::of(folder, name, &[piece]).with_signatures(folder, beside.suffixes()));
        }
        let name = names::signed_by(evidence)?;
        let suffix =
            beside.suffixes().iter().find(|suffix| evidence.as_encoded_bytes().ends_with(suffix.as_bytes()))?;
        if !needs_its_file(&path) {
            return None;
        }
        Some(Self::of(folder, name, &folder.found(name)).with_signatures(folder, &[suffix]))
    }

    /// Adds the author's signatures, which come first, and their own evidence.
    pub(crate) fn with_signatures(mut self, folder: &Folder, suffixes: &[&str]) -> Self {
        let times = std::mem::take(&mut self.evidence);
        let signatures: Vec<_> = suffixes.iter().map(|suffix| files::with_suffix(&self.file, suffix)).collect();
        for signature in signatures.iter().filter(|signature| signature.is_file()) {
            self.expects_evidence = true;
            self.add(read_evidence(signature));
        }
        self.evidence.extend(times);
        for signature in &signatures {
            for (path, piece) in times_of_signature(folder, signature) {
                self.add_piece(&path, piece);
            }
        }
        self
    }

    /// A message's timestamp still fits the file when the copy beside it in that message is spoilt,
    /// but whoever keeps such messages means to use that copy.
    pub(crate) fn without_damaged_messages(mut self, verifier: &Verifier) -> Self {
        for path in std::mem::take(&mut self.messages) {
            let verdict = files::open(&path).ok().and_then(|opened| verifier.verify(opened.file, &[]).ok());
            if verdict.is_some_and(|verdict| verdict.results.iter().any(|result| result.cryptographic == Some("bad"))) {
                self.evidence.retain(|piece| piece.name() != path.to_string_lossy());
                self.unreadable
                    .push(Error::DamagedState { path, cause: "its data does not match its timestamp".into() });
            }
        }
        self
    }

    /// One damaged file that was only found by its name must not hide the others, so it is an
    /// error only if there are none. The file may also hold its own.
    pub(crate) fn usable(mut self, config: &Config) -> Result<Self> {
        for error in std::mem::take(&mut self.unreadable) {
            if self.evidence.is_empty() && self.expects_evidence {
                return Err(error);
            }
            config.progress.tell(Progress::LeftOut(&error));
        }
        Ok(self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.evidence.is_empty() && self.unreadable.is_empty()
    }

    /// Whether the file's latest evidence is for other bytes, and none is for these.
    pub(crate) fn has_changed(&self, verdict: &Verdict, verifier: &Verifier) -> bool {
        let latest = self.own.iter().map(|(_, piece)| piece.number).max();
        let is_latest = |result: &Outcome| self.piece_of(result).is_some_and(|piece| Some(piece.number) == latest);
        verdict.results.iter().any(|result| is_for_other_bytes(result, verifier) && is_latest(result))
            && !verdict.results.iter().any(fits)
    }

    /// In a valid verdict, the evidence of the file's other versions is no fault, so this takes its
    /// results out. A note tells of the newest, if that is not the one that fits.
    pub fn settle(&self, verdict: &mut Verdict, verifier: &Verifier) {
        if !verdict.valid || !verdict.results.iter().any(|result| result.valid && fits(result)) {
            return;
        }
        if let Some(Version { source, time, .. }) = self.newer(verdict, verifier) {
            verdict.notes.push(format!("a newer version of the file was stamped at {}: {source}", rfc3339(time)));
        }
        if self.has_versions {
            verdict.results.retain(|result| !is_for_other_bytes(result, verifier));
        }
    }

    fn newer(&self, verdict: &Verdict, verifier: &Verifier) -> Option<Version<'_>> {
        let version = |result: &Outcome| self.version(result, verifier);
        let others = verdict.results.iter().filter(|result| is_for_other_bytes(result, verifier)).filter_map(version);
        let newest = others.max_by_key(|other| (other.time, other.piece.number))?;
        let own: Vec<_> = verdict.results.iter().filter(|result| result.valid).filter_map(version).collect();
        (!own.is_empty() && own.iter().all(|own| newest.is_after(own))).then_some(newest)
    }

    fn version(&self, result: &Outcome, verifier: &Verifier) -> Option<Version<'_>> {
        let evidence = self.evidence_of(result)?;
        Some(Version { source: evidence.name(), piece: self.piece_of(result)?, time: time_of(evidence, verifier)? })
    }

    pub(crate) fn evidence_of(&self, result: &Outcome) -> Option<&Evidence> {
        self.evidence.iter().find(|evidence| Some(evidence.name()) == result.source.as_deref())
    }

    fn piece_of(&self, result: &Outcome) -> Option<Piece> {
        self.own.iter().find(|(label, _)| Some(label) == result.source.as_ref()).map(|&(_, piece)| piece)
    }

    fn empty(file: PathBuf) -> Self {
        Self {
            file,
            evidence: Vec::new(),
            unreadable: Vec::new(),
            own: Vec::new(),
            has_versions: false,
            expects_evidence: false,
            messages: Vec::new(),
        }
    }

    fn add_piece(&mut self, path: &Path, piece: Piece) {
        self.has_versions |= piece.number > 1;
        if piece.kind != Kind::Inline {
            self.expects_evidence |= piece.number == 1;
            return self.add(read_evidence(path));
        }
        self.messages.push(path.into());
        self.add(timestamps_in(path));
    }

    fn add(&mut self, read: Result<Evidence>) {
        match read {
            Ok(evidence) => self.evidence.push(evidence),
            Err(error) => self.unreadable.push(error),
        }
    }
}

/// A signature beside `file` that has evidence of its own.
pub(super) fn dated_signature(folder: &Folder, file: &Path) -> Option<PathBuf> {
    let mut signatures = SIGNATURES.iter().map(|suffix| files::with_suffix(file, suffix));
    signatures.find(|signature| signature.is_file() && !times_of_signature(folder, signature).is_empty())
}

/// An author's confirmation comes with the signature, and so lies beside it even where other
/// evidence is kept apart.
fn times_of_signature(folder: &Folder, signature: &Path) -> Vec<(PathBuf, Piece)> {
    let name = split(signature).1;
    let base = folder.evidence.join(name);
    let mut times: Vec<_> = folder.found(name).into_iter().map(|piece| (piece.path(&base), piece)).collect();
    if folder.is_apart() {
        let beside = Kind::ALL.map(Kind::first).map(|piece| (piece.path(signature), piece));
        times.extend(beside.into_iter().filter(|(path, _)| path.is_file()));
    }
    times
}

/// Whether it holds only detached signatures, none with its confirmation inside. Text beside them
/// would be read as if the verdict on another file covered it.
fn needs_its_file(path: &Path) -> bool {
    let is_confirmed = |outer: &Signature| outer.embedded().flatten().any(|inner| inner.typ() == Type::CONFIRMATION);
    names::read_only(Form::Detached, path).is_some_and(|input| !input.signatures().any(is_confirmed))
}

/// Without the message around them, which is as large as the file.
fn timestamps_in(path: &Path) -> Result<Evidence> {
    let unreadable = |cause| Error::UnreadableEvidence { path: path.into(), cause };
    let input = input::read(files::open(path)?.file, &local_limits()).map_err(unreadable)?;
    if !names::is_only(Form::Inline, &input) {
        return Err(unreadable(input::Error::Damaged("it is not just a message with its timestamp".into())));
    }
    let timestamps: Vec<_> = input.signatures().filter(|it| it.typ() == Type::TIMESTAMP).cloned().collect();
    Evidence::read(&path.display().to_string(), armor::signatures(&timestamps).into()).map_err(unreadable)
}

/// Whether it is evidence by a known key, and only its subject is wrong. A signature cannot be
/// checked without its subject, so a forged one looks the same. Where witnesses give the time, only a
/// receipt of one of the policy's logs gets that rule.
pub(super) fn is_for_other_bytes(result: &Outcome, verifier: &Verifier) -> bool {
    let is_genuine = match result.kind {
        evidence::Kind::Receipt if needs_witnesses(verifier) => true,
        evidence::Kind::Receipt | evidence::Kind::Token => result.signer.is_some(),
        evidence::Kind::Timestamp | evidence::Kind::Confirmation => true,
        _ => false,
    };
    is_genuine && result.failure.as_ref().is_some_and(|failure| failure.rule == "mismatch")
}

fn needs_witnesses(verifier: &Verifier) -> bool {
    verifier.policy.as_ref().is_some_and(Policy::needs_witnesses)
}

/// Whether it is evidence beside the file that is about these very bytes, valid or not.
fn fits(result: &Outcome) -> bool {
    let is_about_them = match result.kind {
        evidence::Kind::Receipt | evidence::Kind::Token => true,
        evidence::Kind::Timestamp => result.cryptographic == Some("good"),
        _ => false,
    };
    is_about_them && result.source.is_some() && result.subject == Some(Subject::Document)
}

/// When bytes that are not at hand were stamped. A receipt can be fetched under a much later seal, so
/// it is its entry's time. For a timestamp, and under a policy, that is only a claim.
fn time_of(piece: &Evidence, verifier: &Verifier) -> Option<u64> {
    if let Some(receipt) = piece.receipts().first() {
        if !needs_witnesses(verifier) {
            receipt.verify(&verifier.authorities, verifier.now).ok()?;
        }
        return Some(Leaf::parse(&receipt.leaf).ok()?.millis / 1000);
    }
    if let Some(token) = piece.token() {
        return token.verify(&verifier.x509, verifier.now).ok().map(|_| token.time());
    }
    piece.signatures().next()?.created()
}
