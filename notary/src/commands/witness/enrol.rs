//! `witness enrol`: what others need in order to witness this log.

use crate::options::Dir;
use crate::terminal::{note, streams};
use anyhow::{Result, ensure};
use pgp_notary_server::keys;

/// The server submits at most once a second.
const REQUESTS_A_DAY: u32 = 86_400;

/// Print what a witness, or a public witness network, asks of this log
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// Where the witnesses' operators can reach you: a mail address or a URL
    #[arg(long, value_name = "TEXT")]
    contact: Option<String>,
    /// Print only the log's verifier key, for `witness add` or a policy's `log` line
    #[arg(long, conflicts_with = "contact")]
    vkey: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let key = keys::log_key_of(&mut self.dir.open()?.store()?)?;
        if self.vkey {
            return streams::print(format!("{key}\n"));
        }
        let mut lines = format!("vkey {key}\norigin {}\nqpd {REQUESTS_A_DAY}\n", key.origin());
        if let Some(contact) = &self.contact {
            ensure!(!contact.trim().is_empty() && !contact.contains(char::is_control), "--contact is one line of text");
            lines += &format!("contact {}\n", contact.trim());
        }
        streams::print(lines)?;
        note!("The log submits at most once a second, and not while it is idle; `qpd` is that in a day.");
        note!("Another pgp-notary needs only: pgp-notary witness add {key}");
        let contact = if self.contact.is_none() { "a --contact and " } else { "" };
        note!(
            "For the public network, send these lines with {contact}the list that you want: https://witness-network.org/participate/"
        );
        Ok(())
    }
}
