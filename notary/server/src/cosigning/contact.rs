//! One witness's address, and what can be asked there. Nothing that it answers is believed unchecked.

use base64::prelude::*;
use std::time::Duration;
use tsa_core::digest::Digest;
use tsa_core::log::{Checkpoint, Hash, Line, LogKey, Note, VerifierKey, Witness};

/// How long one exchange may take.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// It holds dozens of post-quantum lines.
pub const LARGEST_ANSWER: u64 = 256 << 10;
/// Of one key's lines in an answer. So a witness cannot make us spend long on checking it.
const MOST_LINES_OF_A_KEY: usize = 4;

/// HTTP, within [`PATIENCE`] and [`LARGEST_ANSWER`].
pub trait Transport: Send + Sync {
    /// Posts `body` to a path below the witness's prefix, or without one gets it. An error is the cause.
    fn send(&self, path: &str, body: Option<&str>) -> Result<Answer, String>;
}

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
}

pub struct Contact {
    /// Never empty.
    pub witnesses: Vec<Witness>,
    transport: Box<dyn Transport>,
}

/// What a witness says to a checkpoint.
pub enum Reply {
    /// At least one line, and at most one for each key.
    Cosigned(Vec<Cosignature>),
    /// It has cosigned this size, which is not the one that the proof began at.
    Knows(u64),
    /// The checkpoint does not fit the one that it has.
    Inconsistent,
}

/// A line that has verified.
#[derive(Clone)]
pub struct Cosignature {
    /// Its key's label.
    pub key: String,
    pub time: u64,
    pub line: Line,
}

/// A checkpoint that a witness shows, and that our log key has signed.
pub struct Shown {
    pub checkpoint: Checkpoint,
    /// With the log key's line alone, which is what makes it proof.
    pub note: String,
    pub cosignatures: Vec<Cosignature>,
}

impl Contact {
    pub(super) fn new(witnesses: Vec<Witness>, transport: Box<dyn Transport>) -> Self {
        Self { witnesses, transport }
    }

    /// The name of its first key. Its address could hold a password.
    pub fn name(&self) -> &str {
        self.witnesses.first().map_or("", |witness| witness.key.name())
    }

    /// C2SP tlog-witness, "add-checkpoint". `note` has only the log's own lines.
    pub fn submit(&self, old: u64, proof: &[Hash], note: &str) -> Result<Reply, String> {
        let parsed = Note::parse(note).map_err(|failure| format!("our checkpoint is damaged: {}", failure.reason))?;
        let proof: String = proof.iter().map(|hash| BASE64_STANDARD.encode(hash) + "\n").collect();
        let answer = self.send("/add-checkpoint", Some(&format!("old {old}\n{proof}\n{note}")))?;
        let text = String::from_utf8_lossy(&answer.body);
        match answer.status {
            200 => {
                let lines: Vec<_> = text.lines().filter_map(Line::parse).collect();
                let good = self.good_lines(&parsed, &lines);
                if good.is_empty() {
                    return Err("its answer has no good cosignature by its key in witness_policy; if it has new keys, put them there".into());
                }
                Ok(Reply::Cosigned(good))
            }
            // Some witnesses answer a fork with 409, and no size or the size that was sent.
            409 => match text.trim().parse() {
                Ok(known) if known != old => Ok(Reply::Knows(known)),
                _ => Ok(Reply::Inconsistent),
            },
            422 => Ok(Reply::Inconsistent),
            404 => Err("it answered 404: it does not know this log, or its URL is wrong; `pgp-notary witness enrol` prints what it needs".into()),
            403 => Err("it answered 403: it has another key for this log; `pgp-notary witness enrol` prints the right one".into()),
            status => Err(format!("it answered {status}{}", quote(&text))),
        }
    }

    /// C2SP tlog-witness, "Monitor Retrieval Mechanism". None if it shows no checkpoint of this log.
    pub fn latest(&self, log_key: &LogKey) -> Result<Option<Shown>, String> {
        let origin = hex::encode(Digest::of(log_key.origin().as_bytes()).as_bytes());
        let answer = self.send(&format!("/{origin}/checkpoint"), None)?;
        if answer.status != 200 {
            return Ok(None);
        }
        let Ok(note) = Note::parse(&String::from_utf8_lossy(&answer.body)) else { return Ok(None) };
        let key = VerifierKey::from(log_key);
        let ours = lines_of(&key, note.lines()).find(|line| key.verify(&note, line).is_some());
        let Some(ours) = ours.filter(|_| note.checkpoint().origin == log_key.origin()) else { return Ok(None) };
        Ok(Some(Shown {
            checkpoint: note.checkpoint().clone(),
            note: format!("{}\n{ours}", note.text()),
            cosignatures: self.good_lines(&note, note.lines()),
        }))
    }

    fn send(&self, path: &str, body: Option<&str>) -> Result<Answer, String> {
        self.transport.send(path, body).map_err(|cause| format!("cannot reach it: {cause}"))
    }

    fn good_lines(&self, note: &Note, lines: &[Line]) -> Vec<Cosignature> {
        let mut good = Vec::new();
        for Witness { key, .. } in &self.witnesses {
            let timed = lines_of(key, lines).filter_map(|line| Some((key.verify(note, line)?, line)));
            if let Some((time, line)) = timed.filter(|&(time, _)| time > 0).min_by_key(|&(time, _)| time) {
                good.push(Cosignature { key: key.label(), time, line: line.clone() });
            }
        }
        good
    }
}

fn lines_of<'a>(key: &'a VerifierKey, lines: &'a [Line]) -> impl Iterator<Item = &'a Line> {
    lines.iter().filter(|line| key.is_named_by(line)).take(MOST_LINES_OF_A_KEY)
}

fn quote(text: &str) -> String {
    let start: String = text.lines().next().unwrap_or_default().chars().take(200).collect();
    if start.is_empty() { start } else { format!(" ({start:?})") }
}
