//! Times as people give them.

use jiff::{Timestamp, civil::Date, tz::TimeZone};

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is neither an RFC 3339 time such as 2026-01-31T12:00:00Z nor a date such as 2026-01-31")]
pub struct NotATime(String);

/// An RFC 3339 time, or a date for its first moment in UTC, in Unix milliseconds. A finer time
/// is rounded up, which keeps both "from" and "before" exact.
pub fn millis(text: &str) -> Result<u64, NotATime> {
    let time = timestamp(text).ok_or_else(|| NotATime(text.into()))?;
    let nanoseconds = u128::try_from(time.as_nanosecond()).unwrap_or(0);
    Ok(nanoseconds.div_ceil(1_000_000) as u64)
}

/// This machine's clock as it is, in Unix seconds. An authority never dates evidence by it.
pub fn now() -> u64 {
    tsa_core::time::seconds(std::time::SystemTime::now())
}

fn timestamp(text: &str) -> Option<Timestamp> {
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    // An unescaped `+` in a query string arrives as a space.
    if let Ok(time) = text.replace(' ', "+").parse() {
        return Some(time);
    }
    if text.len() == 10
        && let Ok(date) = text.parse::<Date>()
        && let Ok(midnight) = date.to_zoned(TimeZone::UTC)
    {
        return Some(midnight.timestamp());
    }
    // The library's range ends a day before the year 9999 does.
    text.starts_with("9999-12-3").then_some(Timestamp::MAX)
}
