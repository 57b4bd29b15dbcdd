//! `witness`: cosigning the checkpoints of other logs, and enrolling our own. A running server sees each change at once.

mod add;
mod enrol;
mod evidence;
mod key;
mod list;
mod remove;

pub use key::advise_on_new_keys;

use anyhow::Result;

/// Be a witness for other logs, or enrol this log with witnesses
#[derive(clap::Subcommand)]
pub enum Command {
    Add(add::Args),
    List(list::Args),
    Remove(remove::Args),
    Key(key::Args),
    #[command(alias = "enroll")]
    Enrol(enrol::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Add(args) => args.run(),
            Self::List(args) => args.run(),
            Self::Remove(args) => args.run(),
            Self::Key(args) => args.run(),
            Self::Enrol(args) => args.run(),
        }
    }
}
