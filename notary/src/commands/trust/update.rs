//! `trust update`: revocations and new keys.

use crate::options::environment::Flags;
use crate::options::remote::{self, Access};
use crate::terminal::{self, say};
use anyhow::{Result, bail, ensure};
use pgp_notary_client::{Error, ErrorKind, Updated};

/// Fetch the revocations and new keys of each authority that is added or pinned
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    flags: Flags,
    /// Ask only this server, and remember it for its authority [default: each address that is known]
    #[arg(long, value_name = "URL", env = remote::SERVER, hide_env_values = true, value_delimiter = ',')]
    server: Vec<String>,
    #[command(flatten)]
    access: Access,
}

impl Args {
    pub fn run(self) -> Result<()> {
        ensure!(
            !self.access.has_token_flag() || !self.server.is_empty(),
            "a token is not sent to every authority: name its server with --server URL"
        );
        let config = self.access.apply_to(remote::config(&self.server))?;
        // The variable says where to stamp, which is no reason to miss another authority's revocation.
        let outcome = if self.flags.has("server") {
            config.update_authorities_at(&self.server)
        } else {
            config.update_authorities()
        };
        let updates = match outcome {
            Err(Error::NoAuthority) => {
                bail!("no authority is added or pinned: run `pgp-notary trust add URL|FILE --fingerprint FINGERPRINT`")
            }
            outcome => outcome?,
        };
        for updated in &updates.updated {
            tell(updated);
        }
        finish(updates.failures)
    }
}

fn tell(Updated { fingerprint, address, changes, .. }: &Updated) {
    if changes.is_empty() {
        say!("{fingerprint} at {address}: nothing new");
        return;
    }
    say!("{fingerprint} at {address}:");
    for change in changes {
        say!("  {change}");
    }
}

/// Prints each failure. The gravest comes last, and gives the exit status.
fn finish(mut failures: Vec<Error>) -> Result<()> {
    failures.sort_by_key(|failure| match failure.kind() {
        ErrorKind::Invalid => 2,
        ErrorKind::Unavailable => 1,
        _ => 0,
    });
    let Some(gravest) = failures.pop() else { return Ok(()) };
    for failure in failures {
        terminal::error(&explain(failure));
    }
    Err(explain(gravest))
}

fn explain(failure: Error) -> anyhow::Error {
    let cure = match failure {
        Error::Unavailable { .. } => {
            "try again; only if the address is gone for good, run `pgp-notary trust remove --address-only URL`"
        }
        Error::Refused { .. } | Error::Redirected { .. } => {
            "give the address, with any password, in --server or PGP_NOTARY_SERVER"
        }
        _ => return failure.into(),
    };
    anyhow::Error::new(failure).context(format!("a revocation may have been missed ({cure})"))
}
