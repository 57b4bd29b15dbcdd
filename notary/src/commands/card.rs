//! `card`: looking at OpenPGP cards. It sends no PIN.

use crate::exit;
use crate::provision::{CardReport, card_ident, cards};
use crate::terminal::{self, note, say};
use anyhow::Result;

/// List OpenPGP cards and show their state
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the cards in this machine's readers
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a card's key, signature counter and PIN tries
    Status {
        /// The card; "auto" shows each one
        #[arg(long, value_name = "IDENT|auto", default_value = "auto")]
        card: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let is_status = matches!(self, Self::Status { .. });
        let (Self::List { json } | Self::Status { json, .. }) = self;
        let ident = match &self {
            Self::List { .. } => None,
            Self::Status { card, .. } => card_ident(card),
        };
        let mut found = Vec::new();
        let mut failures = Vec::new();
        for outcome in cards::describe(ident)? {
            match outcome {
                Ok(card) => found.push(card),
                Err(error) => failures.push(error),
            }
        }
        for error in failures {
            if found.is_empty() {
                return Err(error.into());
            }
            note!("warning: {error}");
        }
        if found.is_empty() && is_status {
            return Err(exit::unavailable("no OpenPGP card is present: insert one"));
        }

        if json {
            return terminal::json(&found);
        }
        if found.is_empty() {
            note!("No OpenPGP card is present.");
        }
        for card in &found {
            say!("{}  {}  in {}", card.ident, if card.has_key { &card.algorithm } else { "no key" }, card.reader);
            if is_status {
                print_status(card);
            }
        }
        Ok(())
    }
}

fn print_status(card: &CardReport) {
    say!("  fingerprint:            {}", card.fingerprint.as_deref().unwrap_or("none"));
    say!("  signature counter:      {}", card.signature_counter);
    say!("  PIN tries:              {}", card.pin_tries);
    say!("  admin PIN tries:        {}", card.admin_pin_tries);
    say!("  PIN for each signature: {}", card.pin_for_each_signature);
    say!("  touch required:         {}", card.touch_required);
    for warning in &card.warnings {
        note!("warning: {warning}");
    }
}
