//! A server's address.

use url::Url;

/// It holds the address as [`shown`].
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an address such as https://notary.example.org")]
pub struct NotAnAddress(pub String);

pub fn parse(text: &str) -> Result<Url, NotAnAddress> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") && url.has_host() => Ok(url),
        _ => Err(NotAnAddress(shown(text))),
    }
}

/// An address without the parts that can hold a secret: the user, the password and the query.
/// It need not be a valid one.
pub fn shown(text: &str) -> String {
    let (scheme, rest) = match text.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(|c| c.is_ascii_alphanumeric()) => (format!("{scheme}://"), rest),
        _ => (String::new(), text),
    };
    let (user, rest) = match rest.rsplit_once('@') {
        // Either a password has a `?`, or a query has an `@`.
        Some((before, _)) if before.contains('?') => return format!("{scheme}..."),
        Some((_, rest)) => ("...@", rest),
        None => ("", rest),
    };
    // What stands for a port and is none may be a password, of which a comma has cut the rest.
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    if let Some((host, port)) = authority.rsplit_once(':')
        && !port.ends_with(']')
        && !port.chars().all(|c| c.is_ascii_digit())
    {
        return format!("{scheme}{user}{host}:...");
    }
    match rest.split_once('?') {
        Some((before, _)) => format!("{scheme}{user}{before}?..."),
        None => format!("{scheme}{user}{rest}"),
    }
}
