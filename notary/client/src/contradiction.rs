//! Holding a log to the checkpoints that it gave this client earlier.

use crate::checkpoints::Known;
use crate::client::Client;
use crate::connection::Reply;
use crate::note::Note;
use crate::progress::Progress;
use crate::{home, suffix};
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::fmt;
use std::path::{Path, PathBuf};
use tsa_core::armor;
use tsa_core::log::{Leaf, LogKey, Receipt};
use tsa_core::signature::Signature;

/// A log has forked or was rolled back: what it gave now does not fit a checkpoint that it gave
/// earlier. The new evidence is good all the same.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contradiction {
    /// The log's name.
    pub origin: String,
    /// The size of the earlier checkpoint.
    pub size: u64,
    /// The new entry that lies below that size. None if there are two roots for the size.
    pub index: Option<u64>,
    /// The earlier checkpoint, as a signed note.
    pub old: String,
    /// The new entry's receipt, or else its armored signature; or the second checkpoint.
    pub new: String,
    /// Where `old` and `new` were written. It is empty if they could not be, and under
    /// [`Config::trust`](crate::Config::trust).
    pub proofs: Vec<PathBuf>,
}

impl fmt::Display for Contradiction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { origin, size, .. } = self;
        write!(f, "the log {origin} has forked or was rolled back: ")?;
        match self.index {
            Some(index) => write!(f, "it made a new entry {index}, though it had signed for {size} entries before"),
            None => write!(f, "it has signed two roots for {size} entries"),
        }
    }
}

/// What contradicts the earlier checkpoint.
struct New {
    index: Option<u64>,
    text: String,
    suffix: &'static str,
}

impl Client {
    /// To be called before a request for new evidence is sent.
    pub(crate) fn known_checkpoints(&mut self) -> Known {
        self.checkpoints.known(&self.authority)
    }

    /// Takes in any checkpoint that the server gave, however old, if the authority signed it.
    pub(crate) fn notice_checkpoint(&mut self, text: &str) {
        let Ok(note) = Note::parse(text) else { return };
        if note.check(self.authority.keyring()).is_ok()
            && let Some(rival) = self.checkpoints.add(&note, &self.authority)
        {
            self.report(&rival, New { index: None, text: note.text, suffix: ".checkpoint" });
        }
    }

    /// Takes in the verified receipts of one request.
    pub(crate) fn notice_receipts(&mut self, before: &Known, receipts: &[Receipt]) {
        let Some(first) = receipts.iter().min_by_key(|receipt| receipt.index) else { return };
        let Ok(note) = Note::parse(&first.checkpoint) else { return };
        if let Some(old) = self.contradicted(before, &note.checkpoint().origin, first.index) {
            self.report(old, New { index: Some(first.index), text: first.to_string(), suffix: suffix::RECEIPT });
        }
        self.notice_checkpoint(&first.checkpoint);
    }

    /// Takes in the first verified timestamp or confirmation of a reply.
    pub(crate) fn notice_signature(&mut self, before: &Known, reply: &Reply, signature: &Signature) {
        let Some(index) = reply.first_entry() else { return };
        let Some(log) = self.authority.keyring().issuers_of(signature).find_map(LogKey::of) else { return };
        let Some(old) = self.contradicted(before, log.origin(), index) else { return };
        // The reply's index is not signed. Only the entry's receipt proves it to others.
        let (text, suffix) = match self.receipt_for(index, signature) {
            Some(receipt) => (receipt.to_string(), suffix::RECEIPT),
            None => (armor::signatures(std::slice::from_ref(signature)), ".asc"),
        };
        self.report(old, New { index: Some(index), text, suffix });
    }

    /// The checkpoint that left no room for a new entry at `index`, unless that was told already.
    fn contradicted<'a>(&self, before: &'a Known, origin: &str, index: u64) -> Option<&'a Note> {
        let old = before.get(origin)?;
        (index < old.checkpoint().size && !self.has_reported(old)).then_some(old)
    }

    fn has_reported(&self, old: &Note) -> bool {
        self.reported.as_ref() == Some(old.checkpoint())
    }

    fn receipt_for(&self, index: u64, signature: &Signature) -> Option<Receipt> {
        let reply = self.connection.get(&format!("/v1/entries/{index}/proof")).ok()?;
        let receipt = Receipt::parse(&reply.body).ok()?;
        receipt.verify(self.authority.keyring(), time::now()).ok()?;
        let holds_signature = Leaf::parse(&receipt.leaf).ok()?.payload == signature.to_packet();
        (receipt.index == index && holds_signature).then_some(receipt)
    }

    fn report(&mut self, old: &Note, new: New) {
        if self.has_reported(old) {
            return;
        }
        self.reported = Some(old.checkpoint().clone());
        let progress = &self.connection.config.progress;
        let mut proofs = Vec::new();
        if let Some(folder) = self.checkpoints.folder() {
            match keep(&folder.join("proofs"), old, &new) {
                Ok(paths) => proofs = paths,
                Err(error) => progress.tell(Progress::LeftOut(&error.into())),
            }
        }
        progress.tell(Progress::Contradicted(&Contradiction {
            origin: old.checkpoint().origin.clone(),
            size: old.checkpoint().size,
            index: new.index,
            old: old.text.clone(),
            new: new.text,
            proofs,
        }));
    }
}

fn keep(folder: &Path, old: &Note, new: &New) -> files::Result<Vec<PathBuf>> {
    files::make_private_folder(folder)?;
    let name = home::proof_name(format!("{}{}", old.text, new.text));
    let old_path = folder.join(format!("{name}.old.checkpoint"));
    let new_path = folder.join(format!("{name}.new{}", new.suffix));
    files::replace(&old_path, files::PUBLIC, &old.text)?;
    files::replace(&new_path, files::PUBLIC, &new.text)?;
    Ok(vec![old_path, new_path])
}
