//! Which redirects are followed.
//!
//! A request is repeated whole, with its credentials and its body. So it may go only to the same
//! origin, or to https on the same host, which then proves its name.

use super::link::Link;
use super::reply::Reply;
use super::request::Request;
use crate::error::{Error, Result};
use pgp_notary_api::address;
use url::Url;

pub(super) const MOST_REDIRECTS: usize = 5;

pub(super) struct Redirect {
    status: u16,
    /// It has no user and no password.
    location: Url,
}

impl Redirect {
    /// None if the reply is no redirect, or names no address.
    pub fn of(reply: &Reply, link: &Link, request: &Request<'_>) -> Option<Self> {
        if !matches!(reply.status, 301 | 302 | 303 | 307 | 308) {
            return None;
        }
        let mut location = Url::parse(&link.address_of(request)).ok()?.join(reply.header("location")?).ok()?;
        location.set_password(None).ok()?;
        location.set_username("").ok()?;
        location.set_fragment(None);
        Some(Self { status: reply.status, location })
    }

    /// The address that the whole server has moved to, if it is safe to go there from `from`.
    pub fn follow(&self, server: &str, from: &Url, request: &Request<'_>) -> Result<Url> {
        let base = self.location.as_str().strip_suffix(request.path()).and_then(|base| address::parse(base).ok());
        let Some(base) = base.filter(|base| base.query().is_none()) else {
            return Err(self.refuse(
                server,
                "that is not what was asked for: sign in to the network or the gateway if it wants that, and check the address",
            ));
        };
        let obstacle = if base.host() != from.host() {
            "that is another host"
        } else if from.scheme() == "https" && base.scheme() == "http" {
            "that is not encrypted"
        } else if base.scheme() == from.scheme() && base.port() != from.port() {
            "that is another port"
        } else if self.status == 303 && !matches!(request, Request::Get(_)) {
            // RFC 9110, section 15.4.4.
            "a 303 forbids repeating the request"
        } else {
            return Ok(base);
        };
        let name = base.as_str().trim_end_matches('/');
        Err(self
            .refuse(server, &format!("{obstacle}, so nothing was sent there: if you trust it, use --server {name}")))
    }

    pub fn refuse(&self, server: &str, advice: &str) -> Error {
        // A sign-in page's query is long, and can hold a secret.
        let mut location = self.location.clone();
        location.set_query(None);
        Error::Redirected { server: server.into(), location: location.into(), advice: advice.into() }
    }
}
