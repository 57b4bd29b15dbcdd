//! The Prometheus metrics. Every label takes its values from a fixed list or from the
//! authority's keys and witnesses, never from a request.

use crate::rfc3161::Failure;
use pgp_notary_log::Meter;
use prometheus::core::Collector;
use prometheus::{Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};
use std::sync::LazyLock;
use std::time::Duration;
use tsa_core::log::Kind;

pub static METRICS: LazyLock<Metrics> =
    LazyLock::new(|| Metrics::new().expect("the metrics' names are valid and distinct"));

pub struct Metrics {
    pub registry: Registry,
    pub requests: IntCounterVec,
    pub request_seconds: HistogramVec,
    pub signing_seconds: Histogram,
    pub commit_seconds: Histogram,
    /// In the order of [`Kind::ALL`].
    pub entries: Vec<IntCounter>,
    pub tokens: IntCounter,
    pub rejections: IntCounterVec,
    pub discarded: IntCounter,
    pub queue_depth: GaugeVec,
    pub log_size: Gauge,
    pub checkpoint_size: Gauge,
    pub witnessed_size: Gauge,
    pub unwitnessed_seconds: Gauge,
    pub witness_up: GaugeVec,
    pub witness_lag: GaugeVec,
    pub witness_alarm: GaugeVec,
    pub ready: Gauge,
    pub key_expiry: GaugeVec,
    pub clock_ok: Gauge,
    pub clock_synchronised: Gauge,
    pub clock_faults: IntCounter,
    pub device_ready: GaugeVec,
    pub card_counter: GaugeVec,
    pub card_pin_tries: GaugeVec,
    pub card_gaps: IntCounterVec,
    pub card_halted: GaugeVec,
    pub card_budget: GaugeVec,
    pub card_life: GaugeVec,
    pub disk_free: Gauge,
}

impl Metrics {
    #[expect(clippy::too_many_lines, reason = "it is one table")]
    fn new() -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("pgp_notary".into()), None)?;
        let gauge = |name, help| add(&registry, Gauge::new(name, help));
        let counter = |name, help| add(&registry, IntCounter::new(name, help));
        let counters = |name, help, labels: &[&str]| add(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauges = |name, help, label| add(&registry, GaugeVec::new(Opts::new(name, help), &[label]));
        let buckets = prometheus::exponential_buckets(0.000_025, 3.0, 13)?;
        let seconds = |name, help| HistogramOpts::new(name, help).buckets(buckets.clone());
        let entries = counters("entries_total", "Entries that this node logged, by kind.", &["kind"])?;
        let rejections =
            counters("rfc3161_rejections_total", "RFC 3161 requests that were rejected, by failure.", &["failure"])?;
        // A series that appears with its first count shows no increase.
        for failure in Failure::ALL {
            rejections.with_label_values(&[failure.name()]);
        }
        Ok(Self {
            requests: counters("http_requests_total", "Requests, by route and status.", &["route", "status"])?,
            request_seconds: add(
                &registry,
                HistogramVec::new(
                    seconds("http_request_seconds", "Time from a request's head to its reply."),
                    &["route"],
                ),
            )?,
            signing_seconds: add(
                &registry,
                Histogram::with_opts(seconds("signing_seconds", "Time to make one signature.")),
            )?,
            commit_seconds: add(
                &registry,
                Histogram::with_opts(seconds("commit_seconds", "Time to commit one group of entries.")),
            )?,
            entries: Kind::ALL.iter().map(|kind| entries.with_label_values(&[kind.name()])).collect(),
            tokens: counter("rfc3161_tokens_total", "RFC 3161 tokens that this node granted.")?,
            rejections,
            discarded: counter(
                "discarded_signatures_total",
                "Signatures that were made but neither logged nor released.",
            )?,
            queue_depth: gauges(
                "queue_depth",
                "Requests that wait for a device, and entries that wait for the log.",
                "queue",
            )?,
            log_size: gauge("log_size", "Entries in the log.")?,
            checkpoint_size: gauge("checkpoint_size", "Entries that the latest checkpoint covers.")?,
            witnessed_size: gauge("witnessed_size", "Entries that a quorum of witnesses has cosigned.")?,
            unwitnessed_seconds: gauge("unwitnessed_seconds", "How long a checkpoint has waited for its quorum.")?,
            witness_up: gauges("witness_up", "1 unless the witness failed when it was last asked.", "witness")?,
            witness_lag: gauges("witness_lag_entries", "Sealed entries that the witness has not cosigned.", "witness")?,
            witness_alarm: gauges("witness_alarm", "1 while the witness knows a larger or another tree.", "witness")?,
            ready: gauge("ready", "1 if the authority can sign and log.")?,
            key_expiry: gauges(
                "key_expiry_timestamp_seconds",
                "When each key of this node expires; +Inf for never.",
                "key",
            )?,
            clock_ok: gauge("clock_ok", "1 if the clock is believed.")?,
            clock_synchronised: gauge(
                "clock_synchronised",
                "1 if the kernel has the clock within the stated accuracy.",
            )?,
            clock_faults: counter("clock_faults_total", "Times that the clock became doubtful.")?,
            device_ready: gauges("device_ready", "1 if the key's device can sign.", "key")?,
            card_counter: gauges("card_signature_counter", "The card's own count of signatures.", "key")?,
            card_pin_tries: gauges("card_pin_tries", "Wrong PINs left before the card blocks.", "key")?,
            card_gaps: counters(
                "card_counter_gaps_total",
                "Times that the card's counter differed from the log's account.",
                &["key"],
            )?,
            card_halted: gauges("card_halted", "1 while a counter gap waits to be acknowledged.", "key")?,
            card_budget: gauges("card_budget_remaining", "Signatures left in the card's hourly budget.", "key")?,
            card_life: gauges(
                "card_life_remaining",
                "Signatures left of the card's rated life, if one is known.",
                "key",
            )?,
            disk_free: gauge("disk_free_bytes", "Free space on the data folder's disk.")?,
            registry,
        })
    }

    pub fn to_text(&self) -> String {
        prometheus::TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    /// Drops the series of a key that this node no longer uses.
    pub fn forget_key(&self, key: &str) {
        for gauges in [&self.card_counter, &self.card_pin_tries, &self.card_halted, &self.card_budget, &self.card_life]
        {
            let _ = gauges.remove_label_values(&[key]);
        }
    }
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<C>) -> prometheus::Result<C> {
    let metric = metric?;
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

/// Feeds the sequencer's counts to [`METRICS`].
pub struct LogMeter;

impl Meter for LogMeter {
    fn committed(&self, took: Duration) {
        METRICS.commit_seconds.observe(took.as_secs_f64());
    }

    fn logged(&self, kind: Kind, entries: u64) {
        METRICS.entries[kind as usize - 1].inc_by(entries);
    }

    fn discarded(&self, signatures: u64) {
        METRICS.discarded.inc_by(signatures);
    }
}
