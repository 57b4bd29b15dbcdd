//! Words for a request that got no reply: whose fault it is, and the cure.

use super::dial::AtProxy;
use super::link::Link;
use super::patience::Retry;
use super::proxy::{Proxy, is_onion};
use rustls::{AlertDescription, CertificateError};
use std::io::{self, ErrorKind};
use ureq::{Error, Timeout};

const WANTS_LOGIN: &str = "wants a user and a password, or other ones: put user:password@ before its host";
const HUNG_UP: &str = "closed the connection: check its scheme and its port";

pub(super) fn explain(error: &Error, link: &Link) -> String {
    let host = link.base.host_str().unwrap_or_default();
    if let Some(proxy) = &link.proxy
        && let Some(error) = at_proxy(error)
    {
        return format!("{proxy} {}{}", of_proxy(error), way_around(proxy, host));
    }
    if matches!(error, Error::HostNotFound) {
        return unknown_name(host, link);
    }
    if let Some(proxy) = link.forwarder() {
        return format!("{proxy} {}", of_peer(error));
    }
    let mut words = format!("it {}", of_peer(error));
    if link.base.scheme() == "http" && (is_hang_up(error) || is_not_http(error)) {
        words += "; if that always happens, the port may be for TLS: write https://";
    }
    if let Some(proxy) = &link.proxy {
        words += &format!("; the way to it was {proxy}");
    }
    words
}

pub(super) fn retry(error: &Error) -> Retry {
    match tls_error(at_proxy(error).unwrap_or(error)) {
        Some(_) => Retry::Never,
        None => Retry::IfInvited,
    }
}

