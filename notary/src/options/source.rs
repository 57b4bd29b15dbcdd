//! A log to read, in a data folder or on a server.

use crate::client::{Client, Remote, Request};
use crate::exit;
use crate::terminal;
use anyhow::{Context, Result};
use pgp_notary_api::entries::{Page, Query};
use pgp_notary_log::Done;
use pgp_notary_log::store::{Head, Store, Under};
use pgp_notary_server::keys;
use pgp_notary_server::listing::{self, Audience};
use pgp_notary_server::site::Site;
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;

#[derive(clap::Args)]
pub struct Choice {
    /// The authority's data folder, to work on it and not through a server
    #[arg(long, env = "PGP_NOTARY_DIR")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    pub remote: Remote,
}

pub enum Source {
    Folder(Store, Head, Keyring),
    Server(Box<Client>),
}

impl Choice {
    /// A named server wins, since the folder may come from the environment.
    pub fn site(&self) -> Result<Option<Site>> {
        self.dir.as_deref().filter(|_| !self.remote.is_named()).map(|dir| Site::open(dir, terminal::warn)).transpose()
    }

    pub fn open(&self) -> Result<Source> {
        let Some(site) = self.site()? else {
            return Ok(Source::Server(Box::new(self.remote.connect()?)));
        };
        // What is visible is durable only once a commit has followed it.
        let Done { value: keyring, head } =
            site.writer()?.transact(|transaction| keys::merged(transaction.store, &site.folder))?;
        Ok(Source::Folder(site.store()?, head, keyring))
    }
}

impl Source {
    pub fn authority(&self) -> &Keyring {
        match self {
            Self::Folder(.., keyring) => keyring,
            Self::Server(client) => client.authority(),
        }
    }

    /// See [`Client::pin`].
    pub fn pin(&self) -> Result<()> {
        match self {
            Self::Folder(..) => Ok(()),
            Self::Server(client) => client.pin(),
        }
    }

    pub fn page(&mut self, query: &Query) -> Result<Page> {
        let filter = listing::filter(query)?;
        match self {
            Self::Folder(store, head, _) => Ok(listing::page(store, &filter, head.frontier.size(), Audience::Auditor)?),
            Self::Server(client) => {
                client.send(&Request::get(format!("/v1/entries?{}", serde_urlencoded::to_string(query)?)))?.json()
            }
        }
    }

    pub fn receipt(&mut self, index: u64, under: Under) -> Result<Receipt> {
        match self {
            Self::Folder(_, head, _) if index >= head.sealed => Err(exit::unavailable(format!(
                "entry {index} is not sealed yet: it will be soon after the server runs"
            ))),
            Self::Folder(store, head, _) => Ok(store.receipt(index, head.sealed, under)?),
            Self::Server(client) => {
                let reply = client
                    .send(&Request::get(format!("/v1/entries/{index}/proof?latest={}", under == Under::Latest)))?;
                Receipt::parse(&reply.body).map_err(exit::invalid).context("the server's receipt")
            }
        }
    }
}
