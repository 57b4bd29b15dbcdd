//! Sending requests to an authority, at one or several addresses.
//!
//! A [`Connection`] fails over between [`Server`]s and waits. A server follows redirects, and has a
//! `Link`, which makes one exchange, directly or through a proxy.

mod basic;
mod dial;
mod fault;
mod link;
mod no_proxy;
mod patience;
mod peer;
mod proxy;
mod redirect;
mod refusal;
mod reply;
mod request;
mod roots;
mod server;
mod upload;
mod wire;

pub use peer::Peer;
pub(crate) use reply::Reply;
pub(crate) use request::{Request, query_string};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use patience::{Next, Patience};
use server::{Answer, Server};
use std::cell::Cell;
use std::path::PathBuf;

pub(crate) struct Connection {
    pub config: Config,
    /// Never empty.
    servers: Vec<Server>,
    names: Vec<String>,
    /// The server that answered last.
    current: Cell<usize>,
}

impl Connection {
    /// It makes no contact.
    pub fn new(config: &Config) -> Result<Self> {
        let mut servers = Vec::new();
        for address in config.addresses()? {
            servers.push(Server::new(config, address)?);
        }
        let names = servers.iter().map(|server| server.name.clone()).collect();
        Ok(Self { config: config.clone(), servers, names, current: Cell::new(0) })
    }

    /// The address of each server.
    pub fn servers(&self) -> &[String] {
        &self.names
    }

    /// The file of each server's session.
    pub fn sessions(&self) -> Result<Vec<PathBuf>> {
        self.servers.iter().map(|server| self.config.home.session(&server.session)).collect()
    }

    pub fn server(&self) -> &str {
        &self.servers[self.current.get()].name
    }

    pub fn get(&self, path: &str) -> Result<Reply> {
        self.send(&Request::Get(path))
    }

    pub fn post_json(&self, path: &str, value: &impl serde::Serialize) -> Result<Reply> {
        let body = serde_json::json!(value).to_string();
        self.send(&Request::Post { path, content_type: "application/json", body: body.as_bytes() })
    }

    /// Sends a request to the first server that can take it, and waits while one says to try again.
    pub fn send(&self, request: &Request<'_>) -> Result<Reply> {
        let mut patience = Patience::new(self.config.max_wait);
        loop {
            let mut causes = Vec::new();
            let mut retries = Vec::new();
            for _ in &self.servers {
                match self.servers[self.current.get()].ask(&self.config, request)? {
                    Answer::Good(reply) => return Ok(reply),
                    Answer::Failed { cause, retry } => {
                        causes.push(cause);
                        retries.push(retry);
                    }
                }
                self.current.set((self.current.get() + 1) % self.servers.len());
            }
            match patience.after(&retries) {
                Next::Wait(wait) => {
                    self.config.progress.tell(Progress::Waiting { causes: &causes, wait });
                    std::thread::sleep(wait);
                }
                Next::Fail => return Err(Error::Unavailable { causes }),
                Next::GiveUp(why) => {
                    // The list has one cause for each server.
                    if let Some(last) = causes.last_mut() {
                        *last = format!("{last}; {why}");
                    }
                    return Err(Error::Unavailable { causes });
                }
            }
        }
    }
}
