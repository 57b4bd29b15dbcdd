//! `trust`: the authorities that `verify` believes.

mod add;
mod list;
mod remove;
mod update;

use anyhow::Result;

/// Choose the authorities that `verify` believes, and keep them up to date
#[derive(clap::Subcommand)]
pub enum Command {
    Add(add::Args),
    List(list::Args),
    Update(update::Args),
    Remove(remove::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Add(args) => args.run(),
            Self::List(args) => args.run(),
            Self::Update(args) => args.run(),
            Self::Remove(args) => args.run(),
        }
    }
}
