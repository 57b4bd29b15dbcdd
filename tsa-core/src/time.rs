//! Unix times and their RFC 3339 form.

use std::time::{SystemTime, UNIX_EPOCH};

/// How many seconds a signer's clock may be ahead of a verifier's.
pub const CLOCK_TOLERANCE: u64 = 300;

/// A system time in Unix seconds; 0 for a time before 1970.
pub fn seconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |d| d.as_secs())
}

/// Unix seconds as RFC 3339 in UTC.
pub fn rfc3339(seconds: u64) -> String {
    timestamp(seconds.saturating_mul(1000)).to_string()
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
