//! A running `pgp-notary serve`, and requests to it.

use crate::{Process, Site, eventually};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;
use tsa_core::digest::Digest;
use tsa_core::rfc3161::{self, Token};
use ureq::http::{HeaderMap, Request};

pub struct Server {
    pub process: Process,
    http: Http,
    log: PathBuf,
}

/// A client of one address.
#[derive(Clone)]
pub struct Http {
    pub url: String,
    agent: ureq::Agent,
    headers: Vec<(String, String)>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

/// Bits of RFC 3161's PKIFailureInfo.
#[derive(Clone, Copy)]
pub enum Rejected {
    BadRequest = 2,
    BadDataFormat = 5,
    TimeNotAvailable = 14,
    SystemFailure = 25,
}

impl Server {
    /// Runs a command that ends in `serve`, and waits until it listens.
    #[track_caller]
    pub fn start(site: &Site, command: &str) -> Self {
        let log = site.path(&format!("serve-{}.log", fastrand::u32(..)));
        let file = File::options().create(true).append(true).open(&log).unwrap();
        let mut process = Process(
            site.command(&format!("exec {command}")).stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(),
        );
        let mut url = None;
        while url.is_none() {
            let text = std::fs::read_to_string(&log).unwrap();
            url = text
                .split_inclusive('\n')
                .find_map(|line| line.strip_prefix("Listening on ")?.strip_suffix('\n').map(String::from));
            assert!(
                url.is_some() || process.0.try_wait().unwrap().is_none(),
                "the server did not start:\n{}",
                std::fs::read_to_string(&log).unwrap()
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        Self { process, http: Http::new(&url.unwrap()), log }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// SIGTERM, which must end it cleanly.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.process.signal(Signal::TERM);
        assert_eq!(self.exit_status(), Some(0), "{}", self.log());
        self.log()
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        eventually("the server ends", || self.process.0.try_wait().unwrap().is_some());
        self.process.0.wait().unwrap().code()
    }

    /// A line of /proc/PID/status, such as `VmHWM`, in bytes.
    pub fn memory(&self, name: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id())).unwrap();
        status
            .lines()
            .find(|line| line.starts_with(name))
            .unwrap()
            .split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<u64>()
            .unwrap()
            * 1024
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "The server's log:\n{}",
                log.lines().filter(|line| !line.contains("request_id")).take(40).collect::<Vec<_>>().join("\n")
            );
        }
    }
}

impl std::ops::Deref for Server {
    type Target = Http;

    fn deref(&self) -> &Http {
        &self.http
    }
}

impl Http {
    pub fn new(url: &str) -> Self {
        let config =
            ureq::Agent::config_builder().http_status_as_error(false).proxy(None).allow_non_standard_methods(true);
        // A request would be lost on a connection that the server is just closing as idle.
        let config = config.max_idle_age(Duration::from_secs(1));
        Self {
            url: url.into(),
            agent: config.timeout_global(Some(Duration::from_secs(90))).build().into(),
            headers: Vec::new(),
        }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut other = self.clone();
        other.headers.push((name.into(), value.into()));
        other
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.with("Authorization", &format!("Bearer {}", token.trim()))
    }

    pub fn attempt(&self, method: &str, path: &str, body: &[u8]) -> Result<Reply, ureq::Error> {
        let head = self
            .headers
            .iter()
            .fold(Request::builder().method(method).uri(format!("{}{path}", self.url)), |head, (name, value)| {
                head.header(name, value)
            });
        let response = if method == "POST" { self.agent.run(head.body(body)?) } else { self.agent.run(head.body(())?) };
        let (head, mut body) = response?.into_parts();
        Ok(Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body.with_config().limit(1 << 30).read_to_vec()?,
        })
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.attempt("GET", path, &[]).unwrap()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.attempt("POST", path, body.as_ref()).unwrap()
    }

    pub fn stamp(&self) -> Reply {
        self.post("/v1/timestamps", fastrand::u64(..).to_string())
    }

    pub fn ask_for_token(&self) -> Reply {
        self.ask_for_token_at("/v1/rfc3161")
    }

    pub fn ask_for_token_at(&self, path: &str) -> Reply {
        let request = rfc3161::Request::new(Digest::of(&fastrand::u64(..).to_be_bytes()));
        self.with("Content-Type", "application/timestamp-query").post(path, request.to_der())
    }

    /// Receipts for the documents "0", "1", … in `numbers`.
    pub fn receipts(&self, numbers: std::ops::Range<u64>) -> Reply {
        self.post(
            "/v1/receipts",
            json!({"digests": numbers.map(|number| crate::sha256(number.to_string())).collect::<Vec<_>>()}).to_string(),
        )
    }

    pub fn size(&self) -> u64 {
        self.get("/v1/info").json(200)["log"]["size"].as_u64().unwrap()
    }

    /// The sum of a metric's series that begin with `name`.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let (all, name) = (self.get("/metrics").text(200), format!("pgp_notary_{name}"));
        let values = all
            .lines()
            .filter(|line| line.starts_with(&name))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|a, b| a + b).unwrap_or_else(|| panic!("there is no {name} in:\n{all}"))
    }

    #[track_caller]
    pub fn await_ready(&self) {
        eventually("the server is ready", || {
            self.attempt("GET", "/readyz", &[]).is_ok_and(|reply| reply.status == 200)
        });
    }

    #[track_caller]
    pub fn await_unready(&self, cause: &str) {
        eventually(cause, || {
            Some(self.get("/readyz")).is_some_and(|reply| reply.status == 503 && reply.text(503).contains(cause))
        });
    }
}

impl Reply {
    #[track_caller]
    pub fn text(&self, status: u16) -> String {
        let text = String::from_utf8_lossy(&self.body).into_owned();
        assert_eq!(self.status, status, "{text}");
        text
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        serde_json::from_str(&self.text(status)).unwrap()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    /// The index in `Location`.
    pub fn index(&self) -> u64 {
        self.header("location").strip_prefix("/v1/entries/").unwrap().parse().unwrap()
    }

    /// Demands that it grants an RFC 3161 token.
    #[track_caller]
    pub fn token(&self) -> Token {
        self.text(200);
        Token::read(&self.body).unwrap()
    }

    /// Demands an RFC 3161 rejection with these words in its text.
    #[track_caller]
    pub fn rejects(&self, failure: Rejected, words: &str) {
        self.text(200);
        let Err(rfc3161::Error::Rejected(rejection)) = Token::read(&self.body) else { panic!("it is no rejection") };
        assert!(
            rejection.status == 2 && rejection.failures == [failure as u8] && rejection.text.contains(words),
            "wanted {words:?}: {rejection:?}"
        );
    }

    /// Demands an RFC 9457 problem with these words in its detail.
    #[track_caller]
    pub fn refuses(&self, status: u16, words: &str) {
        let problem = self.json(status);
        assert_eq!(self.header("content-type"), "application/problem+json");
        assert!(
            problem["code"].is_string() && problem["detail"].as_str().unwrap().contains(words),
            "wanted {words:?}: {problem}"
        );
        assert_eq!(self.headers.contains_key("retry-after"), matches!(status, 429 | 503));
    }
}
