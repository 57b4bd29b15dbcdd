//! The witness's Prometheus metrics. No label takes its value from a request.

use super::{Fork, Refusal};
use crate::metrics::METRICS;
use prometheus::{IntCounter, IntCounterVec, Opts};
use std::sync::LazyLock;

const REASONS: [&str; 6] = ["malformed", "unknown-log", "signature", "old-size", "inconsistent", "unavailable"];

pub static COUNTS: LazyLock<Counts> =
    LazyLock::new(|| Counts::new().expect("the metrics' names are valid and distinct"));

pub struct Counts {
    cosigned: IntCounter,
    refused: IntCounterVec,
    forks: IntCounterVec,
}

impl Counts {
    fn new() -> prometheus::Result<Self> {
        let counters = |name: &str, help: &str, label: &str, values: &[&str]| {
            let counters = IntCounterVec::new(Opts::new(name, help), &[label])?;
            // A series that appears with its first count shows no increase.
            for value in values {
                counters.with_label_values(&[value]);
            }
            METRICS.registry.register(Box::new(counters.clone())).map(|()| counters)
        };
        let cosigned = IntCounter::new("witnessing_cosigned_total", "Requests of other logs that were cosigned.")?;
        METRICS.registry.register(Box::new(cosigned.clone()))?;
        Ok(Self {
            cosigned,
            refused: counters(
                "witnessing_refused_total",
                "Requests for a cosignature that were refused, by reason.",
                "reason",
                &REASONS,
            )?,
            forks: counters(
                "witnessing_forks_total",
                "Refused checkpoints that were kept as evidence of a fork.",
                "evidence",
                &["proven", "unproven"],
            )?,
        })
    }

    pub fn request<T>(&self, outcome: &Result<T, Refusal>) {
        let reason = match outcome {
            Ok(_) => return self.cosigned.inc(),
            Err(Refusal::Malformed(_) | Refusal::OldSizeTooLarge) => "malformed",
            Err(Refusal::UnknownLog) => "unknown-log",
            Err(Refusal::Unsigned | Refusal::BadSignature(_)) => "signature",
            Err(Refusal::Conflict(_)) => "old-size",
            Err(Refusal::Inconsistent(_)) => "inconsistent",
            Err(Refusal::Trouble(_) | Refusal::Unavailable(_)) => "unavailable",
        };
        self.refused.with_label_values(&[reason]).inc();
    }

    pub fn fork(&self, fork: &Fork) {
        self.forks.with_label_values(&[if fork.proven { "proven" } else { "unproven" }]).inc();
    }
}
