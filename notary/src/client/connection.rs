//! Talking to an authority, at one or several addresses.

use super::pins;
use crate::exit;
use crate::terminal::{note, streams};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::limits::KEEP_ALIVE;
use pgp_notary_api::{address, time};
use pgp_notary_card::{ExposeSecret, SecretString};
use pgp_notary_files::{secret, tls};
use pgp_notary_server::keys::certificate;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use tsa_core::certificate::Keyring;
use tsa_core::input::{self, Input};
use ureq::http::{self, HeaderMap, Method, header};
use ureq::tls::{Certificate, TlsConfig};

const DEFAULT_SERVER: &str = "http://127.0.0.1:8318";
const LARGEST_REPLY: u64 = 96 << 20;
/// How often a request is sent again after a 503, which may well last.
const TRIES_WHILE_UNAVAILABLE: u32 = 5;

#[derive(clap::Args)]
#[command(next_help_heading = "The server")]
pub struct Remote {
    /// The authority's address; repeat it for nodes to fail over to [default: http://127.0.0.1:8318]
    #[arg(long, value_name = "URL", env = "PGP_NOTARY_SERVER", value_delimiter = ',')]
    server: Vec<String>,
    /// The file that holds a bearer token; PGP_NOTARY_TOKEN can hold the token itself
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Trust these PEM certificates for https, and not the system's
    #[arg(long, value_name = "FILE", env = "PGP_NOTARY_CA")]
    ca: Option<PathBuf>,
    /// Demand this authority's certificate, and pin nothing
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// The longest time to wait for one request when the server says to try again
    #[arg(long, value_name = "SECONDS", default_value = "90")]
    max_wait: u32,
}

pub struct Client {
    agent: ureq::Agent,
    servers: Vec<String>,
    /// The server that answered last.
    current: Cell<usize>,
    /// Whether there was a request that none could take.
    down: Cell<bool>,
    token: Option<SecretString>,
    max_wait: Duration,
    /// The certificates of `--cert`.
    demanded: Option<Keyring>,
    authority: Keyring,
    /// The servers that showed its certificate, to be pinned if the command succeeds.
    met: BTreeSet<String>,
}

pub struct Request<'a> {
    method: Method,
    path: String,
    content_type: &'static str,
    body: Vec<u8>,
    /// A body to stream, in place of `body`.
    file: Option<&'a Path>,
}

pub struct Reply {
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

/// A server's address in the one spelling that names its pin.
pub fn normal(servers: &[String]) -> Result<Vec<String>> {
    servers.iter().map(|server| Ok(address::parse(server)?.as_str().trim_end_matches('/').into())).collect()
}

impl Remote {
    pub fn is_named(&self) -> bool {
        !self.server.is_empty()
    }

    /// A client that has not made contact.
    pub fn client(&self) -> Result<Client> {
        let servers = if self.is_named() { normal(&self.server)? } else { vec![DEFAULT_SERVER.into()] };
        let roots = if servers.iter().any(|server| server.starts_with("https:")) {
            tls::roots(self.ca.as_deref())?
        } else {
            Vec::new()
        };
        let tls = TlsConfig::builder()
            .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
            .unversioned_rustls_crypto_provider(tls::provider());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .http_status_as_error(false)
            // A redirect could take a token or a document elsewhere.
            .max_redirects(0)
            // A request would be lost on a connection that the server is just closing as idle.
            .max_idle_age(KEEP_ALIVE / 3)
            .timeout_connect(Some(Duration::from_secs(5)))
            .timeout_recv_body(Some(Duration::from_secs(300)))
            .user_agent(concat!("pgp-notary/", env!("CARGO_PKG_VERSION")));
        let from_environment =
            std::env::var("PGP_NOTARY_TOKEN").ok().filter(|token| !token.is_empty()).map(SecretString::from);
        Ok(Client {
            agent: config.build().into(),
            servers,
            current: Cell::new(0),
            down: Cell::new(false),
            token: self.token_file.as_deref().map(secret::from_file).transpose()?.or(from_environment),
            max_wait: Duration::from_secs(self.max_wait.into()),
            demanded: (!self.cert.is_empty()).then(|| super::read_keyring(&self.cert)).transpose()?,
            authority: Keyring::default(),
            met: BTreeSet::new(),
        })
    }

