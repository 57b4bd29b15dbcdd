//! A server's address.

use url::Url;

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an address such as https://notary.example.org")]
pub struct NotAnAddress(pub String);

pub fn parse(text: &str) -> Result<Url, NotAnAddress> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") && url.has_host() => Ok(url),
        _ => Err(NotAnAddress(text.into())),
    }
}
