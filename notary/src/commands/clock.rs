//! `clock`: the operator's word that a jump of the clock is true.

use crate::options::Dir;
use crate::terminal::say;
use anyhow::{Result, ensure};
use pgp_notary_api::time;
use pgp_notary_log::{Clock as _, Done};
use pgp_notary_server::keys::CLOCK_CONFIRMED;
use tsa_core::time::{CLOCK_TOLERANCE, rfc3339_millis};

/// Confirm a true jump of the clock
#[derive(clap::Subcommand)]
pub enum Command {
    /// Vouch for this machine's clock, and log that. The log can never go back to an earlier time
    Confirm {
        #[command(flatten)]
        dir: Dir,
        /// The time now, in RFC 3339, read from another clock
        #[arg(long, value_parser = time::millis)]
        time: u64,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Confirm { dir, time } = self;
        let site = dir.open()?;
        let clock = site.clock();
        let mut writer = site.writer_with(clock.clone())?;
        let shown = clock.unchecked();
        ensure!(
            shown.abs_diff(time) <= CLOCK_TOLERANCE * 1000,
            "this machine's clock shows {}, over five minutes from the time that you gave: correct the clock",
            rfc3339_millis(shown)
        );
        clock.confirm();
        let Done { value: now, .. } = writer.transact(|transaction| {
            let (now, last) = (transaction.now()?, transaction.head().millis);
            transaction.store.put(CLOCK_CONFIRMED, &now.into(), 0)?;
            transaction.announce();
            transaction.event(
                "clock-confirmed",
                serde_json::json!({"observed": rfc3339_millis(now), "last_entry": rfc3339_millis(last)}),
            )?;
            anyhow::Ok(now)
        })?;
        say!("Confirmed that it is {}", rfc3339_millis(now));
        Ok(())
    }
}
