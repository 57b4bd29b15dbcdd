//! `log monitor`: an outsider's check that a log only grows, and that nothing is backdated.

use crate::exit;
use crate::options::{Remote, policy, remote};
use crate::terminal::{note, say, wording};
use anyhow::{Result, anyhow};
use pgp_notary_client::{Error, KeptCheckpoint, Monitor, Monitored, Succession, unstable};
use std::path::PathBuf;

/// Check from outside that a log has only grown since the last run, with honest times
#[derive(clap::Args)]
pub struct Args {
    /// The folder in which to remember the last checkpoint [default: beside the pinned certificates]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Keep a full copy in this folder, which a static web server can serve
    #[arg(long, value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// Go on with this log in place of the one that was watched. Read the report of a run without it first
    #[arg(long, value_name = "ORIGIN")]
    accept_successor: Option<String>,
    /// Demand that the whole log is cosigned as this witness policy says
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut monitor = Monitor::new();
        if let Some(folder) = self.state {
            monitor = monitor.state(folder);
        }
        if let Some(folder) = self.mirror {
            monitor = monitor.mirror(folder);
        }
        if let Some(origin) = self.accept_successor {
            monitor = monitor.accept_successor(origin);
        }
        let policy = policy::read(self.policy.as_deref())?;
        let mut client = policy::apply(policy, self.remote.config()?).connect()?;
        let was_unpinned = unstable::is_unpinned(&client)?;
        let outcome = client.monitor(&monitor);
        // A good log is pinned even if saving then fails, and no first pin may go untold.
        if outcome.is_err() && was_unpinned && matches!(unstable::is_unpinned(&client), Ok(false)) {
            remote::tell_of_first_pin(&client, client.server());
        }
        let log = outcome.map_err(explain)?;
        tell_of_other_logs(&log);
        super::warn_of_voided(log.voided);
        say!("The log is good: it has {} entries, {} more than at the last check", log.size, log.new);
        if unstable::needs_witnesses(&client) {
            say!("A quorum of the policy's witnesses has cosigned all of them");
        }
        if let Some(server) = &log.first_pin {
            remote::tell_of_first_pin(&client, server);
            remote::tell_if_passed_over(&client);
        }
        Ok(())
    }
}

/// Prints what an error rests on.
fn explain(error: Error) -> anyhow::Error {
    match &error {
        Error::Misconduct(misconduct) => {
            if let Some(old) = &misconduct.old {
                tell_where("old", old);
            }
            tell_where("new", &misconduct.new);
        }
        Error::NotCosigned { log, .. } => {
            tell_of_other_logs(log);
            super::warn_of_voided(log.voided);
        }
        Error::Successor(succession) => {
            tell_of_succession(succession);
            let origin = &succession.origin;
            return exit::invalid(format!(
                "{error}: ask the operator about it, then run once with --accept-successor {origin}, and a new folder for any --mirror"
            ));
        }
        Error::NoHome | Error::UnwritableHome(_) => {
            return anyhow!(
                "the monitor must remember the log and its authority, but {}, or give both --state DIR and --cert FILE",
                wording::of(&error)
            );
        }
        _ => {}
    }
    error.into()
}

fn tell_of_other_logs(log: &Monitored) {
    if let Some(succession) = &log.succession {
        tell_of_succession(succession);
    }
    if let Some(successor) = &log.successor {
        note!("The log {} has a successor, {successor}, and must not grow", log.origin);
    }
    if log.disowned > 0 {
        note!("warning: the successor disowns the last {} of its entries", log.disowned);
    }
    if log.lost > 0 {
        note!("warning: this log lacks the last {} of the entries that this client remembers", log.lost);
    }
    if let Some(named) = log.not_compared {
        note!(
            "warning: the successor names a checkpoint of {named} entries, which is larger than this log and still not compared: a fork is not ruled out"
        );
    }
}

fn tell_of_succession(succession: &Succession) {
    let Succession { origin, predecessor, reason, .. } = succession;
    note!("The log {origin} has a predecessor, {predecessor}. The operator's reason: {reason:?}");
    for finding in &succession.findings {
        note!("warning: {finding}");
    }
    for path in &succession.proofs {
        note!("Kept as proof: {}", path.display());
    }
}

fn tell_where(age: &str, checkpoint: &KeptCheckpoint) {
    match &checkpoint.file {
        Ok(path) => note!("Kept the {age} checkpoint as {}", path.display()),
        Err(error) => note!("warning: {}", wording::of(error)),
    }
}
