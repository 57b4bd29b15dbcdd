//! A server of another protocol, such as a witness, reached by the same ways as an authority.

use super::link::{Bounds, Link};
use super::request::Request;
use super::{basic, fault, refusal};
use crate::config::Config;
use crate::error::Result;
use secrecy::ExposeSecret;
use std::time::Duration;
use ureq::http::{HeaderMap, HeaderValue, header};
use url::Url;

/// It follows no redirect and waits for no retry: each status is its caller's to judge.
pub struct Peer {
    config: Config,
    link: Link,
    credentials: HeaderMap,
}

impl Peer {
    /// It makes no contact. An exchange ends after `patience`, and a reply after `largest` octets.
    pub fn new(mut url: Url, patience: Duration, largest: u64) -> Result<Self> {
        let mut credentials = HeaderMap::new();
        if let Some(mut login) = basic::header(&url).and_then(|login| HeaderValue::from_str(login.expose_secret()).ok())
        {
            login.set_sensitive(true);
            credentials.insert(header::AUTHORIZATION, login);
        }
        let _ = url.set_username("").and(url.set_password(None));
        let config = Config::new();
        let mut link = Link::new(&config, url)?;
        link.bounds = Some(Bounds { whole: patience, reply: largest });
        Ok(Self { config, link, credentials })
    }

    /// Posts `body`, or without one gets the path. It gives the reply's status and body, or the cause.
    pub fn send(&self, path: &str, body: Option<&str>) -> Result<(u16, Vec<u8>), String> {
        let request = match body {
            Some(body) => Request::Post { path, content_type: "text/plain; charset=utf-8", body: body.as_bytes() },
            None => Request::Get(path),
        };
        let outcome = self.link.send(&self.config, &request, &self.credentials).map_err(|error| error.to_string())?;
        let reply = outcome.map_err(|error| fault::explain(&error, &self.link))?;
        match refusal::interception(&reply, &self.link) {
            Some(what) => Err(what),
            None => Ok((reply.status, reply.body)),
        }
    }
}
