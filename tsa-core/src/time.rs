//! Unix times and their RFC 3339 form.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// How many seconds a signer's clock may be ahead of a verifier's.
pub const CLOCK_TOLERANCE: u64 = 300;

/// A system time in Unix seconds; 0 for a time before 1970.
pub fn seconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |d| d.as_secs())
}

/// Unix seconds as RFC 3339 in UTC.
pub fn rfc3339(seconds: u64) -> String {
    // A jiff timestamp ends a day before this, which is X.509's "never" (RFC 5280, section 4.1.2.5).
    const END_OF_9999: u64 = 253_402_300_799;
    let since_1970 = Duration::from_secs(seconds.min(END_OF_9999));
    format!("{}Z", jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).saturating_add(since_1970))
}

/// Unix milliseconds as RFC 3339 in UTC, with three decimals.
pub fn rfc3339_millis(millis: u64) -> String {
    format!("{:.3}", timestamp(millis))
}

fn timestamp(millis: u64) -> jiff::Timestamp {
    let millis = i64::try_from(millis).unwrap_or(i64::MAX);
    jiff::Timestamp::from_millisecond(millis).unwrap_or(jiff::Timestamp::MAX)
}

pub(crate) fn serialize<S: serde::Serializer>(time: &Option<u64>, to: S) -> Result<S::Ok, S::Error> {
    serde::Serialize::serialize(&time.map(rfc3339), to)
}

pub(crate) fn serialize_known<S: serde::Serializer>(time: &u64, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&rfc3339(*time))
}
