//! A verdict in lines for a person.

use super::Args;
use pgp_notary_client::archive::Advice;
use std::path::Path;
use tsa_core::evidence::{Covers, Kind, Outcome, Signed, Subject, Verdict};
use tsa_core::time::rfc3339;

const HOW_TO_TRUST: &str = "note: name the root of the token's authority with --cert. If that authority is a trusted one, \
    `pgp-notary trust update` or `pgp-notary log find --token FILE -o -` pins its token keys";

impl Args {
    pub(super) fn explain(&self, verdict: &Verdict, file: &Path) -> Vec<String> {
        let mut lines: Vec<_> = verdict.results.iter().map(describe).collect();
        lines.extend(verdict.notes.iter().map(|text| format!("note: {text}")));
        if !verdict.valid {
            if self.cert.is_empty() && verdict.results.iter().any(is_token_of_a_stranger) {
                lines.push(HOW_TO_TRUST.into());
            }
            return lines;
        }
        if let Some(line) = self.who_signed(verdict, file) {
            lines.push(line);
        }
        if let Some(time) = verdict.time {
            let part = if verdict.covers == Some(Covers::File) { "" } else { "the signatures in " };
            lines.push(format!("Valid: {part}{} existed by {}{}.", file.display(), rfc3339(time), whose(verdict)));
        }
        lines
    }

    /// The library's advice, with this command's flags.
    pub(super) fn word(&self, advice: &Advice) -> Option<String> {
        let refresh = if self.cert.is_empty() {
            "run `pgp-notary trust update`"
        } else {
            "give --cert a fresh copy of its certificate, or leave --cert out after `pgp-notary trust update`"
        };
        Some(match advice {
            Advice::NameSigner(signature) => format!(
                "the signature {} lies beside the file with evidence of its time: to check both, name its author with --signer CERTIFICATE",
                signature.display()
            ),
            Advice::UnknownKey(Some(origin)) => {
                format!(
                    "the log {origin} is trusted, but this key is unknown. Its authority may have a new one: {refresh}"
                )
            }
            Advice::UnknownKey(None) => format!("if this is a new key of an authority that you trust, {refresh}"),
            Advice::LineEnds => {
                "the evidence is for this text with other line ends: get the file again as it was, and not as text"
                    .into()
            }
            Advice::ByteOrderMark => "the evidence is for this text but for a byte-order mark at its start".into(),
            Advice::Unwitnessed => {
                "`pgp-notary log find --witnessed FILE` gets a witnessed receipt for older evidence of any kind".into()
            }
            _ => return None,
        })
    }

    fn who_signed(&self, verdict: &Verdict, file: &Path) -> Option<String> {
        let kind = if self.domain.is_some() { Kind::AdditionalData } else { Kind::Signature };
        // A signature inside the file covers its message, and not the headers or text around that.
        let is_whole = verdict.signed == Some(Signed::File);
        let good = verdict.results.iter().filter(|result| result.valid && result.kind == kind);
        let authors: Vec<_> = good.filter(|result| result.source.is_some() == is_whole).collect();
        let author = authors.iter().find(|result| result.time == verdict.signed_by)?;
        let part = if is_whole {
            ""
        } else if authors.iter().all(|other| other.certificate == author.certificate) {
            "the message in "
        } else {
            "a message in "
        };
        let when = match verdict.signed_by {
            Some(time) => format!("the signature existed by {}{}", rfc3339(time), whose(verdict)),
            None => "nothing proves when".into(),
        };
        Some(format!("Valid: {part}{} is signed by {}; {when}.", file.display(), who(author)))
    }
}

/// Under a policy that needs witnesses, nobody else gives a time.
fn whose(verdict: &Verdict) -> &'static str {
    if verdict.results.iter().any(|result| !result.witnesses.is_empty()) { ", by the witnesses' time" } else { "" }
}

fn is_token_of_a_stranger(result: &Outcome) -> bool {
    result.kind == Kind::Token && result.failure.as_ref().is_some_and(|failure| failure.rule == "unknown-issuer")
}

pub(super) fn describe(result: &Outcome) -> String {
    let kind = serde_json::json!(result.kind).as_str().unwrap_or_default().to_string();
    let about = if result.subject == Some(Subject::Signature) { " of a signature" } else { "" };
    let source = result.source.as_ref().map(|source| format!(" in {source}")).unwrap_or_default();
    match &result.failure {
        Some(failure) => {
            let word = match failure.rule {
                "unsupported" => "unknown",
                "quorum" | "unwitnessed" => "unwitnessed",
                _ => "BAD",
            };
            let mathematics =
                if result.cryptographic == Some("good") { "it is cryptographically good, but " } else { "" };
            format!("{word} {kind}{source}: {mathematics}{failure}")
        }
        None if !result.witnesses.is_empty() => format!("good {kind}{about}{source}: {}", witnessing(result)),
        None => {
            let when = match (result.claimed_time, result.time) {
                (Some(claimed), _) => format!("which claims {}", rfc3339(claimed)),
                (None, Some(time)) => format!("at {}", rfc3339(time)),
                (None, None) => String::new(),
            };
            let accuracy = result.accuracy_ms.map(|millis| format!(" (accurate to {} s)", millis as f64 / 1000.0));
            format!("good {kind}{about}{source}: by {}, {when}{}", who(result), accuracy.unwrap_or_default())
        }
    }
}

fn witnessing(result: &Outcome) -> String {
    let witnesses: Vec<_> =
        result.witnesses.iter().map(|witness| format!("{} ({})", witness.name, rfc3339(witness.time))).collect();
    let time = result.time.map(rfc3339).unwrap_or_default();
    let seal = match (result.claimed_time.map(rfc3339), &result.certificate) {
        (Some(claimed), Some(_)) => format!("; its seal, by {}, claims {claimed}", who(result)),
        (Some(claimed), None) => format!("; its seal, which is not relied on, claims {claimed}"),
        (None, _) => String::new(),
    };
    format!("witnessed at {time}, by {}{seal}", witnesses.join(", "))
}

fn who(result: &Outcome) -> String {
    format!(
        "{} ({})",
        result.user_id.as_deref().unwrap_or("a key with no name"),
        result.certificate.as_deref().unwrap_or_default()
    )
}
