//! C2SP `tlog-policy`: which logs and witnesses are believed, and how many witnesses it takes.

mod parse;

pub use parse::PolicyError;

use super::{Note, VerifierKey};
use crate::failure::{Failure, Stage, require};
use crate::time::{self, CLOCK_TOLERANCE, rfc3339};
use serde::Serialize;

/// A policy file.
#[derive(Clone, Debug)]
pub struct Policy {
    logs: Vec<VerifierKey>,
    witnesses: Vec<Witness>,
    /// Each has only earlier ones among its members.
    groups: Vec<Group>,
    /// None for `quorum none`.
    quorum: Option<Member>,
}

/// A `witness` line of a policy.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Witness {
    /// What the policy calls it.
    pub name: String,
    /// The key of its cosignatures.
    pub key: VerifierKey,
    /// Where a log submits its checkpoints.
    pub url: Option<String>,
}

#[derive(Clone, Debug)]
struct Group {
    /// From 1 to the number of members.
    threshold: usize,
    members: Vec<Member>,
}

/// A witness or a group, by its place in the policy.
#[derive(Clone, Copy, Debug)]
enum Member {
    Witness(usize),
    Group(usize),
}

/// A checkpoint that a policy accepts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Witnessed {
    /// The second by the end of which a quorum had seen it. None under `quorum none`.
    pub time: Option<u64>,
    /// The policy's witnesses that cosigned it.
    pub cosigners: Vec<Cosigner>,
    /// The lines that name a witness of the policy, and do not count.
    pub notes: Vec<String>,
}

/// A witness of a policy, with its earliest good cosignature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cosigner {
    /// What the policy calls it.
    pub name: String,
    /// The name and ID of its key.
    pub key: String,
    /// The second that it states.
    #[serde(serialize_with = "time::serialize_known")]
    pub time: u64,
}

impl Policy {
    /// Parses a policy file strictly. A byte-order mark or CRLF changes nothing.
    pub fn parse(bytes: &[u8]) -> Result<Self, PolicyError> {
        parse::policy(bytes)
    }

    /// The keys of its logs. Each is named after its log's origin.
    pub fn logs(&self) -> &[VerifierKey] {
        &self.logs
    }

    /// Its witnesses, in order. No two have the same key.
    pub fn witnesses(&self) -> &[Witness] {
        &self.witnesses
    }

    /// False under `quorum none`.
    pub fn needs_witnesses(&self) -> bool {
        self.quorum.is_some()
    }

    /// Whether the witnesses that `has_cosigned` picks would be a quorum.
    pub fn is_met_by(&self, mut has_cosigned: impl FnMut(&Witness) -> bool) -> bool {
        let times: Vec<_> = self.witnesses.iter().map(|witness| has_cosigned(witness).then_some(0)).collect();
        self.quorum.is_none_or(|quorum| self.time_of(quorum, &times).is_some())
    }

    /// Demands a good line by one of its logs, and the quorum. Only a policy that names no log
    /// and needs no witness demands nothing.
    pub fn check(&self, note: &Note, now: u64) -> Result<Witnessed, Failure> {
        if self.needs_witnesses() || !self.logs.is_empty() {
            self.check_log(note)?;
        }
        let mut witnessed = Witnessed { time: None, cosigners: Vec::new(), notes: Vec::new() };
        let mut times = Vec::new();
        for witness in &self.witnesses {
            let time = witness.earliest(note, now, &mut witnessed.notes);
            if let Some(time) = time {
                witnessed.cosigners.push(Cosigner { name: witness.name.clone(), key: witness.key.label(), time });
            }
            times.push(time);
        }
        let Some(quorum) = self.quorum else { return Ok(witnessed) };
        witnessed.time = self.time_of(quorum, &times);
        if witnessed.time.is_none() {
            return Err(Stage::Issuer.fail("quorum", shortfall(&witnessed)));
        }
        Ok(witnessed)
    }

    /// C2SP tlog-policy, "Defining a log": a key speaks only for the origin that is its name.
    fn check_log(&self, note: &Note) -> Result<(), Failure> {
        let origin = &note.checkpoint().origin;
        let keys: Vec<_> = self.logs.iter().filter(|key| key.name() == origin).collect();
        require!(!keys.is_empty(), Issuer, "unknown-log", "the policy does not name the log {origin:?}");
        if keys.iter().any(|key| key.has_signed(note)) {
            return Ok(());
        }
        if keys.iter().any(|key| note.lines().iter().any(|line| key.is_named_by(line))) {
            return Err(Stage::Cryptographic.fail("log-key", "the log key's line does not match the checkpoint"));
        }
        Err(Stage::Issuer.fail("log-key", format!("the checkpoint has no line by the policy's key for {origin:?}")))
    }

    /// Our own rule: a group's time is the k-th smallest of its members'. So fewer than k of them
    /// cannot make it earlier than the truth.
    fn time_of(&self, member: Member, witnesses: &[Option<u64>]) -> Option<u64> {
        let pick = |member: Member, groups: &[Option<u64>]| match member {
            Member::Witness(at) => *witnesses.get(at)?,
            Member::Group(at) => *groups.get(at)?,
        };
        let mut groups = Vec::new();
        for group in &self.groups {
            let mut times: Vec<u64> = group.members.iter().filter_map(|&member| pick(member, &groups)).collect();
            times.sort_unstable();
            groups.push(times.get(group.threshold - 1).copied());
        }
        pick(member, &groups)
    }
}

impl Witness {
    /// The time of its earliest good line. A bad line spoils no good one, since anybody could
    /// take it out of the note.
    fn earliest(&self, note: &Note, now: u64, notes: &mut Vec<String>) -> Option<u64> {
        let mut times = Vec::new();
        for line in note.lines().iter().filter(|line| self.key.is_named_by(line)) {
            let flaw = match self.key.verify(note, line) {
                None => "does not match the checkpoint".into(),
                Some(0) => "states no time".into(),
                Some(time) if time > now.saturating_add(CLOCK_TOLERANCE) => {
                    format!("is dated {}, in the future", rfc3339(time))
                }
                Some(time) => {
                    times.push(time);
                    continue;
                }
            };
            let flaw = format!("a cosignature by the witness {:?} {flaw}, and does not count", self.name);
            if !notes.contains(&flaw) {
                notes.push(flaw);
            }
        }
        times.into_iter().min()
    }
}

fn shortfall(witnessed: &Witnessed) -> String {
    let names: Vec<_> = witnessed.cosigners.iter().map(|cosigner| format!("{:?}", cosigner.name)).collect();
    let mut reason = if names.is_empty() {
        "no witness of the policy has cosigned the checkpoint".into()
    } else {
        format!("the checkpoint is cosigned only by {}, short of the policy's quorum", names.join(", "))
    };
    for note in &witnessed.notes {
        reason += "; ";
        reason += note;
    }
    reason
}
