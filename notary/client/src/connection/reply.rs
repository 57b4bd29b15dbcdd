//! What came back, from the server or from something on the way to it.

use crate::error::{BadReply, Error, Result};
use pgp_notary_api::time;
use std::time::Duration;
use tsa_core::input::{self, Input};
use ureq::http::{self, HeaderMap, header};

/// After any decompression.
pub(super) const LARGEST_REPLY: u64 = 96 << 20;
/// How much of a page is looked at.
const PAGE_START: usize = 16 << 10;
const LONGEST_QUOTE: usize = 120;

pub(crate) struct Reply {
    pub(super) status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn evidence(&self) -> Result<Input> {
        Ok(input::read(&self.body[..], &Default::default()).map_err(BadReply::NoEvidence)?)
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(|error| Error::UnexpectedReply { cause: error.to_string() })
    }

    /// The first of the entries that the request made, by the server's word.
    pub fn first_entry(&self) -> Option<u64> {
        let (_, index) = self.header("location")?.rsplit_once("/v1/entries/")?;
        index.parse().ok()
    }

    pub(super) fn receive(response: http::Response<ureq::Body>, largest: u64) -> Result<Self, ureq::Error> {
        let (head, mut body) = response.into_parts();
        let body = match body.with_config().limit(largest).read_to_vec() {
            Ok(body) => body,
            Err(error) if head.status.is_success() => return Err(error),
            // The status of a refusal says more than that its text was cut.
            Err(_) => Vec::new(),
        };
        Ok(Self { status: head.status.as_u16(), headers: head.headers, body })
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// It is a number of seconds, or a date (RFC 9110, section 10.2.3).
    pub(super) fn retry_after(&self) -> Option<Duration> {
        let value = self.headers.get(header::RETRY_AFTER)?.to_str().ok()?;
        let seconds = match value.parse() {
            Ok(seconds) => seconds,
            Err(_) => {
                let until = jiff::fmt::rfc2822::parse(value).ok()?.timestamp().as_second();
                u64::try_from(until).unwrap_or(0).saturating_sub(time::now())
            }
        };
        Some(Duration::from_secs(seconds))
    }

    /// No reply that the client asks for is one. The type alone does not tell, as a host of static
    /// files may give it to a tile.
    pub(super) fn is_web_page(&self) -> bool {
        let start = self.start().to_ascii_lowercase();
        let is_called_html = self.header("content-type").is_some_and(|kind| kind.contains("html"));
        start.starts_with("<!doctype html")
            || start.starts_with("<html")
            || (is_called_html && start.starts_with('<') && start.contains("</"))
    }

    /// A page's title, or the first line of a text, to end a sentence with. It may be empty.
    pub(super) fn quote(&self) -> String {
        let start = self.start();
        let words = if self.is_web_page() { title(&start) } else { start.lines().next() };
        let words: Vec<_> = words.unwrap_or_default().split_whitespace().collect();
        let words: String = words.join(" ").chars().take(LONGEST_QUOTE).collect();
        if words.is_empty() || words.contains(|c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER) {
            return String::new();
        }
        format!(" (it says \"{words}\")")
    }

    fn start(&self) -> String {
        let start = self.body.get(..PAGE_START).unwrap_or(&self.body);
        String::from_utf8_lossy(start).trim_start_matches('\u{feff}').trim_start().into()
    }
}

fn title(page: &str) -> Option<&str> {
    let tag = page.to_ascii_lowercase().find("<title")?;
    let (_, rest) = page.get(tag..)?.split_once('>')?;
    rest.split('<').next()
}
