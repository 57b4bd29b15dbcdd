//! A checkpoint together with the text that was signed, which is what proves it to others.

use pgp_notary_api::time;
use tsa_core::certificate::Keyring;
use tsa_core::failure::Failure;
use tsa_core::log::{Auditor, Checkpoint, SignedCheckpoint};

#[derive(Clone)]
pub(crate) struct Note {
    pub text: String,
    pub signed: SignedCheckpoint,
}

impl Note {
    /// Not verified.
    pub fn parse(text: &str) -> Result<Self, Failure> {
        Ok(Self { text: text.into(), signed: SignedCheckpoint::parse(text)? })
    }

    pub fn checkpoint(&self) -> &Checkpoint {
        self.signed.checkpoint()
    }

    /// Checks that the authority signed it. A log is held to its word even if the sealing key has
    /// since ended, or its clock ran ahead.
    pub fn check(&self, authority: &Keyring) -> Result<(), Failure> {
        let claimed = self.signed.seals().filter_map(|seal| seal.created()).max().unwrap_or(0);
        Auditor::new(authority).genuine(&self.signed, time::now().max(claimed))?;
        Ok(())
    }
}
