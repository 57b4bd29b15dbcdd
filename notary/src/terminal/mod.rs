//! What the commands print.

pub mod logging;
pub mod progress;
pub mod prompt;
pub mod streams;
pub mod wording;

use std::fmt::Display;
use std::io::Write;

/// Prints a line to standard output. It cannot carry terminal controls, and a closed pipe is
/// no reason to stop.
macro_rules! say {
    ($($text:tt)*) => { $crate::terminal::line(std::io::stdout(), format_args!($($text)*)) };
}

/// Like [`say`], to standard error.
macro_rules! note {
    ($($text:tt)*) => { $crate::terminal::line(std::io::stderr(), format_args!($($text)*)) };
}

pub(crate) use {note, say};

/// Evidence that is not valid, of which the output has said all.
#[derive(Debug, thiserror::Error)]
#[error("not every file is good")]
pub struct Told;

/// Prints what [`json`] would for an array, an item at a time. An empty one prints nothing.
#[derive(Default)]
pub struct JsonArray {
    /// How printing has gone, once it has begun.
    outcome: Option<std::io::Result<()>>,
}

impl JsonArray {
    pub fn push(&mut self, item: &serde_json::Value) {
        let before = if self.outcome.is_none() { "[" } else { "," };
        let text = escape(&format!("{before}\n{item:#}"), |c| c == '\n').replace('\n', "\n  ");
        progress::hide();
        let outcome = write!(std::io::stdout(), "{text}");
        self.outcome = Some(self.outcome.take().unwrap_or(Ok(())).and(outcome));
    }

    pub fn finish(self) -> std::io::Result<()> {
        self.outcome.map_or(Ok(()), |outcome| outcome.and(writeln!(std::io::stdout(), "\n]")))
    }
}

/// Such as "1 file" and "2 files".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn error(error: &anyhow::Error) {
    if !error.is::<Told>() {
        note!("error: {}", wording::of(error.as_ref()));
    }
}

pub fn warn(text: &str) {
    note!("warning: {text}");
}

pub fn line(mut out: impl Write, text: impl Display) {
    progress::hide();
    let _ = writeln!(out, "{}", escape(&text.to_string(), |_| false));
}

/// Prints JSON in which the controls that JSON allows raw are escaped too.
pub fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = escape(&serde_json::to_string_pretty(value)?, |c| c == '\n');
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// Like [`json`], on one line.
pub fn json_line(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = escape(&serde_json::to_string(value)?, |_| false);
    progress::hide();
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn escape(text: &str, keep: impl Fn(char) -> bool) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders =
            matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if (c.is_control() || reorders) && !keep(c) {
            safe.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            safe.push(c);
        }
    }
    safe
}
