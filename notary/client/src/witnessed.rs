//! Receipts under a witnessed checkpoint, for entries that are logged already.
//!
//! An entry is always logged by a plain request first, so no wait or retry here can log it twice,
//! and its plain receipt is at hand whatever the witnesses do.

use crate::client::Client;
use crate::connection::query_string;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use crate::progress::Progress;
use crate::stamp::{Plain, Stamp, unpack};
use pgp_notary_api::entries::ProofOptions;
use pgp_notary_api::evidence::Batch;
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_api::problem::Code;
use pgp_notary_api::time;
use std::time::{Duration, Instant};
use tsa_core::certificate::Keyring;
use tsa_core::failure::Failure;
use tsa_core::log::{self, Auditor, Checkpoint, Policy, Receipt, tree};

/// How long witnesses are waited for when no policy demands them.
const COURTESY: Duration = Duration::from_secs(10);
/// How long a server may hold one request for a witnessed checkpoint: well within the wait for any reply.
const HOLD: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(500);

/// An entry whose receipt is wanted.
#[derive(Clone)]
pub struct Wanted {
    /// Its place in the log.
    pub index: u64,
    /// What it must be.
    pub leaf: Vec<u8>,
}

/// What is demanded of the seal.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Seal {
    /// It proves a time, as that of a new receipt must.
    Good,
    /// The authority made it. Its key may be revoked since: the witnesses' earlier time is worth more.
    Genuine,
}

/// What a client remembers of its last waits.
#[derive(Default)]
pub(crate) struct Outage {
    /// The entry that was waited for in vain. Nothing is waited for until that is witnessed.
    stalled: Option<Wanted>,
    has_warned: bool,
}

/// The receipts to keep.
pub(crate) struct Settled {
    pub stamps: Vec<Stamp>,
    /// Why they are plain, if they should not be.
    pub shortfall: Option<Error>,
}

/// The time that is left for witnesses.
pub(crate) struct Wait {
    started: Instant,
    longest: Duration,
}

impl Wait {
    pub fn new(longest: Duration) -> Self {
        Self { started: Instant::now(), longest }
    }

    /// How long the server may hold the next request.
    pub fn hold_millis(&self) -> u32 {
        self.longest.saturating_sub(self.started.elapsed()).min(HOLD).as_millis() as u32
    }

    /// Sleeps before another try, unless the time is up.
    pub fn pause(&self) -> bool {
        let has_time = self.started.elapsed() + PAUSE <= self.longest;
        if has_time {
            std::thread::sleep(PAUSE);
        }
        has_time
    }
}

impl From<&Receipt> for Wanted {
    fn from(receipt: &Receipt) -> Self {
        Self { index: receipt.index, leaf: receipt.leaf.clone() }
    }
}

impl Client {
    /// Witnessed receipts in place of the plain ones of one request, or else those.
    pub(crate) fn settle(&mut self, plain: Plain) -> Settled {
        if !plain.awaits_witnesses {
            return Settled { stamps: plain.stamps, shortfall: None };
        }
        let wanted: Vec<_> = plain.stamps.iter().map(|stamp| Wanted::from(&stamp.receipt)).collect();
        match self.witnessed(&wanted, Seal::Good) {
            Ok(stamps) => Settled { stamps, shortfall: None },
            Err(error) => Settled { stamps: plain.stamps, shortfall: Some(error) },
        }
    }

    /// A shortfall is an error under a policy that needs witnesses, and otherwise one warning for an outage.
    pub(crate) fn excuse(&mut self, shortfall: Error) -> Result<()> {
        if self.connection.config.needs_witnesses() {
            return Err(shortfall);
        }
        if !self.outage.has_warned {
            self.outage.has_warned = true;
            self.connection.config.progress.tell(Progress::LeftOut(&Error::only_plain(Vec::new(), shortfall)));
        }
        Ok(())
    }

