//! What is said once of many files, so that a large folder does not get a line for each.

use crate::terminal::{count, note};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt::Display;
use tsa_core::evidence::Verdict;

/// How the notes on a witnessed receipt begin. Their times differ from one checkpoint to the next.
const ON_CHECKPOINTS: [&str; 2] = ["the seal ", "a cosignature "];

#[derive(Default)]
pub(super) struct Notes {
    told: HashSet<String>,
    /// The notes on checkpoints, by their text without its digits.
    kinds: BTreeMap<String, Kind>,
    witnesses: BTreeSet<String>,
    has_advised: bool,
}

struct Kind {
    first: String,
    more: u64,
}

impl Notes {
    /// Of the good files with the same note, only the first has it printed.
    pub fn tell_of_good(&mut self, file: &impl Display, verdict: Verdict) {
        for result in verdict.results {
            self.witnesses.extend(result.witnesses.into_iter().map(|witness| witness.name));
        }
        let mut counted = HashSet::new();
        for text in verdict.notes {
            if !ON_CHECKPOINTS.iter().any(|start| text.starts_with(start)) {
                if self.told.insert(text.clone()) {
                    note!("note: {file}: {text}");
                }
                continue;
            }
            let words = text.replace(|c: char| c.is_ascii_digit(), "");
            if !counted.insert(words.clone()) {
                continue;
            }
            if let Some(kind) = self.kinds.get_mut(&words) {
                kind.more += 1;
                continue;
            }
            note!("note: {file}: {text}");
            self.kinds.insert(words, Kind { first: file.to_string(), more: 0 });
        }
    }

    pub fn is_first_unwitnessed(&mut self) -> bool {
        !std::mem::replace(&mut self.has_advised, true)
    }

    pub fn finish(self) {
        for Kind { first, more } in self.kinds.into_values().filter(|kind| kind.more > 0) {
            note!("note: a note like that on {first} holds for {} too: --json gives each", count(more, "more file"));
        }
        if !self.witnesses.is_empty() {
            let names = Vec::from_iter(self.witnesses).join(", ");
            note!("note: the good files have their times from the witnesses {names}");
        }
    }
}
