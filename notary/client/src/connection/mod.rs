//! Sending requests to an authority, at one or several addresses.

use crate::config::Config;
use crate::error::{BadReply, Error, Result};
use crate::progress::Progress;
use pgp_notary_api::limits::KEEP_ALIVE;
use pgp_notary_api::problem::Code;
use pgp_notary_api::time;
use pgp_notary_files::{secret, tls};
use secrecy::{ExposeSecret, SecretString};
use std::cell::Cell;
use std::path::Path;
use std::time::{Duration, Instant};
use tsa_core::input::{self, Input};
use ureq::SendBody;
use ureq::http::{self, HeaderMap, Method, header};
use ureq::tls::{Certificate, TlsConfig};

const DEFAULT_SERVER: &str = "http://127.0.0.1:8318";
const LARGEST_REPLY: u64 = 96 << 20;
/// How often a request is sent again after a 503, which may well last.
const TRIES_WHILE_UNAVAILABLE: u32 = 5;

pub(crate) struct Connection {
    pub config: Config,
    agent: ureq::Agent,
    /// Never empty.
    servers: Vec<String>,
    /// The server that answered last.
    current: Cell<usize>,
}

pub(crate) enum Request<'a> {
    Get(&'a str),
    Delete(&'a str),
    Post { path: &'a str, content_type: &'static str, body: &'a [u8] },
    Upload { path: &'a str, file: &'a Path },
}

pub(crate) struct Reply {
    status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

/// Why no server took a request, when each was asked once.
#[derive(Default)]
struct Round {
    causes: Vec<String>,
    /// The shortest `Retry-After`.
    wait: Option<Duration>,
    /// Whether a server works, and only has too much to do.
    is_overloaded: bool,
}

impl Connection {
    /// It makes no contact.
    pub fn new(config: &Config) -> Result<Self> {
        let mut servers = config.named_servers()?;
        if servers.is_empty() {
            servers.push(DEFAULT_SERVER.into());
        }
        let mut roots = Vec::new();
        if servers.iter().any(|server| server.starts_with("https:")) {
            roots = tls::roots(config.ca_file.as_deref())?;
        }
        let tls = TlsConfig::builder()
            .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
            .unversioned_rustls_crypto_provider(tls::provider());
        let agent = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .http_status_as_error(false)
            // A redirect could take a token or a document elsewhere.
            .max_redirects(0)
            // A request would be lost on a connection that the server is just closing as idle.
            .max_idle_age(KEEP_ALIVE / 3)
            .timeout_connect(Some(Duration::from_secs(5)))
            .timeout_recv_body(Some(Duration::from_secs(300)))
            .user_agent(concat!("pgp-notary/", env!("CARGO_PKG_VERSION")));
        Ok(Self { config: config.clone(), agent: agent.build().into(), servers, current: Cell::new(0) })
    }

    pub fn servers(&self) -> &[String] {
        &self.servers
    }

    pub fn server(&self) -> &str {
        &self.servers[self.current.get()]
    }

    pub fn get(&self, path: &str) -> Result<Reply> {
        self.send(&Request::Get(path))
    }

    pub fn post_json(&self, path: &str, value: &impl serde::Serialize) -> Result<Reply> {
        let body = serde_json::json!(value).to_string();
        self.send(&Request::Post { path, content_type: "application/json", body: body.as_bytes() })
    }

    /// Sends a request to the first server that can take it, and waits as `Retry-After` says.
    pub fn send(&self, request: &Request<'_>) -> Result<Reply> {
        let started = Instant::now();
        let mut unavailable = 0;
        loop {
            let mut round = Round::default();
            for _ in &self.servers {
                if let Some(reply) = self.ask_current(request, &mut round)? {
                    return Ok(reply);
                }
                self.current.set((self.current.get() + 1) % self.servers.len());
            }
            if !round.is_overloaded {
                unavailable += 1;
            }
            let time_left = self.config.max_wait.saturating_sub(started.elapsed());
            match round.wait {
                Some(wait) if wait <= time_left && unavailable < TRIES_WHILE_UNAVAILABLE => {
                    self.config.progress.tell(Progress::Waiting { causes: &round.causes, wait });
                    std::thread::sleep(wait);
                }
                _ => return Err(Error::Unavailable { causes: round.causes }),
            }
        }
    }

    /// A good reply, or none if another server or a later try may give one.
    fn ask_current(&self, request: &Request<'_>, round: &mut Round) -> Result<Option<Reply>> {
        let reply = match self.attempt(request)? {
            Ok(reply) if (200..300).contains(&reply.status) => return Ok(Some(reply)),
            Ok(reply) => reply,
            Err(error) => {
                round.causes.push(format!("cannot reach {}: {error}", self.server()));
                return Ok(None);
            }
        };
        let problem: serde_json::Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let refusal = Error::Refused {
            server: self.server().into(),
            status: reply.status,
            code: problem["code"].as_str().map(String::from),
            detail: problem["detail"].as_str().unwrap_or("it gave no reason").into(),
        };
        if !matches!(reply.status, 429 | 500..) {
            return Err(refusal);
        }
        round.causes.push(refusal.to_string());
        round.is_overloaded |= reply.status == 429 || problem["code"] == Code::Busy.name();
        if let Some(wait) = reply.retry_after() {
            round.wait = Some(round.wait.map_or(wait, |other| other.min(wait)));
        }
        Ok(None)
    }

    /// The outer error is this machine's, and the inner one the network's.
    fn attempt(&self, request: &Request<'_>) -> Result<Result<Reply, ureq::Error>> {
        let post = |path, content_type: &str, length: u64| {
            self.head(Method::POST, path)
                .header(header::CONTENT_TYPE, content_type)
                .header(header::CONTENT_LENGTH, length)
        };
        match *request {
            Request::Get(path) => self.exchange(self.head(Method::GET, path), SendBody::none()),
            Request::Delete(path) => self.exchange(self.head(Method::DELETE, path), SendBody::none()),
            Request::Post { path, content_type, mut body } => {
                self.exchange(post(path, content_type, body.len() as u64), SendBody::from_reader(&mut body))
            }
            Request::Upload { path, file } => {
                let mut file = self.config.progress.open(file)?;
                self.exchange(post(path, "application/octet-stream", file.length), SendBody::from_reader(&mut file))
            }
        }
    }

    fn head(&self, method: Method, path: &str) -> http::request::Builder {
        let head = http::Request::builder().method(method).uri(format!("{}{path}", self.server()));
        if let Some(token) = &self.config.token {
            head.header(header::AUTHORIZATION, format!("Bearer {}", token.expose_secret()))
        } else if let Some(cookie) = self.session() {
            head.header(header::COOKIE, cookie.expose_secret())
        } else {
            head
        }
    }

    fn session(&self) -> Option<SecretString> {
        secret::from_file(&self.config.home.session(self.server()).ok()?).ok()
    }

    fn exchange(&self, head: http::request::Builder, body: SendBody<'_>) -> Result<Result<Reply, ureq::Error>> {
        let request = head.body(body).map_err(|error| Error::BadHeader { cause: error.to_string() })?;
        // A report or many confirmations take their time, but a frozen node must not hold us for ever.
        let patience = Duration::from_secs(if request.method() == Method::POST { 120 } else { 30 });
        let request = self.agent.configure_request(request).timeout_recv_response(Some(patience)).build();
        Ok(self.agent.run(request).and_then(Reply::receive))
    }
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
        let (_, index) = self.headers.get(header::LOCATION)?.to_str().ok()?.rsplit_once("/v1/entries/")?;
        index.parse().ok()
    }

    fn receive(response: http::Response<ureq::Body>) -> Result<Self, ureq::Error> {
        let (head, mut body) = response.into_parts();
        let body = body.with_config().limit(LARGEST_REPLY).read_to_vec()?;
        Ok(Self { status: head.status.as_u16(), headers: head.headers, body })
    }

    /// It is a number of seconds, or a date (RFC 9110, section 10.2.3).
    fn retry_after(&self) -> Option<Duration> {
        let value = self.headers.get(header::RETRY_AFTER)?.to_str().ok()?;
        let seconds = match value.parse() {
            Ok(seconds) => seconds,
            Err(_) => {
                let until = jiff::fmt::rfc2822::parse(value).ok()?.timestamp().as_second();
                u64::try_from(until).unwrap_or(0).saturating_sub(time::now())
            }
        };
        Some(Duration::from_secs(seconds.max(1)))
    }
}

/// Of flat strings and numbers, which always have one.
pub(crate) fn query_string(fields: &impl serde::Serialize) -> String {
    serde_urlencoded::to_string(fields).unwrap_or_default()
}