    /// Verified receipts under one checkpoint, for entries that lie within the span of one request.
    pub(crate) fn witnessed(&mut self, wanted: &[Wanted], seal: Seal) -> Result<Vec<Stamp>> {
        let wait = Wait::new(self.time_to_wait());
        loop {
            match self.try_for(wanted, seal, &wait) {
                Ok(stamps) => {
                    self.outage.has_warned = false;
                    return Ok(stamps);
                }
                Err(Error::Unwitnessed { .. }) if wait.pause() => {}
                // A gateway may give up on a request before the server's deadline.
                Err(error @ (Error::Unwitnessed { .. } | Error::Unavailable { .. }))
                    if self.outage.stalled.is_none() =>
                {
                    self.outage.stalled = wanted.last().cloned();
                    return Err(error);
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn time_to_wait(&mut self) -> Duration {
        if let Some(stalled) = self.outage.stalled.clone() {
            if self.try_for(&[stalled], Seal::Genuine, &Wait::new(Duration::ZERO)).is_err() {
                return Duration::ZERO;
            }
            self.outage.stalled = None;
        }
        let config = &self.connection.config;
        if config.needs_witnesses() { config.max_wait } else { config.max_wait.min(COURTESY) }
    }

    /// It fails with [`Error::Unwitnessed`] just if a later try can succeed.
    fn try_for(&mut self, wanted: &[Wanted], seal: Seal, wait: &Wait) -> Result<Vec<Stamp>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let options = ProofOptions { witnessed: true, wait_ms: Some(wait.hold_millis()), ..ProofOptions::default() };
        let first = self.fetch(wanted, options)?;
        match self.accept(first, seal) {
            // A witness never cosigns a checkpoint that it has skipped, and witnesses change.
            Err(Error::Unwitnessed { .. }) => {}
            outcome => return outcome,
        }
        let latest = self.fetch(wanted, ProofOptions { latest: true, ..options })?;
        let outcome = self.accept(latest, seal);
        if let (Err(Error::Unwitnessed { .. }), Some(policy)) = (&outcome, &self.connection.config.policy)
            && !self.can_meet_policy
            && !self.claims()?.can_meet(policy)
        {
            return Err(Error::OtherWitnesses { server: self.server().into() });
        }
        outcome
    }

    /// The receipts of these very entries, not verified.
    fn fetch(&self, wanted: &[Wanted], options: ProofOptions) -> Result<Vec<Receipt>> {
        let indexes = || wanted.iter().map(|entry| entry.index);
        let (first, last) = (indexes().min().unwrap_or(0), indexes().max().unwrap_or(0));
        if last - first >= MOST_DIGESTS as u64 {
            return Err(BadReply::DamagedReceipts.into());
        }
        let query = query_string(&ProofOptions { count: Some(last - first + 1), ..options });
        let reply = self.connection.get(&format!("/v1/entries/{first}/proof?{query}"));
        let batch: Batch = reply.map_err(|error| reword(error, last))?.json()?;
        let mut receipts = Vec::with_capacity(wanted.len());
        for Wanted { index, leaf } in wanted {
            let entry = batch.entries.get((index - first) as usize);
            let receipt = entry.and_then(|entry| unpack(entry, &batch.checkpoint)).ok_or(BadReply::DamagedReceipts)?;
            if receipt.index != *index || receipt.leaf != *leaf {
                return Err(BadReply::NoReceipt { index: *index }.into());
            }
            receipts.push(receipt);
        }
        Ok(receipts)
    }

    /// Verifies receipts that share a checkpoint, first as the authority's and then under the policy.
    fn accept(&mut self, receipts: Vec<Receipt>, seal: Seal) -> Result<Vec<Stamp>> {
        let text = &receipts.first().ok_or(BadReply::DamagedReceipts)?.checkpoint;
        let note = Note::parse(text).map_err(BadReply::Unverified)?;
        if !receipts.iter().all(|receipt| is_included(receipt, note.checkpoint())) {
            return Err(BadReply::DamagedReceipts.into());
        }
        let sealed = self.checked(|authority| seal.time(authority, &note, &receipts).map_err(BadReply::Unverified))?;
        self.notice_checkpoint(text);
        let time = witnessed_time(self.connection.config.policy.as_deref(), text)?.unwrap_or(sealed);
        Ok(receipts.into_iter().map(|receipt| Stamp { receipt, time, is_witnessed: true }).collect())
    }
}

impl Seal {
    fn time(self, authority: &Keyring, note: &Note, receipts: &[Receipt]) -> Result<u64, Failure> {
        if self == Self::Genuine {
            return Auditor::new(authority).genuine(&note.signed, time::now());
        }
        let seal = note.signed.verify(authority, time::now())?;
        for receipt in receipts {
            receipt.verify_under(&note.signed, &seal)?;
        }
        Ok(seal.time)
    }
}

/// None if no policy needs witnesses. No key is known then, so any other signer's line passes for one.
fn witnessed_time(policy: Option<&Policy>, checkpoint: &str) -> Result<Option<u64>> {
    let note = log::Note::parse(checkpoint).map_err(BadReply::Unverified)?;
    let time = match policy.map(|policy| policy.check(&note, time::now())) {
        Some(Ok(witnessed)) => witnessed.time,
        Some(Err(failure)) if failure.rule == "quorum" => return Err(Error::Unwitnessed { cause: failure.reason }),
        Some(Err(failure)) => return Err(BadReply::Unverified(failure).into()),
        None => None,
    };
    if time.is_none() && note.lines().iter().all(|line| line.name() == note.checkpoint().origin) {
        return Err(Error::UnexpectedReply { cause: "its witnessed checkpoint has no cosignature".into() });
    }
    Ok(time)
}

pub(crate) fn is_included(receipt: &Receipt, checkpoint: &Checkpoint) -> bool {
    let leaf = tree::leaf_hash(&receipt.leaf);
    tree::verify_inclusion(&leaf, receipt.index, checkpoint.size, &receipt.path, &checkpoint.root)
}

fn reword(error: Error, index: u64) -> Error {
    let Error::Refused { server, code: Some(code), detail, .. } = &error else { return error };
    if code == Code::Unwitnessed.name() {
        return Error::Unwitnessed { cause: detail.clone() };
    }
    // A server from before witnesses does not know the option.
    if code == Code::NoWitnesses.name() || code == Code::BadQuery.name() {
        return Error::NoWitnesses { server: server.clone() };
    }
    if code == Code::NotFound.name() {
        return BadReply::NoReceipt { index }.into();
    }
    error
}
