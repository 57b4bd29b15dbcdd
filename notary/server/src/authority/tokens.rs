//! Issuing RFC 3161 tokens. A request is logged only when a key is free to sign it, and signed only
//! when it is logged.

use super::{Authority, Refusal};
use crate::keys::{KeySet, LocalTokenKey};
use crate::metrics::METRICS;
use crate::rfc3161::Request;
use pgp_notary_log::{self as log, Clock as _, ForToken};
use std::sync::Arc;

impl Authority {
    /// The reply that grants a request, whose policy the caller has checked.
    pub async fn token(&self, request: &Request, requester: Option<&Arc<str>>) -> Result<Vec<u8>, Refusal> {
        let reply = match self.token_once(request, requester).await {
            // The refusal came with the new keys, so a second try has them.
            Err(refusal) if refusal == Refusal::KEY_CHANGED => self.token_once(request, requester).await,
            outcome => outcome,
        }?;
        METRICS.tokens.inc();
        Ok(reply)
    }

    /// Fails, with the cause, unless a token could be logged and signed now.
    pub fn token_readiness(&self) -> Result<(), Refusal> {
        if let Some(trouble) = self.log.trouble() {
            return Err(trouble.into());
        }
        let keys = self.keys.current();
        if self.token_key(&keys)?.key.software.is_some() { Ok(()) } else { self.token_queue.readiness(None) }
    }

    /// Whether a token key of this node can sign, and if not, why.
    pub fn token_device_readiness(&self, local: &LocalTokenKey) -> Result<(), Refusal> {
        if local.key.software.is_some() { Ok(()) } else { self.token_queue.readiness(Some(&local.key.fingerprint)) }
    }

    fn token_key<'a>(&self, keys: &'a KeySet) -> Result<&'a Arc<LocalTokenKey>, Refusal> {
        if self.is_read_only() {
            return Err(log::Refusal::ReadOnly.into());
        }
        let second = self.clock.now()? / 1000;
        // Without such a key the entry could never be sealed. Its device may come later.
        keys.ensure_any(second)?;
        Ok(keys.tokens.first(second)?)
    }

    async fn token_once(&self, request: &Request, requester: Option<&Arc<str>>) -> Result<Vec<u8>, Refusal> {
        self.log.admit()?;
        let keys = self.keys.current();
        let local = self.token_key(&keys)?;
        let Some(software) = &local.key.software else {
            return self.sign_on_device(request.clone(), requester).await;
        };
        let entry = ForToken::new(&request.digest, local.certificate_id.clone(), requester.cloned());
        if software.is_quick() {
            let serial = self.log.commit_for_token(entry).await?;
            return local.grant(&mut &**software, &self.terms, request, serial).map_err(Refusal::cannot_sign);
        }
        let admission = self.signers.admit(1).await?;
        let serial = self.log.commit_for_token(entry).await?;
        let (local, software, terms, request) = (local.clone(), software.clone(), self.terms.clone(), request.clone());
        admission
            .run(move || local.grant(&mut &*software, &terms, &request, serial).map_err(Refusal::cannot_sign))
            .await
    }
}
