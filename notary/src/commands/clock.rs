//! `clock`: the operator's word that a jump of the clock is true.

use crate::options::Dir;
use crate::terminal::{note, say};
use anyhow::{Result, ensure};
use pgp_notary_api::time;
use pgp_notary_log::audit::SEALS_AHEAD;
use pgp_notary_log::seal::Seal;
use pgp_notary_log::{Clock as _, Done, Transaction};
use pgp_notary_server::hold::Hold;
use pgp_notary_server::keys::CLOCK_CONFIRMED;
use serde_json::json;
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
        /// State that the seal of this size, which `log audit` named, is from a clock that ran ahead
        #[arg(long, value_name = "SIZE")]
        seal: Vec<u64>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Confirm { dir, time, seal: mut seals } = self;
        let site = dir.open()?;
        let clock = site.clock();
        let is_unsettled = site.is_unsettled()?;
        let mut writer =
            if is_unsettled { site.unguarded_writer(clock.clone())? } else { site.writer_with(clock.clone())? };
        let shown = clock.unchecked();
        ensure!(
            shown.abs_diff(time) <= CLOCK_TOLERANCE * 1000,
            "this machine's clock shows {}, over five minutes from the time that you gave: correct the clock",
            rfc3339_millis(shown)
        );
        clock.confirm();
        clock.disown_seal();
        let Done { value: now, .. } = writer.transact(|transaction| {
            let now = transaction.now()?;
            for &size in &seals {
                ensure!(Seal::load(transaction.store, size)?.is_some(), "the log has no seal of size {size}");
            }
            let latest = transaction.latest_seal();
            if latest.is_ahead_of(now) && !seals.contains(&latest.size) {
                seals.push(latest.size);
            }
            if is_unsettled {
                // Nothing may be logged here yet.
                let mut hold = Hold::place(transaction)?;
                hold.clock_confirmed.get_or_insert_default().extend(&seals);
                hold.save(transaction.store)?;
            } else {
                log_confirmation(transaction, &seals)?;
            }
            anyhow::Ok(now)
        })?;
        clock.note(&site.folder.sighting())?;
        for size in seals {
            let verb = if is_unsettled { "`log restore` will log" } else { "Logged" };
            say!("{verb} that the seal of size {size} is from a clock that ran ahead");
        }
        say!("Confirmed that it is {}", rfc3339_millis(now));
        if is_unsettled {
            note!(
                "The log may be restored, so it signs nothing until `pgp-notary log restore` has settled it and logged this."
            );
        }
        Ok(())
    }
}

/// `seals` are the sizes of those that are from a clock that ran ahead.
pub fn log_confirmation(transaction: &mut Transaction<'_>, seals: &[u64]) -> Result<()> {
    let (now, last) = (transaction.now()?, transaction.head().millis);
    let mut details = json!({"observed": rfc3339_millis(now), "last_entry": rfc3339_millis(last)});
    if !seals.is_empty() {
        details[SEALS_AHEAD] = json!(seals);
    }
    transaction.store.put(CLOCK_CONFIRMED, &now.into(), 0)?;
    transaction.announce();
    Ok(transaction.event("clock-confirmed", details)?)
}
