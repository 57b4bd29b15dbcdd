//! Evidence that signatures exist now. Only the signatures are sent.

use crate::client::Client;
use crate::connection::{Reply, Request};
use crate::error::{BadReply, Error, Result};
use crate::progress::Progress;
use crate::{suffix, verify};
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::codes::Type;
use tsa_core::signature::Signature;
use tsa_core::verify::{Check, Moment};
use tsa_core::{input, unhashed};

/// Verified confirmations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Confirmed {
    /// One armored 0x50 signature for each that was sent, to keep.
    pub evidence: Vec<u8>,
    /// The Unix second by the end of which all the signatures existed.
    pub time: u64,
}

/// Signatures with verified confirmations inside.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Embedded {
    /// Those that were sent, in order.
    pub signatures: Vec<Signature>,
    /// The Unix second by the end of which they all existed.
    pub time: u64,
}

impl Client {
    /// Confirms the signatures in a file, such as a signed message or a git object, and writes
    /// `FILE.confirmation.asc`, which must not exist. The signed text is never sent.
    pub fn confirm_file(&mut self, path: impl AsRef<Path>) -> Result<Confirmed> {
        let path = path.as_ref();
        let output = files::with_suffix(path, suffix::CONFIRMATION);
        files::ensure_free(&output)?;
        let progress = &self.connection.config.progress;
        let unusable = |cause| Error::NoSignatures { path: path.into(), cause };
        let input =
            files::unchanged(path, || input::read(progress.open(path)?, &verify::local_limits()).map_err(unusable))?;
        for &(_, version) in &input.skipped {
            progress.tell(Progress::LeftOut(&unusable(input::Error::UnknownVersion(version))));
        }
        let confirmed = self.confirm(&input.signatures().cloned().collect::<Vec<_>>())?;
        files::create(&output, files::PUBLIC, &confirmed.evidence)?;
        Ok(confirmed)
    }

    /// Gets a confirmation for each signature.
    pub fn confirm(&mut self, targets: &[Signature]) -> Result<Confirmed> {
        let before = self.known_checkpoints();
        let reply = self.send_signatures("/v1/confirmations?embed=false", targets)?;
        let confirmations: Vec<_> = reply.evidence()?.signatures().cloned().collect();
        let time = self.check_confirmations(&confirmations, targets)?;
        if let Some(first) = confirmations.first() {
            self.notice_signature(&before, &reply, first);
        }
        Ok(Confirmed { evidence: reply.body, time })
    }

    /// Gets a confirmation for each signature, and puts it into that signature's unhashed area.
    pub fn confirm_embedded(&mut self, targets: &[Signature]) -> Result<Embedded> {
        let before = self.known_checkpoints();
        let reply = self.send_signatures("/v1/confirmations?embed=true", targets)?;
        // Only the confirmations are taken from the reply: the rest of each signature stays ours.
        let mut confirmations = Vec::new();
        for returned in reply.evidence()?.signatures() {
            if let Some(Ok(confirmation)) = returned.embedded().last() {
                confirmations.push(confirmation);
            }
        }
        let time = self.check_confirmations(&confirmations, targets)?;
        if let Some(first) = confirmations.first() {
            self.notice_signature(&before, &reply, first);
        }
        let mut signatures = Vec::with_capacity(targets.len());
        for (target, confirmation) in targets.iter().zip(&confirmations) {
            signatures.push(unhashed::embed(target, confirmation).map_err(Error::CannotEmbed)?);
        }
        Ok(Embedded { signatures, time })
    }

    fn send_signatures(&self, path: &str, targets: &[Signature]) -> Result<Reply> {
        let packets: Vec<u8> = targets.iter().flat_map(Signature::to_packet).collect();
        self.connection.send(&Request::Post { path, content_type: "application/pgp-signature", body: &packets })
    }

    /// Gives the latest of their times.
    fn check_confirmations(&mut self, confirmations: &[Signature], targets: &[Signature]) -> Result<u64> {
        if confirmations.len() != targets.len() {
            return Err(BadReply::Unconfirmed.into());
        }
        self.checked(|authority| {
            let check = Check::new(authority, Type::CONFIRMATION, time::now(), Moment::Stated);
            for (confirmation, target) in confirmations.iter().zip(targets) {
                check.subject(confirmation, &target.confirmation_subject()).outcome.map_err(BadReply::Unverified)?;
            }
            Ok(())
        })?;
        Ok(confirmations.iter().filter_map(Signature::created).max().unwrap_or(0))
    }
}
