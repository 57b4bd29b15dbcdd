//! Times as people give them.

use jiff::{Span, Timestamp, civil::Date, tz::TimeZone};

/// An RFC 3339 time, or a date for its first moment in UTC, in Unix milliseconds. A finer time
/// is rounded up, which keeps both "from" and "before" exact.
pub fn millis(text: &str) -> Result<u64, String> {
    // An unescaped `+` in a query string arrives as a space.
    let time = text.parse::<Timestamp>().or_else(|_| text.replace(' ', "+").parse()).ok();
    let date = || {
        text.parse::<Date>().ok().filter(|_| text.len() == 10)?.to_zoned(TimeZone::UTC).ok().map(|day| day.timestamp())
    };
    // The library's range ends a day before the year 9999 does.
    let last_days = || text.starts_with("9999-12-3").then_some(Timestamp::MAX);
    match time.or_else(date).or_else(last_days) {
        Some(time) => Ok(u128::try_from(time.as_nanosecond()).unwrap_or(0).div_ceil(1_000_000) as u64),
        None => Err(format!(
            "{text:?} is neither an RFC 3339 time such as 2026-01-31T12:00:00Z nor a date such as 2026-01-31"
        )),
    }
}

/// A moment in a key's life, in Unix seconds.
#[derive(Clone, Copy, Debug)]
pub enum Moment {
    Never,
    At(u64),
}

impl std::str::FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "never" {
            return Ok(Self::Never);
        }
        let now = Timestamp::now().to_zoned(TimeZone::UTC);
        let from_now = text.parse::<Span>().ok().and_then(|span| now.checked_add(span).ok());
        let seconds = match from_now {
            Some(time) => u64::try_from(time.timestamp().as_second()).unwrap_or(0),
            None => {
                millis(text).map_err(|cause| format!("{cause}, nor a span such as 2y, 6mo or 90d, nor \"never\""))?
                    / 1000
            }
        };
        if seconds < u32::MAX.into() {
            Ok(Self::At(seconds))
        } else {
            Err("OpenPGP times end in 2106: say \"never\"".into())
        }
    }
}

pub fn now() -> u64 {
    tsa_core::time::seconds(std::time::SystemTime::now())
}
