//! One exchange with one address, by the route that the environment gives it.

use super::dial::{Dialer, Names};
use super::proxy::{Proxy, speaks_http};
use super::reply::{LARGEST_REPLY, Reply};
use super::request::Request;
use super::upload::Upload;
use super::{fault, roots};
use crate::config::Config;
use crate::error::{Error, Result};
use pgp_notary_api::limits::KEEP_ALIVE;
use pgp_notary_files::tls;
use secrecy::ExposeSecret;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use ureq::config::AutoHeaderValue;
use ureq::http::{self, HeaderMap, Method, header};
use ureq::tls::TlsConfig;
use ureq::{ProxyProtocol, SendBody};
use url::Url;

const LARGEST_HEAD: usize = 300 << 10;
/// A longer body is announced, so that a refusal or a redirect can come before it is sent.
const LARGEST_UNANNOUNCED: u64 = 1 << 20;

pub(super) struct Link {
    /// What each path follows. It has no user and no password.
    pub base: Url,
    pub proxy: Option<Proxy>,
    pub bounds: Option<Bounds>,
    agent: ureq::Agent,
    has_dialed: Arc<AtomicBool>,
}

/// Tighter limits than an authority gets.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// For all of one exchange.
    pub whole: Duration,
    pub reply: u64,
}

/// The error is the network's, where that of a `Result` around it is this machine's.
pub(super) type Outcome = Result<Reply, ureq::Error>;

/// When a long body is sent.
#[derive(Clone, Copy, PartialEq)]
enum Body {
    /// After `Expect: 100-continue` (RFC 9110, section 10.1.1).
    Announced,
    AtOnce,
}

impl Link {
    /// It makes no contact.
    pub fn new(config: &Config, base: Url) -> Result<Self> {
        let proxy = Proxy::for_server(&base)?;
        let settings = proxy.as_ref().map(|proxy| proxy.settings.clone());
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(tls::provider());
        if base.scheme() == "https" || settings.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https) {
            tls = tls.root_certs(roots::trusted(config)?);
        }
        // Tor can take most of a minute to build a circuit.
        let time_to_connect = Duration::from_secs(if proxy.is_some() { 60 } else { 10 });
        let agent = ureq::Agent::config_builder()
            .proxy(settings)
            .tls_config(tls.build())
            .http_status_as_error(false)
            // A redirect could take a token or a document elsewhere.
            .max_redirects(0)
            // The server may be just closing a connection that has been idle for longer.
            .max_idle_age(KEEP_ALIVE / 3)
            // Compression is not asked for, but gzip is undone if it comes.
            .accept_encoding(AutoHeaderValue::None)
            .max_response_header_size(LARGEST_HEAD)
            .input_buffer_size(2 * LARGEST_HEAD)
            .timeout_connect(Some(time_to_connect))
            .timeout_per_write(Some(Duration::from_secs(120)))
            .timeout_recv_body(Some(Duration::from_secs(300)))
            .user_agent(concat!("pgp-notary/", env!("CARGO_PKG_VERSION")));
        let dialer = Dialer::default();
        let has_dialed = dialer.has_dialed.clone();
        Ok(Self { base, proxy, bounds: None, agent: ureq::Agent::with_parts(agent.build(), dialer, Names), has_dialed })
    }

    pub fn address_of(&self, request: &Request<'_>) -> String {
        format!("{}{}", self.base.as_str().trim_end_matches('/'), request.path())
    }

    /// The proxy, if it reads each request and can answer in the server's place.
    pub fn forwarder(&self) -> Option<&Proxy> {
        self.proxy.as_ref().filter(|proxy| self.base.scheme() == "http" && speaks_http(proxy.settings.protocol()))
    }

    /// Sends a request, and once more if the way of sending it was at fault. That is harmless:
    /// at worst the log has an entry twice.
    pub fn send(&self, config: &Config, request: &Request<'_>, credentials: &HeaderMap) -> Result<Outcome> {
        self.has_dialed.store(false, Ordering::Relaxed);
        let outcome = self.attempt(config, request, credentials, Body::Announced)?;
        match &outcome {
            // Something on the way has dropped a connection that was kept open.
            Err(error) if fault::is_hang_up(error) && !self.has_dialed.load(Ordering::Relaxed) => {
                self.attempt(config, request, credentials, Body::Announced)
            }
            Ok(reply) if reply.status == 417 => self.attempt(config, request, credentials, Body::AtOnce),
            _ => Ok(outcome),
        }
    }

    fn attempt(&self, config: &Config, request: &Request<'_>, credentials: &HeaderMap, when: Body) -> Result<Outcome> {
        let mut head = http::Request::builder().uri(self.address_of(request));
        for (name, value) in credentials {
            head = head.header(name, value);
        }
        if let Some(password) = self.forwarder().and_then(|proxy| proxy.authorization.as_ref()) {
            head = head.header(header::PROXY_AUTHORIZATION, password.expose_secret());
        }
        match *request {
            Request::Get(_) => self.exchange(head.method(Method::GET), SendBody::none()),
            Request::Delete(_) => self.exchange(head.method(Method::DELETE), SendBody::none()),
            Request::Post { content_type, mut body, .. } => {
                self.exchange(post(head, content_type, body.len() as u64, when), SendBody::from_reader(&mut body))
            }
            Request::Upload { file, .. } => {
                let mut upload = Upload::open(config, file)?;
                let head = post(head, "application/octet-stream", upload.length(), when);
                let outcome = self.exchange(head, SendBody::from_reader(&mut upload));
                upload.finish()?;
                outcome
            }
        }
    }

    fn exchange(&self, head: http::request::Builder, body: SendBody<'_>) -> Result<Outcome> {
        let request = head.body(body).map_err(|error| Error::BadHeader { cause: error.to_string() })?;
        // A report or many confirmations take their time, but a frozen node must not hold us for ever.
        let patience = Duration::from_secs(if request.method() == Method::POST { 120 } else { 30 });
        let request = self.agent.configure_request(request).timeout_recv_response(Some(patience));
        let request = request.timeout_global(self.bounds.map(|bounds| bounds.whole)).build();
        let largest = self.bounds.map_or(LARGEST_REPLY, |bounds| bounds.reply);
        Ok(self.agent.run(request).and_then(|response| Reply::receive(response, largest)))
    }
}

fn post(head: http::request::Builder, content_type: &str, length: u64, when: Body) -> http::request::Builder {
    let head =
        head.method(Method::POST).header(header::CONTENT_TYPE, content_type).header(header::CONTENT_LENGTH, length);
    if when == Body::Announced && length > LARGEST_UNANNOUNCED {
        return head.header(header::EXPECT, "100-continue");
    }
    head
}
