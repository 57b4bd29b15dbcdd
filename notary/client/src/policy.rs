//! Whether a server can meet a policy at all, so that nothing is logged or waited for in vain.

use crate::client::Client;
use crate::error::{Error, Result};
use serde::Deserialize;
use tsa_core::log::{Policy, VerifierKey};

/// What `/v1/info` says of witnesses. It is only the server's word, and proves nothing.
#[derive(Deserialize)]
pub(crate) struct Claims {
    log_key: String,
    #[serde(default)]
    witnesses: Vec<Witness>,
}

#[derive(Deserialize)]
struct Witness {
    key: String,
}

impl Claims {
    /// Whether the server's witnesses would be the policy's quorum, if all of them cosigned.
    pub fn can_meet(&self, policy: &Policy) -> bool {
        policy.is_met_by(|wanted| self.witnesses.iter().any(|witness| is_key(&witness.key, &wanted.key)))
    }

    fn is_of_a_log_in(&self, policy: &Policy) -> bool {
        let takes_any = policy.logs().is_empty() && !policy.needs_witnesses();
        takes_any || policy.logs().iter().any(|key| is_key(&self.log_key, key))
    }
}

impl Client {
    pub(crate) fn claims(&self) -> Result<Claims> {
        self.connection.get("/v1/info")?.json()
    }

    /// Fails if no new receipt of this server could meet the policy. It asks until that has passed once.
    pub(crate) fn ensure_policy_can_be_met(&mut self) -> Result<()> {
        let Some(policy) = self.connection.config.policy.as_ref().filter(|_| !self.can_meet_policy) else {
            return Ok(());
        };
        let claims = self.claims()?;
        let server = self.server().into();
        if !claims.is_of_a_log_in(policy) {
            return Err(Error::UnlistedLog { server, key: claims.log_key });
        }
        if policy.needs_witnesses() && claims.witnesses.is_empty() {
            return Err(Error::NoWitnesses { server });
        }
        if !claims.can_meet(policy) {
            return Err(Error::OtherWitnesses { server });
        }
        self.can_meet_policy = true;
        Ok(())
    }
}

fn is_key(text: &str, key: &VerifierKey) -> bool {
    VerifierKey::parse(text).is_ok_and(|parsed| parsed == *key)
}