    /// A client that knows the authority's certificate. See [`Client::pin`].
    pub fn connect(&self) -> Result<Client> {
        let mut client = self.client()?;
        client.refresh().map(|()| client)
    }
}

impl<'a> Request<'a> {
    pub fn new(method: Method, path: impl Into<String>) -> Self {
        Self { method, path: path.into(), content_type: "application/octet-stream", body: Vec::new(), file: None }
    }

    pub fn get(path: impl Into<String>) -> Self {
        Self::new(Method::GET, path)
    }

    pub fn post(path: &str, content_type: &'static str, body: Vec<u8>) -> Self {
        Self { content_type, body, ..Self::new(Method::POST, path) }
    }

    pub fn json(path: &str, value: &impl serde::Serialize) -> Result<Self> {
        Ok(Self::post(path, "application/json", serde_json::to_vec(value)?))
    }

    pub fn upload(path: &str, file: &'a Path) -> Self {
        Self { file: Some(file), ..Self::new(Method::POST, path) }
    }
}

impl Reply {
    pub fn evidence(&self) -> Result<Input> {
        input::read(&self.body[..], &Default::default())
            .map_err(|error| exit::invalid(format!("the server's reply is no evidence: {error}")))
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body)
            .map_err(|error| exit::unavailable(format!("the server's reply is not what was expected: {error}")))
    }
}

impl Client {
    pub fn authority(&self) -> &Keyring {
        &self.authority
    }

    /// Whether to give up on further inputs.
    pub fn is_down(&self) -> bool {
        self.down.get()
    }

    pub fn servers(&self) -> &[String] {
        &self.servers
    }

    pub fn server(&self) -> &str {
        &self.servers[self.current.get()]
    }

    /// Fetches the certificate, and takes its updates. A different primary key is never taken.
    pub fn refresh(&mut self) -> Result<()> {
        let offered = Keyring::read(&self.send(&Request::get("/v1/certificate"))?.body)
            .ok()
            .filter(|keyring| keyring.certificates().len() == 1);
        let offered = offered.ok_or_else(|| {
            exit::unavailable(format!("{} gave no certificate: is it a pgp-notary server?", self.server()))
        })?;
        let fingerprint = certificate(&offered).primary().fingerprint();
        let Some(demanded) = &self.demanded else {
            return self.meet(offered, &fingerprint);
        };
        let known = demanded.certificates().iter().find(|known| known.primary().fingerprint() == fingerprint);
        let known = known.ok_or_else(|| {
            exit::invalid(format!(
                "{} has the certificate {fingerprint}, which is not among those of --cert",
                self.server()
            ))
        })?;
        self.authority = offered;
        Ok(self.authority.add(&known.to_packets())?)
    }

    /// What a command has seen holds for the rest of it, pinned or not.
    fn meet(&mut self, mut offered: Keyring, fingerprint: &str) -> Result<()> {
        if let Some(known) = self.authority.certificates().first() {
            let first = known.primary().fingerprint();
            let server = self.server();
            ensure!(
                first == fingerprint,
                exit::invalid(format!(
                    "{server} has the certificate {fingerprint}, but this command began with {first}"
                ))
            );
            offered.add(&known.to_packets())?;
        }
        self.authority = pins::meet(&self.servers, self.server(), offered)?;
        self.met.insert(self.server().into());
        Ok(())
    }

    /// Pins the authority. It is a command's last step, so that one that fails pins nothing.
    pub fn pin(&self) -> Result<()> {
        self.met.iter().try_for_each(|server| pins::keep(server, &self.authority))
    }

    /// Says how to verify the evidence that a failed command wrote.
    pub fn tell_if_not_pinned(&self) {
        if !self.met.is_empty() {
            pins::tell_if_absent(self.server(), &self.authority);
        }
    }

    /// Checks a reply against the certificate, and if that fails against a fresh copy, since
    /// the key may have been rotated in between.
    pub fn checked<T>(&mut self, mut check: impl FnMut(&Keyring) -> Result<T>) -> Result<T> {
        check(&self.authority).or_else(|_| {
            self.refresh()?;
            check(&self.authority).context("the server's reply does not verify, and was not written")
        })
    }

