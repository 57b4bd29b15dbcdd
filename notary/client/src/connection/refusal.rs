//! Words for a reply that is not the one asked for.

use super::fault;
use super::link::Link;
use super::patience::Retry;
use super::reply::Reply;
use crate::error::Error;

/// How the authority refuses (RFC 9457). Any other refusal is from something else.
#[derive(serde::Deserialize)]
struct Problem {
    code: String,
    detail: String,
}

/// What has answered in the server's place, or spoilt its answer, if that is plain to see.
pub(super) fn interception(reply: &Reply, link: &Link) -> Option<String> {
    if let Some(proxy) = link.forwarder()
        && is_a_proxys(reply)
    {
        return Some(format!("{proxy} {}", fault::proxy_refusal(reply.status)));
    }
    if !(200..300).contains(&reply.status) {
        return None;
    }
    if reply.is_web_page() {
        let (quote, origin) = (reply.quote(), origin(link));
        return Some(format!(
            "a web page came back{quote}: sign in with a browser if the network wants that, and check that the address is a pgp-notary server's{origin}"
        ));
    }
    let coding = reply.header("content-encoding").filter(|coding| !matches!(*coding, "" | "identity"))?;
    Some(format!("a gateway has encoded the reply as {coding}, which was not asked for: tell its operator"))
}

pub(super) fn explain(server: &str, reply: &Reply, link: &Link) -> Error {
    let (code, detail) = match serde_json::from_slice(&reply.body) {
        Ok(Problem { code, detail }) => (Some(code), detail),
        Err(_) => (None, format!("{}{}{}", meaning(reply.status), reply.quote(), origin(link))),
    };
    Error::Refused { server: server.into(), status: reply.status, code, detail }
}

/// None if the request itself is refused, so that no other server is asked.
pub(super) fn retry(reply: &Reply) -> Option<Retry> {
    match (reply.status, reply.retry_after()) {
        (429 | 500.., Some(wait)) => Some(Retry::After(wait)),
        (429 | 502..=504, None) => Some(Retry::After(Default::default())),
        (500.., None) => Some(Retry::Never),
        _ => None,
    }
}

/// Some proxies mark the refusals that are their own.
fn is_a_proxys(reply: &Reply) -> bool {
    let is_tinyproxy = reply.header("server").is_some_and(|name| name.starts_with("tinyproxy"));
    reply.status == 407 || reply.headers.contains_key("x-squid-error") || is_tinyproxy
}

/// For a reply that may be a proxy's own, or one that it has passed on.
fn origin(link: &Link) -> String {
    match link.forwarder() {
        Some(proxy) => format!("; that reply is from {proxy}, or came through it"),
        None => String::new(),
    }
}

/// What a status means when no pgp-notary server gave it.
fn meaning(status: u16) -> &'static str {
    match status {
        300..400 => "it sent a redirect that cannot be followed: check the address",
        400 => "it did not understand the request: check the address, and whether it should begin with https",
        401 => {
            "a gateway wants a user and a password, or other ones: put user:password@ before the host, and use `pgp-notary login` and no token, which would take their place"
        }
        403 => "a gateway or a firewall forbids the request: ask whoever runs it",
        404 | 410 => "there is no such thing at this address: check it, and its path",
        405 | 501 => "it does not take such requests: check that the address is a pgp-notary server's",
        407 => "a proxy on the way wants a user and a password: name it in all_proxy, with user:password@",
        408 => "a gateway found the request too slow",
        413 => "the request is too large for a gateway on the way: send less at once, or stamp without --upload",
        414 | 431 => "the request's address or headers are too long for a gateway on the way",
        429 => "a gateway has had too many requests",
        502 => "a gateway cannot reach the server behind it",
        503 => "the server, or a gateway before it, is not available now",
        504 => "a gateway had no reply in time from the server behind it",
        511 => "this network wants you to sign in first: do that with a browser",
        500.. => "a gateway or the server has failed: tell its operator",
        _ => "the reply is not a pgp-notary server's: check the address",
    }
}
