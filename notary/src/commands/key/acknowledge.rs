//! `key acknowledge`: the end of a halt. It needs no primary key.

use crate::options::Dir;
use crate::provision::known;
use crate::terminal::say;
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys::account;
use serde_json::json;

/// Let a card sign again after a gap in its signature counter
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// What explains the gap. It goes into the public log
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// The key, of either protocol, if several are halted
    fingerprint: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        ensure!(self.reason.len() <= 1000, "the reason must not be longer than 1,000 bytes");
        let key = site.transact(|transaction| {
            let mut halted: Vec<(String, serde_json::Value)> = transaction.store.list(account::HALTED)?;
            if let Some(text) = &self.fingerprint {
                halted.retain(|(key, _)| known::is_meant(key, text));
                ensure!(
                    !halted.is_empty(),
                    "no key {text} has a counter gap to acknowledge: see `pgp-notary key list`"
                );
            }
            ensure!(halted.len() <= 1, "several keys are halted, so name a fingerprint: see `pgp-notary key list`");
            let (key, gap) = halted.pop().context("there is no counter gap to acknowledge")?;
            transaction.store.remove(&account::halt_name(&key))?;
            transaction.announce();
            transaction.event("counter-acknowledged", json!({"key": key, "gap": gap, "reason": self.reason}))?;
            Ok(key)
        })?;
        say!("Acknowledged: {key} may sign again");
        Ok(())
    }
}
