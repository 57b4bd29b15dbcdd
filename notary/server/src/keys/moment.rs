//! Moments in a key's life, as people give them.

use jiff::{Span, Timestamp, tz::TimeZone};
use pgp_notary_api::time::{self, NotATime};

/// In Unix seconds.
#[derive(Clone, Copy, Debug)]
pub enum Moment {
    Never,
    At(u64),
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}, nor a span such as 2y, 6mo or 90d, nor \"never\"")]
    Unreadable(NotATime),
    #[error("OpenPGP times end in 2106: say \"never\"")]
    TooLate,
}

impl std::str::FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text == "never" {
            return Ok(Self::Never);
        }
        let seconds = match from_now(text) {
            Some(seconds) => seconds,
            None => time::millis(text).map_err(Error::Unreadable)? / 1000,
        };
        if seconds >= u32::MAX.into() {
            return Err(Error::TooLate);
        }
        Ok(Self::At(seconds))
    }
}

/// The end of a span such as `2y`.
fn from_now(text: &str) -> Option<u64> {
    let span: Span = text.parse().ok()?;
    let end = Timestamp::now().to_zoned(TimeZone::UTC).checked_add(span).ok()?;
    Some(u64::try_from(end.timestamp().as_second()).unwrap_or(0))
}