    /// Sends a request to the first server that can take it, and waits as `Retry-After` says.
    pub fn send(&self, request: &Request<'_>) -> Result<Reply> {
        let (give_up, mut unavailable) = (Instant::now() + self.max_wait, 0);
        loop {
            let (mut causes, mut wait) = (Vec::new(), None::<Duration>);
            let mut overloaded = false;
            for _ in 0..self.servers.len() {
                match self.attempt(request)? {
                    Ok((200..300, reply)) => return Ok(reply),
                    Ok((status, reply)) => {
                        let problem = serde_json::from_slice::<serde_json::Value>(&reply.body).unwrap_or_default();
                        let cause = format!(
                            "{} refused ({status}): {}",
                            self.server(),
                            problem["detail"].as_str().unwrap_or("it gave no reason")
                        );
                        if !matches!(status, 429 | 500..) {
                            return Err(exit::unavailable(cause));
                        }
                        overloaded |= status == 429 || problem["code"] == "busy";
                        wait = wait.into_iter().chain(retry_after(&reply.headers)).min();
                        causes.push(cause);
                    }
                    Err(error) => causes.push(format!("cannot reach {}: {error}", self.server())),
                }
                self.current.set((self.current.get() + 1) % self.servers.len());
            }
            unavailable += u32::from(!overloaded);
            match wait.filter(|wait| {
                *wait <= give_up.saturating_duration_since(Instant::now()) && unavailable < TRIES_WHILE_UNAVAILABLE
            }) {
                Some(wait) => {
                    note!("{}; waiting {} s", causes.join("; "), wait.as_secs());
                    std::thread::sleep(wait);
                }
                None => {
                    self.down.set(true);
                    return Err(exit::unavailable(causes.join("; ")));
                }
            }
        }
    }

    /// The outer error is this machine's, and the inner one the network's.
    fn attempt(&self, request: &Request<'_>) -> Result<Result<(u16, Reply), ureq::Error>> {
        let mut head =
            http::Request::builder().method(&request.method).uri(format!("{}{}", self.server(), request.path));
        if let Some(token) = &self.token {
            head = head.header(header::AUTHORIZATION, format!("Bearer {}", token.expose_secret()));
        } else if let Some(cookie) =
            pins::file("sessions", self.server()).ok().and_then(|file| secret::from_file(&file).ok())
        {
            head = head.header(header::COOKIE, cookie.expose_secret());
        }
        let (length, body) = match request.file {
            Some(path) => (path.metadata()?.len(), ureq::SendBody::from_owned_reader(streams::open(path)?)),
            None => (
                request.body.len() as u64,
                ureq::SendBody::from_owned_reader(std::io::Cursor::new(request.body.clone())),
            ),
        };
        let body = if request.method == Method::POST {
            head = head.header(header::CONTENT_TYPE, request.content_type).header(header::CONTENT_LENGTH, length);
            body
        } else {
            ureq::SendBody::none()
        };
        // A report or many confirmations take their time, but a frozen node must not hold us for ever.
        let patience = Duration::from_secs(if request.method == Method::POST { 120 } else { 30 });
        let prepared = self
            .agent
            .configure_request(
                head.body(body).context("the token or the address has a character that HTTP does not allow")?,
            )
            .timeout_recv_response(Some(patience));
        Ok(self.agent.run(prepared.build()).and_then(|response| {
            let (head, mut body) = response.into_parts();
            Ok((
                head.status.as_u16(),
                Reply { headers: head.headers, body: body.with_config().limit(LARGEST_REPLY).read_to_vec()? },
            ))
        }))
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(header::RETRY_AFTER)?.to_str().ok()?;
    let until = || {
        jiff::fmt::rfc2822::parse(value)
            .ok()
            .map(|time| u64::try_from(time.timestamp().as_second()).unwrap_or(0).saturating_sub(time::now()))
    };
    Some(Duration::from_secs(value.parse().ok().or_else(until)?.max(1)))
}
