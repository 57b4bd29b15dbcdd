//! Flags and the variables that stand in for them. A flag beats a variable, and an empty variable
//! is not set.

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};
use std::collections::BTreeSet;

/// The options of a command that were given as flags, and not by a variable.
pub struct Flags(BTreeSet<String>);

impl Flags {
    /// `field` is the option's name in its struct.
    pub fn has(&self, field: &str) -> bool {
        self.0.contains(field)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let fields = matches.ids().map(clap::Id::as_str);
        let flags = fields.filter(|field| matches.value_source(field) == Some(ValueSource::CommandLine));
        Ok(Self(flags.map(String::from).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// It adds no option. Flatten it before the fields that it is asked about, since clap takes each
/// value out of the matches as it fills a field.
impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

/// A variable that is set, and not empty.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Makes a command, and all below it, pass over the variables that are empty.
pub fn without_empty_variables(command: Command) -> Command {
    command.mut_args(without_empty_variable).mut_subcommands(without_empty_variables)
}

fn without_empty_variable(option: Arg) -> Arg {
    match option.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => option.env(None),
        _ => option,
    }
}
