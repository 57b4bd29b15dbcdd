//! Evidence that documents exist now: receipts for digests, and timestamps for uploads.

use crate::client::Client;
use crate::connection::Request;
use crate::error::{BadReply, Error, Result};
use crate::suffix;
use crate::witnessed::Settled;
use base64::prelude::*;
use pgp_notary_api::evidence::{Batch, BatchEntry, Digests, WITNESSED_HEADER};
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::io::{self, BufReader, Write};
use std::path::Path;
use tsa_core::certificate::Keyring;
use tsa_core::codes::Type;
use tsa_core::digest::Digest;
use tsa_core::hash::Hasher;
use tsa_core::log::{Kind, Leaf, Note, Receipt, SignedCheckpoint};
use tsa_core::message;
use tsa_core::signature::Signature;
use tsa_core::verify::{Check, Moment};

/// A verified receipt.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stamp {
    /// Its `to_string` is the text to keep.
    pub receipt: Receipt,
    /// The Unix second by the end of which the document existed: by the witnesses' word if a
    /// [policy](crate::Config::policy) needs them, and otherwise by the seal's.
    pub time: u64,
    /// Whether it has cosignatures. They are verified only under a policy, since that has their keys.
    pub is_witnessed: bool,
}

/// The verified receipts of one request.
pub(crate) struct Plain {
    pub stamps: Vec<Stamp>,
    /// Whether the server offers witnessed ones, or the policy needs them.
    pub awaits_witnesses: bool,
}

/// A verified OpenPGP timestamp.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timestamp {
    /// The 0x40 signature.
    pub signature: Signature,
    /// The same as the server sent it, to keep.
    pub evidence: Vec<u8>,
    /// The Unix second by the end of which the document existed.
    pub time: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    document_bytes: u64,
    rate_a_minute: u64,
}

impl Client {
    /// Gets a receipt for a file, and writes it to `FILE.tlog-proof`, which must not exist. Only
    /// the file's SHA-256 digest is sent. A plain receipt is written also if the call then fails
    /// with [`Error::OnlyPlain`].
    pub fn stamp_file(&mut self, path: impl AsRef<Path>) -> Result<Stamp> {
        let path = path.as_ref();
        let output = files::with_suffix(path, suffix::RECEIPT);
        files::ensure_free(&output)?;
        let digest = self.connection.config.progress.hash(path)?;
        let plain = self.stamp_batch(&[digest])?;
        let Settled { mut stamps, shortfall } = self.settle(plain);
        let stamp = stamps.pop().ok_or(BadReply::DamagedReceipts)?;
        files::create(&output, files::PUBLIC, stamp.receipt.to_string())?;
        if let Some(shortfall) = shortfall {
            self.excuse(shortfall).map_err(|cause| Error::only_plain(Vec::new(), cause))?;
        }
        Ok(stamp)
    }

    /// Gets a receipt for each digest, in order.
    ///
    /// It sends [`batch_size`](Self::batch_size) at a time, and returns all or none. To keep what
    /// a long run has got when it fails, pass no more than that.
    ///
    /// A server with witnesses gives witnessed receipts. If they do not come [in time](crate::Config::max_wait),
    /// the plain ones are returned, or under a [policy](crate::Config::policy) are in [`Error::OnlyPlain`].
    pub fn stamp(&mut self, digests: &[Digest]) -> Result<Vec<Stamp>> {
        // All are logged first, so that they share the wait for witnesses.
        let mut batches = Vec::new();
        for batch in digests.chunks(self.batch_size()?) {
            batches.push(self.stamp_batch(batch)?);
        }
        let mut stamps = Vec::with_capacity(digests.len());
        let mut shortfall = None;
        for plain in batches {
            if shortfall.is_some() {
                stamps.extend(plain.stamps);
                continue;
            }
            let settled = self.settle(plain);
            stamps.extend(settled.stamps);
            shortfall = settled.shortfall;
        }
        match shortfall.map(|shortfall| self.excuse(shortfall)) {
            Some(Err(cause)) => Err(Error::only_plain(stamps, cause)),
            _ => Ok(stamps),
        }
    }

    /// How many digests go into one request to this server.
    pub fn batch_size(&mut self) -> Result<usize> {
        // Half of the allowance, so that a batch fits even when other requests have used some.
        Ok((self.limits()?.rate_a_minute / 2).clamp(1, MOST_DIGESTS as u64) as usize)
    }

    /// Sends a whole file, and gets an OpenPGP timestamp for it. The file is read more than
    /// once, so it cannot be a pipe.
    pub fn timestamp(&mut self, path: impl AsRef<Path>) -> Result<Timestamp> {
        let path = path.as_ref();
        files::unchanged(path, || self.upload(path))
    }

    /// Like [`timestamp`](Self::timestamp), and writes the file with its timestamp as one OpenPGP
    /// message. It gives the time. After an error, what was written is to be thrown away.
    pub fn write_message(&mut self, path: impl AsRef<Path>, out: &mut dyn Write) -> Result<u64> {
        let path = path.as_ref();
        files::unchanged(path, || {
            let timestamp = self.upload(path)?;
            message::write_one_pass(&timestamp.signature, self.connection.config.progress.open(path)?, out)
                .map_err(|cause| files::Error::Copy(path.into(), cause))?;
            Ok(timestamp.time)
        })
    }

