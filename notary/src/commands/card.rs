//! `card`: looking at OpenPGP cards. It sends no PIN.

use crate::exit;
use crate::provision::{card_ident, cards};
use crate::terminal::{self, note, say};
use anyhow::Result;
use serde_json::Value;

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
        let (ident, json) = match &self {
            Self::List { json } => (None, *json),
            Self::Status { card, json } => (card_ident(card), *json),
        };
        let (cards, failed): (Vec<_>, Vec<_>) =
            cards::describe(ident)?.into_iter().partition(|card| card["error"].is_null());
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        if cards.is_empty() && (!failed.is_empty() || matches!(self, Self::Status { .. })) {
            return Err(exit::unavailable(
                failed.first().map_or("no OpenPGP card is present: insert one".into(), |card| text(&card["error"])),
            ));
        }
        failed.iter().for_each(|card| note!("warning: {}", text(&card["error"])));
        if json {
            return terminal::json(&cards);
        }
        if cards.is_empty() {
            note!("No OpenPGP card is present.");
        }
        for card in &cards {
            say!(
                "{}  {}  in {}",
                text(&card["ident"]),
                if card["has_key"] == true { text(&card["algorithm"]) } else { "no key".into() },
                text(&card["reader"])
            );
            if matches!(self, Self::Status { .. }) {
                for name in [
                    "fingerprint",
                    "signature_counter",
                    "pin_tries",
                    "admin_pin_tries",
                    "pin_for_each_signature",
                    "touch_required",
                ] {
                    say!(
                        "  {:24}{}",
                        name.replace('_', " ").replace("pin", "PIN") + ":",
                        if card[name].is_null() { "none".into() } else { text(&card[name]) }
                    );
                }
                card["warnings"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .for_each(|warning| note!("warning: {}", text(warning)));
            }
        }
        Ok(())
    }
}
