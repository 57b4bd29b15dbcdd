//! The proxy that the environment names for a server.

use super::{basic, no_proxy};
use crate::error::{Error, Result};
use percent_encoding::percent_decode_str;
use secrecy::SecretString;
use std::ffi::OsString;
use std::fmt;
use ureq::ProxyProtocol;
use url::{Host, Url};

// The first that is set counts. curl reads only those before `HTTP_PROXY`, and then connects
// directly. We go on, so that nobody who has named a proxy is exposed.
const FOR_HTTP: [&str; 6] = ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY"];
const FOR_HTTPS: [&str; 6] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY", "HTTP_PROXY", "http_proxy"];

const MALFORMED: &str = "it is not an address such as socks5h://127.0.0.1:9050; in a user or a password, write / as %2F, ? as %3F and # as %23";

pub(super) struct Proxy {
    pub variable: &'static str,
    /// With no user and no password.
    address: String,
    pub settings: ureq::Proxy,
    /// For an HTTP proxy.
    pub authorization: Option<SecretString>,
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the proxy {} in {}", self.address, self.variable)
    }
}

impl Proxy {
    /// None, if `server` is to be reached directly. A value that cannot be used is an error.
    pub fn for_server(server: &Url) -> Result<Option<Self>> {
        if let Some((_, list)) = first_set(&["no_proxy", "NO_PROXY"])
            && server.host().is_some_and(|host| no_proxy::lists(&list.to_string_lossy(), &host))
        {
            return Ok(None);
        }
        let variables = if server.scheme() == "https" { FOR_HTTPS } else { FOR_HTTP };
        let Some((variable, value)) = first_set(&variables) else { return Ok(None) };
        let bad = |cause: &str| Error::BadProxy { variable: variable.into(), cause: cause.into() };
        if variable == "HTTP_PROXY" && first_set(&["REQUEST_METHOD"]).is_some() {
            return Err(bad("in a CGI program a visitor can set it, so name the proxy in http_proxy"));
        }
        let value = value.to_str().ok_or_else(|| bad(MALFORMED))?;
        Ok(Some(Self::parse(variable, value, server).map_err(bad)?))
    }

    /// No error quotes the value, since any part of a malformed one can be a password.
    fn parse(variable: &'static str, value: &str, server: &Url) -> Result<Self, &'static str> {
        let (scheme, rest) = value.trim().split_once("://").unwrap_or(("http", value.trim()));
        let scheme = scheme.to_ascii_lowercase();
        let protocol = protocol(&scheme)?;
        // Under its own scheme, a port such as 80 would be dropped as the default.
        let url = Url::parse(&format!("proxy://{rest}")).map_err(|_| MALFORMED)?;
        if url.path().contains('@') || url.query().is_some() || url.fragment().is_some() {
            return Err(MALFORMED);
        }
        let host = Host::parse(url.host_str().unwrap_or_default()).map_err(|_| MALFORMED)?.to_string();
        if !speaks_http(protocol) && host == "localhost" && url.path().len() > 1 {
            return Err("a proxy at a Unix socket is not supported: name its TCP port");
        }
        let port = url.port().unwrap_or(match protocol {
            // curl has 1080 here, but the released client and most other programs have 80.
            ProxyProtocol::Http => 80,
            ProxyProtocol::Https => 443,
            _ => 1080,
        });

        let mut settings = ureq::Proxy::builder(protocol).host(&host).port(port);
        if !speaks_http(protocol) && server.host_str().is_some_and(is_onion) {
            settings = settings.resolve_target(false);
        }
        let authorization = basic::header(&url);
        if authorization.is_some() {
            let (user, password) = (decode(url.username())?, decode(url.password().unwrap_or_default())?);
            check_login(protocol, &user, &password)?;
            settings = settings.username(&user).password(&password);
        }
        let settings = settings.build().map_err(|_| MALFORMED)?;
        Ok(Self { variable, address: format!("{scheme}://{host}:{port}"), settings, authorization })
    }
}

/// Whether it is an HTTP proxy, with or without TLS, and no SOCKS proxy.
pub(super) fn speaks_http(protocol: ProxyProtocol) -> bool {
    matches!(protocol, ProxyProtocol::Http | ProxyProtocol::Https)
}

/// Such a name must never go to a name server (RFC 7686, section 2).
pub(super) fn is_onion(host: &str) -> bool {
    host.trim_end_matches('.').ends_with(".onion")
}

/// An empty value counts as none.
fn first_set(variables: &[&'static str]) -> Option<(&'static str, OsString)> {
    let mut values = variables.iter().filter_map(|name| Some((*name, std::env::var_os(name)?)));
    values.find(|(_, value)| !value.is_empty())
}

fn protocol(scheme: &str) -> Result<ProxyProtocol, &'static str> {
    match scheme {
        "http" => Ok(ProxyProtocol::Http),
        "https" => Ok(ProxyProtocol::Https),
        "socks" | "socks4" => Ok(ProxyProtocol::Socks4),
        "socks4a" => Ok(ProxyProtocol::Socks4A),
        "socks5" => Ok(ProxyProtocol::Socks5),
        "socks5h" => Ok(ProxyProtocol::Socks5h),
        _ => Err("its scheme is none of http, https, socks4, socks4a, socks5 and socks5h"),
    }
}

fn decode(text: &str) -> Result<String, &'static str> {
    let decoded = percent_decode_str(text).decode_utf8().map_err(|_| "its user or password is not UTF-8")?;
    Ok(decoded.into_owned())
}

/// Tor keeps apart the circuits of different users, so one that cannot be sent is never just left out.
fn check_login(protocol: ProxyProtocol, user: &str, password: &str) -> Result<(), &'static str> {
    let fits = |text: &str| (1..=255).contains(&text.len());
    match protocol {
        ProxyProtocol::Socks4 | ProxyProtocol::Socks4A => Err("a user for SOCKS4 is not supported: use socks5h"),
        ProxyProtocol::Socks5 | ProxyProtocol::Socks5h if !fits(user) || !fits(password) => {
            Err("SOCKS5 takes both a user and a password, each of 1 to 255 bytes")
        }
        _ => Ok(()),
    }
}