    fn upload(&mut self, path: &Path) -> Result<Timestamp> {
        let limit = self.limits()?.document_bytes;
        if files::open(path)?.length > limit {
            return Err(Error::TooLarge { limit });
        }
        let before = self.known_checkpoints();
        let reply = self.connection.send(&Request::Upload { path: "/v1/timestamps", file: path })?;
        let signature = reply.evidence()?.signatures().next().ok_or(BadReply::NoTimestamp)?.clone();

        let mut hasher = Hasher::for_signature(&signature).map_err(BadReply::Unverified)?;
        let file = self.connection.config.progress.open(path)?;
        io::copy(&mut BufReader::with_capacity(1 << 17, file), &mut hasher)
            .map_err(|cause| files::Error::Read(path.into(), cause))?;
        self.checked(|authority| {
            let check = Check::new(authority, Type::TIMESTAMP, time::now(), Moment::Stated);
            check.hashed(&signature, hasher.clone()).outcome.map_err(BadReply::Unverified)?;
            Ok(())
        })?;
        self.notice_signature(&before, &reply, &signature);
        Ok(Timestamp { time: signature.created().unwrap_or(0), signature, evidence: reply.body })
    }

    /// Logs the digests with one request.
    pub(crate) fn stamp_batch(&mut self, digests: &[Digest]) -> Result<Plain> {
        self.ensure_policy_can_be_met()?;
        let request = Digests { digest: None, digests: Some(digests.iter().map(Digest::to_string).collect()) };
        let before = self.known_checkpoints();
        let reply = self.connection.post_json("/v1/receipts", &request)?;
        let awaits_witnesses = reply.headers.contains_key(WITNESSED_HEADER) || self.connection.config.needs_witnesses();
        let reply: Batch = reply.json()?;
        if reply.entries.len() != digests.len() {
            return Err(BadReply::DamagedReceipts.into());
        }
        let mut receipts = Vec::with_capacity(digests.len());
        for entry in &reply.entries {
            receipts.push(unpack(entry, &reply.checkpoint).ok_or(BadReply::DamagedReceipts)?);
        }
        let time = self.checked(|authority| check_receipts(authority, &reply.checkpoint, &receipts, digests))?;
        self.notice_receipts(&before, &receipts);
        // Under `quorum none`, a policy still says which logs count.
        if let Some(policy) = self.connection.config.policy.as_ref().filter(|policy| !policy.needs_witnesses()) {
            let checked = Note::parse(&reply.checkpoint).and_then(|note| policy.check(&note, time::now()));
            checked.map_err(BadReply::Unverified)?;
        }
        let stamps = receipts.into_iter().map(|receipt| Stamp { receipt, time, is_witnessed: false }).collect();
        Ok(Plain { stamps, awaits_witnesses })
    }

    /// A limit that the server does not name is none.
    fn limits(&mut self) -> Result<Limits> {
        if let Some(limits) = self.limits {
            return Ok(limits);
        }
        let info: serde_json::Value = self.connection.get("/v1/info")?.json()?;
        let limit = |name: &str| info["limits"][name].as_u64().unwrap_or(u64::MAX);
        let limits = Limits { document_bytes: limit("document_bytes"), rate_a_minute: limit("rate_a_minute") };
        self.limits = Some(limits);
        Ok(limits)
    }
}

pub(crate) fn unpack(entry: &BatchEntry, checkpoint: &str) -> Option<Receipt> {
    let mut path = Vec::with_capacity(entry.path.len());
    for hash in &entry.path {
        path.push(BASE64_STANDARD.decode(hash).ok()?.try_into().ok()?);
    }
    let leaf = BASE64_STANDARD.decode(&entry.leaf).ok()?;
    Some(Receipt { index: entry.index, leaf, path, checkpoint: checkpoint.into() })
}

/// Gives the time of the seal that all the receipts share.
fn check_receipts(
    authority: &Keyring,
    checkpoint: &str,
    receipts: &[Receipt],
    digests: &[Digest],
) -> Result<u64, BadReply> {
    let note = SignedCheckpoint::parse(checkpoint).map_err(BadReply::Unverified)?;
    let seal = note.verify(authority, time::now()).map_err(BadReply::Unverified)?;
    for (receipt, digest) in receipts.iter().zip(digests) {
        receipt.verify_under(&note, &seal).map_err(BadReply::Unverified)?;
        let is_about_digest = Leaf::parse(&receipt.leaf).is_ok_and(|leaf| {
            leaf.kind == Kind::Receipt && leaf.subject == digest.subject() && leaf.algorithm() == Ok(digest.algorithm())
        });
        if !is_about_digest {
            return Err(BadReply::OtherDigest(*digest));
        }
    }
    Ok(seal.time)
}