/// Whether the peer ended the connection before its reply was whole.
pub(super) fn is_hang_up(error: &Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    let Error::Io(error) = error else { return false };
    matches!(error.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
}

/// What an HTTP proxy means by a status of its own.
pub(super) fn proxy_refusal(status: u16) -> String {
    let words = match status {
        401 | 407 => WANTS_LOGIN,
        403 | 405 => "forbids this server or its port: ask whoever runs the proxy",
        413 => "finds the request too large: send less at once, or stamp without --upload",
        429 => "has had too many requests: try again later",
        404 | 500 | 502..=504 => "could not connect to the server: check the server's address",
        _ => "refused to pass the request on: check that it is an HTTP proxy",
    };
    format!("{words} (status {status})")
}

fn at_proxy(error: &Error) -> Option<&Error> {
    let Error::Other(other) = error else { return None };
    other.downcast_ref().map(|AtProxy(error)| error)
}

fn unknown_name(host: &str, link: &Link) -> String {
    if is_onion(host) {
        return "only Tor knows a .onion name: set ALL_PROXY=socks5h://127.0.0.1:9050".into();
    }
    let words = format!("the name {host} was not found: check its spelling, and that this machine is online");
    match &link.proxy {
        Some(proxy) => format!("{words}; {proxy} would look it up itself as socks5h or socks4a"),
        None => words,
    }
}

fn way_around(proxy: &Proxy, host: &str) -> String {
    if matches!(host, "localhost" | "127.0.0.1" | "[::1]") {
        return format!("; to reach this machine without {}, add {host} to no_proxy", proxy.variable);
    }
    String::new()
}

/// What the proxy did, when it opened no way to the server.
fn of_proxy(error: &Error) -> String {
    match error {
        // ureq gives the status only at the end of a text.
        Error::ConnectProxyFailed(text) => match text.rsplit('/').next().and_then(|status| status.parse().ok()) {
            Some(status) => proxy_refusal(status),
            None => HUNG_UP.into(),
        },
        Error::Io(_) if is_hang_up(error) => HUNG_UP.into(),
        Error::Timeout(_) => "opened no way to the server in time: check its scheme, and that it is online".into(),
        Error::Io(cause) if cause.raw_os_error().is_none() && tls_error(error).is_none() => of_socks(cause),
        _ => of_peer(error),
    }
}

/// ureq's texts for SOCKS are plain words, and its only way to tell the faults apart.
fn of_socks(error: &io::Error) -> String {
    let text = error.to_string();
    match error.kind() {
        ErrorKind::InvalidData => "does not speak this version of SOCKS: check its scheme and its port".into(),
        _ if text.contains("auth") => WANTS_LOGIN.into(),
        _ => format!("did not connect to the server: {text}"),
    }
}

/// What the other end of the connection did, as the rest of a sentence.
fn of_peer(error: &Error) -> String {
    if let Some(error) = tls_error(error) {
        return of_tls(error);
    }
    match error {
        Error::HostNotFound => "has a name that was not found: check its spelling".into(),
        Error::Timeout(Timeout::Connect) => {
            "did not take the connection in time: it may be down, or behind a firewall".into()
        }
        Error::Timeout(Timeout::RecvBody) => "did not finish its reply in time".into(),
        Error::Timeout(Timeout::PerWrite) => "stopped taking the request".into(),
        Error::Timeout(_) => "took the connection, but did not reply in time".into(),
        Error::BodyExceedsLimit(limit) => format!("sent a reply of more than {limit} bytes"),
        Error::LargeResponseHeader(_, limit) => format!("sent more than {limit} bytes of headers"),
        Error::Decompress(..) => "sent a compressed reply that is damaged or cut short".into(),
        Error::Tls(_) => "has a name that no TLS certificate can have".into(),
        Error::Protocol(_) if is_not_http(error) => {
            "sent something that is not HTTP: check the scheme and the port".into()
        }
        Error::Protocol(cause) => format!("sent a reply that cannot be read: {cause}"),
        Error::Io(_) if is_hang_up(error) => "closed the connection before its reply was complete".into(),
        Error::Io(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            "refused the connection: check the address and the port, and that it is running".into()
        }
        Error::Io(cause) => format!("is out of reach: {}", without_number(cause)),
        _ => "broke off the exchange".into(),
    }
}

fn is_not_http(error: &Error) -> bool {
    matches!(error, Error::Protocol(cause) if cause.to_string().starts_with("http parse fail"))
}

/// The system's words, such as "network is unreachable".
fn without_number(error: &io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().to_lowercase()
}

fn tls_error(error: &Error) -> Option<&rustls::Error> {
    match error {
        Error::Rustls(error) => Some(error),
        Error::Io(error) => error.get_ref()?.downcast_ref(),
        _ => None,
    }
}

fn of_tls(error: &rustls::Error) -> String {
    use AlertDescription::{CertificateRequired, HandshakeFailure, ProtocolVersion, UnrecognisedName};
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage, PeerIncompatible};
    let words = match error {
        InvalidCertificate(error) => return format!("has a TLS certificate that {}", of_certificate(error)),
        InvalidMessage(_) => "does not speak TLS at this port: check the port, or write http://",
        AlertReceived(CertificateRequired) => "wants a TLS client certificate, which this client cannot show",
        AlertReceived(UnrecognisedName) => "serves no TLS under this name: check the address",
        AlertReceived(HandshakeFailure | ProtocolVersion) | PeerIncompatible(_) => {
            "agreed on no TLS settings: it needs TLS 1.2 or later, a modern cipher, and no client certificate"
        }
        AlertReceived(_) => "ended the TLS connection with an alert: tell its operator",
        _ => "broke the rules of TLS, or something on the way has changed its bytes",
    };
    words.into()
}

fn of_certificate(error: &CertificateError) -> &'static str {
    use CertificateError as Fault;
    match error {
        Fault::UnknownIssuer | Fault::BadSignature => {
            "no trusted CA has issued: if you trust its CA, name that CA's file with --ca or PGP_NOTARY_CA"
        }
        Fault::NotValidForName | Fault::NotValidForNameContext { .. } => {
            "is for another name: use a name that is in its subjectAltName"
        }
        Fault::Expired | Fault::ExpiredContext { .. } => {
            "has expired: check this machine's clock, or ask its operator to renew it"
        }
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => "is not valid yet: check this machine's clock",
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => "is not meant for a server: tell its operator",
        // rustls has no variant for this one, which `openssl req -x509` makes by default.
        Fault::Other(cause) if cause.to_string().contains("CaUsedAsEndEntity") => {
            "is a CA's own: its operator must make one with CA:FALSE, and you then name it or its CA with --ca"
        }
        _ => "is malformed, or uses what is not supported, such as version 1, SHA-1 or a short key: tell its operator",
    }
}
