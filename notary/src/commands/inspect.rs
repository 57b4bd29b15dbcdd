//! `inspect`: what a file is, and which rules it breaks by itself.

use crate::exit;
use crate::terminal::{self, say, streams};
use anyhow::{Context, Result};
use pgp_notary_api::time;
use std::path::PathBuf;
use tsa_core::inspect::{Item, inspect};

/// Explain a signature, message, certificate, checkpoint or receipt, and list the rules it breaks
#[derive(clap::Args)]
pub struct Args {
    /// The file; "-" is standard input
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let items = inspect(streams::open(&self.file)?, &crate::client::local_limits(), time::now())
            .with_context(|| self.file.display().to_string())?;
        let clean = !items.iter().any(Item::breaks_rules);
        if self.json {
            terminal::json(&serde_json::json!({"clean": clean, "items": items}))?;
        } else {
            items.iter().for_each(|item| print(item, 0));
            if clean {
                say!("It breaks no rule by itself. Only `pgp-notary verify` tells whether it is valid.");
            }
        }
        if clean {
            Ok(())
        } else {
            Err(exit::invalid(format!("{} breaks a rule, or is unsupported", self.file.display())))
        }
    }
}

fn print(item: &Item, depth: usize) {
    let margin = "  ".repeat(depth);
    say!("{margin}{}", item.kind);
    item.facts.iter().for_each(|(name, value)| say!("{margin}  {}: {value}", name.replace('_', " ")));
    item.broken.iter().for_each(|failure| say!("{margin}  BROKEN: {failure}"));
    item.deprecated.iter().for_each(|feature| say!("{margin}  deprecated: {feature}"));
    item.notes.iter().for_each(|note| say!("{margin}  note: {note}"));
    item.items.iter().for_each(|inner| print(inner, depth + 1));
}
