//! An operator's explanation, which goes into the public log.

use anyhow::{Result, ensure};

pub fn reason(text: &str) -> Result<String> {
    ensure!(!text.trim().is_empty(), "the reason must not be empty");
    ensure!(text.len() <= 1000, "the reason must not be longer than 1,000 bytes");
    Ok(text.into())
}
