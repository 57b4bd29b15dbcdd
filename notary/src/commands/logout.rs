//! `logout`: the end of a session.

use crate::options::Remote;
use crate::terminal::say;
use anyhow::Result;
use pgp_notary_client::unstable::Sessions;

/// End the session with a server
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let sessions = Sessions::new(&self.remote.config()?)?;
        sessions.log_out()?;
        say!("Logged out of {}", sessions.server());
        Ok(())
    }
}
