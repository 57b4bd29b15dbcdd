//! What only the `pgp-notary` command needs. It is no promise, and may change in any release.

use crate::client::Client;
use crate::config::Config;
use crate::connection::{Connection, Request, query_string};
use crate::error::{BadReply, Error, Result};
use crate::stamp::Stamp;
use crate::witnessed::Seal;
use pgp_notary_api::entries::{Page, ProofOptions, Query};
use pgp_notary_api::evidence::{Report, ReportPeriod};
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;
use ureq::http::{HeaderMap, header};

pub use crate::connection::Peer;
pub use crate::rfc3161::find_in_log;
pub use crate::token_keys::Log;
pub use crate::verify::beside::{Saved, document_of, save_receipt, signatures_beside};
pub use crate::verify::{Beside, local_limits};
pub use crate::witnessed::Wanted;

pub fn keyring(client: &Client) -> &Keyring {
    client.authority.keyring()
}

pub fn needs_witnesses(client: &Client) -> bool {
    client.connection.config.needs_witnesses()
}

pub fn is_unpinned(client: &Client) -> Result<bool> {
    client.is_unpinned()
}

/// The server's word, not verified.
pub fn entries(client: &Client, query: &Query) -> Result<Page> {
    (&client.connection).page(query)
}

/// Not verified.
pub fn receipt(client: &Client, index: u64, options: &ProofOptions) -> Result<Receipt> {
    let reply = client.connection.get(&format!("/v1/entries/{index}/proof?{}", query_string(options)))?;
    Ok(Receipt::parse(&reply.body).map_err(BadReply::DamagedReceipt)?)
}

/// The entry's earliest witnessed receipt that meets the policy. Its seal is the authority's, but may be void.
pub fn witnessed_receipt(client: &mut Client, entry: Wanted) -> Result<Stamp> {
    Ok(client.witnessed(&[entry], Seal::Genuine)?.pop().ok_or(BadReply::DamagedReceipts)?)
}

/// Remembers the checkpoint of a receipt for an entry that may be old, if the authority signed it.
pub fn notice_checkpoint(client: &mut Client, receipt: &Receipt) {
    client.notice_checkpoint(&receipt.checkpoint);
}

/// Not verified.
pub fn report(client: &Client, period: &ReportPeriod) -> Result<Report> {
    client.connection.post_json("/v1/reports", period)?.json()
}

/// Static files below an address, such as a mirror's.
pub struct Web(Connection);

impl Web {
    /// It makes no contact.
    pub fn new(address: &str, ca_file: Option<&Path>) -> Result<Self> {
        let mut config = Config::new().server(address);
        config.ca_file = ca_file.map(Into::into);
        Ok(Self(Connection::new(&config)?))
    }

    pub fn address(&self) -> &str {
        self.0.server()
    }

    pub fn get(&self, path: &str) -> Result<Vec<u8>> {
        Ok(self.0.get(&format!("/{path}"))?.body)
    }
}

/// Logging in and out, which needs no certificate.
pub struct Sessions(Connection);

pub struct LoggedIn {
    pub user: String,
    pub role: String,
}

impl Sessions {
    /// It makes no contact.
    pub fn new(config: &Config) -> Result<Self> {
        Ok(Self(Connection::new(config)?))
    }

    pub fn server(&self) -> &str {
        self.0.server()
    }

    /// Sends an armored proof, and keeps the session's cookie for each of the servers.
    pub fn log_in(&self, proof: &str) -> Result<LoggedIn> {
        let reply = self.0.send(&Request::Post {
            path: "/.well-known/openpgp/login",
            content_type: "application/x-www-form-urlencoded",
            body: query_string(&[("s", proof)]).as_bytes(),
        })?;
        let cookie = session_cookie(&reply.headers);
        let cookie = cookie.ok_or_else(|| Error::UnexpectedReply { cause: "it set no cookie".into() })?;
        for path in self.0.sessions()? {
            files::make_private_folder(files::parent(&path))?;
            files::replace(&path, files::SECRET, cookie)?;
        }
        let session: serde_json::Value = reply.json()?;
        let text = |name: &str| session[name].as_str().unwrap_or_default().into();
        Ok(LoggedIn { user: text("user"), role: text("role") })
    }

    pub fn log_out(&self) -> Result<()> {
        self.0.send(&Request::Delete("/v1/session"))?;
        for path in self.0.sessions()? {
            let _ = std::fs::remove_file(path);
        }
        Ok(())
    }
}

/// Its name and value. A load balancer may set cookies of its own, before or after it.
fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    let cookies = headers.get_all(header::SET_COOKIE).iter();
    let mut pairs = cookies.filter_map(|cookie| cookie.to_str().ok()?.split(';').next());
    pairs.find(|pair| pair.starts_with("pgp_notary_session="))
}
