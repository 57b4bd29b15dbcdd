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

pub fn error(error: &anyhow::Error) {
    note!("error: {}", wording::of(error.as_ref()));
}

pub fn warn(text: &str) {
    note!("warning: {text}");
}

pub fn line(mut out: impl Write, text: impl Display) {
    let _ = writeln!(out, "{}", escape(&text.to_string(), |_| false));
}

/// Prints JSON in which the controls that JSON allows raw are escaped too.
pub fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = escape(&serde_json::to_string_pretty(value)?, |c| c == '\n');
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
