//! The lines that `doctor` prints.

use crate::exit;
use crate::terminal::{self, say};
use anyhow::Result;
use serde::Serialize;
use serde_json::json;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Text,
    Json,
}

#[derive(Serialize)]
struct Line {
    check: &'static str,
    state: State,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Ok,
    Warning,
    Fault,
}

#[derive(Default)]
pub struct Report {
    lines: Vec<Line>,
}

impl Report {
    /// Records a check that gives its own description.
    pub fn check(&mut self, check: &'static str, outcome: Result<String>) {
        self.lines.push(match outcome {
            Ok(detail) => Line { check, state: State::Ok, detail },
            Err(error) => Line { check, state: State::Fault, detail: format!("{error:#}") },
        });
    }

    /// Records only a failure.
    pub fn need<T>(&mut self, check: &'static str, outcome: Result<T>) -> Option<T> {
        match outcome {
            Ok(value) => Some(value),
            Err(error) => {
                self.check(check, Err(error));
                None
            }
        }
    }

    /// Records a fact.
    pub fn tell(&mut self, check: &'static str, detail: impl Into<String>) {
        self.check(check, Ok(detail.into()));
    }

    pub fn warn(&mut self, check: &'static str, detail: impl Into<String>) {
        self.lines.push(Line { check, state: State::Warning, detail: detail.into() });
    }

    /// Leaves out of each fault's text the words that should not be passed on.
    pub fn conceal(&mut self, is_private: impl Fn(&str) -> bool) {
        for line in self.lines.iter_mut().filter(|line| line.state == State::Fault) {
            let mut shown = String::new();
            for piece in line.detail.split_inclusive(is_gap) {
                let word = piece.trim_end_matches(is_gap);
                shown += if !word.is_empty() && is_private(word) { "…" } else { word };
                shown += &piece[word.len()..];
            }
            line.detail = shown;
        }
    }

    pub fn faults(&self) -> usize {
        self.lines.iter().filter(|line| line.state == State::Fault).count()
    }

    /// Fails if any check found a fault.
    pub fn print(&self, form: Form) -> Result<()> {
        if form == Form::Json {
            terminal::json(&self.lines)?;
        } else {
            for line in &self.lines {
                say!("{:8} {:12} {}", json!(line.state).as_str().unwrap_or_default(), line.check, line.detail);
            }
        }
        match self.faults() {
            0 => Ok(()),
            faults => Err(exit::invalid(format!("{faults} of the checks found a fault"))),
        }
    }
}

/// What lies between the words of [`Report::conceal`].
pub fn is_gap(c: char) -> bool {
    c.is_whitespace() || "\"():;,./".contains(c)
}
