//! `inspect`: what a file is, and which rules it breaks by itself.

use crate::exit;
use crate::terminal::{self, say, streams};
use anyhow::{Context, Result};
use pgp_notary_api::time;
use pgp_notary_client::unstable::local_limits;
use std::path::PathBuf;
use tsa_core::inspect::{Item, inspect};

/// Explain a signature, message, certificate, checkpoint, receipt, token or CRL, and list the rules it breaks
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
        let items = inspect(streams::open(&self.file)?, &local_limits(), time::now())
            .with_context(|| self.file.display().to_string())?;
        let clean = !items.iter().any(Item::breaks_rules);
        if self.json {
            terminal::json(&serde_json::json!({"clean": clean, "items": items}))?;
        } else {
            for item in &items {
                print(item, 0);
            }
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
    for (name, value) in &item.facts {
        say!("{margin}  {}: {value}", name.replace('_', " "));
    }
    for failure in &item.broken {
        say!("{margin}  BROKEN: {failure}");
    }
    for feature in &item.deprecated {
        say!("{margin}  deprecated: {feature}");
    }
    for note in &item.notes {
        say!("{margin}  note: {note}");
    }
    for inner in &item.items {
        print(inner, depth + 1);
    }
}
