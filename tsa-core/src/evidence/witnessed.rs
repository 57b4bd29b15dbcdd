//! Judging the evidence of time under a policy that needs witnesses. Only their word gives a time:
//! the authority's key and clock count for nothing. Every rule here is our own.

use super::case::{Case, Found, Place};
use super::coverage::Coverage;
use super::times::{About, date_signatures};
use super::{Kind, Outcome, Subject};
use crate::failure::{Failure, Stage};
use crate::log::{Leaf, Receipt};
use crate::time::{CLOCK_TOLERANCE, rfc3339};

impl Case<'_> {
    /// It stands in for `judge_times` and `judge_tokens`, and adds to `notes`.
    pub(super) fn judge_witnessed(
        &self,
        found: &mut [Found<'_>],
        results: &mut Vec<Outcome>,
        notes: &mut Vec<String>,
    ) -> Coverage {
        results.extend(self.claims(found).into_iter().map(unwitnessed));
        let mut coverage = Coverage::new(&self.own);
        for (at, piece) in self.evidence.iter().enumerate() {
            if let Some(token) = piece.token.as_ref().filter(|_| !self.must_stop()) {
                results.push(unwitnessed(self.token(token, &piece.name).outcome));
            }
            for receipt in &piece.receipts {
                if self.must_stop() {
                    break;
                }
                let mut outcome = Outcome { source: Some(piece.name.clone()), ..Outcome::new(Kind::Receipt) };
                match self.witnessed(receipt, found, &mut outcome, notes) {
                    Ok((about, time)) => {
                        if about.subject() == Subject::Document {
                            coverage.add(Place::Evidence(at), time);
                        }
                        date_signatures(found, about, time);
                        results.push(Outcome { valid: true, time: Some(time), ..outcome });
                    }
                    Err(failure) => results.push(Outcome { failure: Some(failure), ..outcome }),
                }
            }
        }
        coverage
    }

    /// What a receipt is about, and its witnessed time. The rest goes into `outcome`.
    fn witnessed(
        &self,
        receipt: &Receipt,
        found: &[Found<'_>],
        outcome: &mut Outcome,
        notes: &mut Vec<String>,
    ) -> Result<(About, u64), Failure> {
        let about = self.subject_of(receipt, found);
        outcome.subject = about.as_ref().ok().map(|about| about.subject());
        let cosigned = self.batch.cosigned(receipt)?;
        // Only an entry that a log of the policy has signed can say that the file is another.
        let (about, witnessed) = match (about, &cosigned.witnessed) {
            (_, Err(failure)) if failure.rule != "quorum" => return Err(failure.clone()),
            (about, witnessed) => (about?, witnessed.as_ref().map_err(Failure::clone)?),
        };
        let Some(time) = witnessed.time else {
            return Err(Stage::Issuer.fail("quorum", "the policy needs no witness, so none gives a time"));
        };
        outcome.witnesses = witnessed.cosigners.clone();
        outcome.claimed_time = cosigned.note.seals().filter_map(|seal| seal.created()).min();
        let mut remarks = witnessed.notes.clone();
        remarks.extend(self.remark_on_seal(receipt, outcome));
        let logged = Leaf::parse(&receipt.leaf)?.millis / 1000;
        remarks.extend(remark_on_times(outcome.claimed_time.unwrap_or(logged), time));
        for remark in remarks {
            if !notes.contains(&remark) {
                notes.push(remark);
            }
        }
        Ok((about, time))
    }

    /// A good seal names the authority in `outcome`. One that no trusted key is named by is not judged.
    fn remark_on_seal(&self, receipt: &Receipt, outcome: &mut Outcome) -> Option<String> {
        match self.batch.sealed(receipt) {
            Ok(seal) => {
                outcome.claimed_time = Some(seal.time);
                outcome.signer = Some(seal.key.fingerprint());
                outcome.certificate = Some(seal.key.certificate().primary().fingerprint());
                outcome.user_id = seal.key.certificate().user_id();
                None
            }
            Err(_) if outcome.claimed_time.is_none() => Some("the receipt has no readable seal".into()),
            Err(failure) if failure.rule == "unknown-issuer" => None,
            Err(failure) => Some(format!("the seal proves nothing, but the witnesses need none: {}", failure.reason)),
        }
    }
}

fn remark_on_times(claimed: u64, witnessed: u64) -> Option<String> {
    if claimed.abs_diff(witnessed) <= CLOCK_TOLERANCE {
        return None;
    }
    let (claims, saw) = (rfc3339(claimed), rfc3339(witnessed));
    if claimed < witnessed {
        return Some(format!(
            "the seal claims {claims}, much earlier than its witnesses saw it, at {saw}: it was witnessed late, or \
             is backdated, and only their time is proven"
        ));
    }
    Some(format!("the seal claims {claims}, much later than its witnesses saw it, at {saw}: a clock is wrong"))
}

/// A timestamp, confirmation or token is only the authority's word, whoever the authority is.
fn unwitnessed(outcome: Outcome) -> Outcome {
    let reason = "it is only an authority's word, and under a policy only a witnessed receipt gives a time";
    let failure = match outcome.failure {
        Some(failure) if failure.stage < Stage::Issuer => failure,
        _ => Stage::Issuer.fail("unwitnessed", reason),
    };
    Outcome {
        valid: false,
        time: None,
        accuracy_ms: None,
        claimed_time: outcome.time,
        failure: Some(failure),
        ..outcome
    }
}
