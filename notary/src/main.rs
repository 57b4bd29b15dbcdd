//! pgp-notary: an OpenPGP timestamping authority and notary, and its client.

mod commands;
mod exit;
mod options;
mod provision;
mod terminal;
mod witnesses;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser};
use std::path::PathBuf;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Prove that a document or a signature existed by a certain time
#[derive(Parser)]
#[command(
    name = "pgp-notary",
    version,
    after_help = "Exit status: 0 good; 1 the evidence or the log is not valid; 2 wrong usage or unreadable input; 3 the server or device is unavailable or refused."
)]
enum Command {
    Stamp(commands::stamp::Args),
    Confirm(commands::confirm::Args),
    Verify(commands::verify::Args),
    #[command(subcommand)]
    Trust(commands::trust::Command),
    Inspect(commands::inspect::Args),
    Merge(commands::merge::Args),
    Login(commands::login::Args),
    Logout(commands::logout::Args),
    Init(commands::init::Args),
    Serve(commands::serve::Args),
    Doctor(commands::doctor::Args),
    #[command(subcommand)]
    Log(commands::log::Command),
    #[command(subcommand)]
    Key(commands::key::Command),
    #[command(subcommand)]
    Card(commands::card::Command),
    #[command(subcommand)]
    Access(commands::access::Command),
    #[command(subcommand)]
    Clock(commands::clock::Command),
    #[command(subcommand)]
    Witness(commands::witness::Command),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages
    Manual {
        /// The folder to write them to
        folder: PathBuf,
    },
}

fn main() -> ExitCode {
    match run(parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::from(exit::status(&error)),
        Err(error) => {
            terminal::error(&error);
            ExitCode::from(exit::status(&error))
        }
    }
}

fn parse() -> Command {
    let mut command = options::environment::without_empty_variables(Command::command());
    Command::from_arg_matches(&command.get_matches_mut()).unwrap_or_else(|error| error.format(&mut command).exit())
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Stamp(args) => args.run(),
        Command::Confirm(args) => args.run(),
        Command::Verify(args) => args.run(),
        Command::Trust(command) => command.run(),
        Command::Inspect(args) => args.run(),
        Command::Merge(args) => args.run(),
        Command::Login(args) => args.run(),
        Command::Logout(args) => args.run(),
        Command::Init(args) => args.run(),
        Command::Serve(args) => args.run(),
        Command::Doctor(args) => args.run(),
        Command::Log(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Card(command) => command.run(),
        Command::Access(command) => command.run(),
        Command::Clock(command) => command.run(),
        Command::Witness(command) => command.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "pgp-notary", &mut script);
            terminal::streams::print(script)
        }
        Command::Manual { folder } => {
            std::fs::create_dir_all(&folder)?;
            Ok(clap_mangen::generate_to(Command::command(), folder)?)
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}

#[test]
fn the_command_line_is_consistent() {
    Command::command().debug_assert();
}
