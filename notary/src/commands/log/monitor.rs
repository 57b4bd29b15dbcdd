//! `log monitor`: an outsider's check that a log only grows, and that nothing is backdated.

use crate::options::{Remote, remote};
use crate::terminal::{note, say, wording};
use anyhow::Result;
use pgp_notary_client::{Error, KeptCheckpoint, Monitor, unstable};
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
        let mut client = self.remote.connect()?;
        let was_unpinned = unstable::is_unpinned(&client)?;
        let outcome = client.monitor(&monitor);
        // A good log is pinned even if saving then fails, and no first pin may go untold.
        if outcome.is_err() && was_unpinned && matches!(unstable::is_unpinned(&client), Ok(false)) {
            remote::tell_of_first_pin(&client, client.server());
        }
        if let Err(Error::Misconduct(misconduct)) = &outcome {
            if let Some(old) = &misconduct.old {
                tell_where("old", old);
            }
            tell_where("new", &misconduct.new);
        }
        let log = outcome?;
        super::warn_of_voided(log.voided);
        say!("The log is good: it has {} entries, {} more than at the last check", log.size, log.new);
        if let Some(server) = &log.first_pin {
            remote::tell_of_first_pin(&client, server);
        }
        Ok(())
    }
}

fn tell_where(age: &str, checkpoint: &KeptCheckpoint) {
    match &checkpoint.file {
        Ok(path) => note!("Kept the {age} checkpoint as {}", path.display()),
        Err(error) => note!("warning: {}", wording::of(error)),
    }
}
