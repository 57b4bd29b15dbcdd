//! A log to read, in a data folder or on a server.

use crate::options::environment::Flags;
use crate::options::{Remote, remote};
use crate::{exit, terminal};
use anyhow::{Result, bail};
use pgp_notary_api::entries::{Page, ProofOptions, Query};
use pgp_notary_client::Client;
use pgp_notary_client::unstable::{self, Log};
use pgp_notary_log::Done;
use pgp_notary_log::store::{Head, Store, Under};
use pgp_notary_server::folder;
use pgp_notary_server::keys::{self, tokens::revocations};
use pgp_notary_server::listing::{self, Audience};
use pgp_notary_server::site::Site;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;
use tsa_core::x509::{Certificate, Crl};

pub const UNSETTLED: &str = "the log is restored, and may lack entries: `pgp-notary log restore` settles that";

#[derive(clap::Args)]
pub struct Choice {
    #[command(flatten)]
    flags: Flags,
    /// The authority's data folder, to work on it and not through a server
    #[arg(long, env = "PGP_NOTARY_DIR")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    pub remote: Remote,
}

pub enum Source {
    Folder(Folder),
    Server(Box<Client>),
}

pub struct Folder {
    store: Store,
    head: Head,
    place: folder::Folder,
    pub authority: Keyring,
}

impl Choice {
    /// The data folder, unless the work goes through a server.
    pub fn site(&self) -> Result<Option<Site>> {
        // Of two variables, the server's wins.
        if self.remote.is_named() && !self.flags.has("dir") && !self.flags.has("server") {
            return Ok(None);
        }
        self.site_if_possible()
    }

    /// Like [`Self::site`], for a command with a flag that only a folder can use, and that so beats
    /// the server's variable.
    pub fn site_if_possible(&self) -> Result<Option<Site>> {
        let Some(dir) = &self.dir else { return Ok(None) };
        if self.has_flag_for_server() {
            if self.flags.has("dir") {
                terminal::warn("--dir is ignored, since --server is given too");
            }
            return Ok(None);
        }
        let site = Site::open(dir, terminal::warn)?;
        self.demand_certificate(&site, dir)?;
        Ok(Some(site))
    }

    /// `--server` beats `--dir` too. A token is only for a server, so of two variables it picks that one.
    fn has_flag_for_server(&self) -> bool {
        self.flags.has("server") || (self.flags.has("token_file") && self.remote.is_named() && !self.flags.has("dir"))
    }

    /// `--cert` holds for a folder too, which may be one that a variable names.
    fn demand_certificate(&self, site: &Site, dir: &Path) -> Result<()> {
        let Some(demanded) = self.remote.demanded()? else { return Ok(()) };
        for certificate in site.folder.read_certificate()?.certificates() {
            let fingerprint = certificate.primary().fingerprint();
            if !demanded.certificates().iter().any(|one| one.primary().fingerprint() == fingerprint) {
                let dir = dir.display();
                return Err(exit::invalid(format!(
                    "the folder {dir} has the certificate {fingerprint}, which is not among those of --cert: name another with --dir or --server"
                )));
            }
        }
        Ok(())
    }

    /// For work that only a server can do. `--dir` as a flag is refused with `why`.
    pub fn only_server(&self, why: &str) -> Result<&Remote> {
        let means_folder = self.flags.has("dir") || !self.remote.is_named();
        if self.dir.is_some() && means_folder && !self.flags.has("server") {
            bail!("{why}: name it with --server, and not its data folder");
        }
        Ok(&self.remote)
    }

    pub fn open(&self) -> Result<Source> {
        let Some(site) = self.site()? else {
            return Ok(Source::Server(Box::new(self.remote.connect()?)));
        };
        // What is visible is durable only once a commit has followed it.
        let mut writer = if site.is_unsettled()? {
            terminal::warn(UNSETTLED);
            site.unguarded_writer(site.clock())?
        } else {
            site.writer()?
        };
        let Done { value: authority, head } =
            writer.transact(|transaction| keys::merged(transaction.store, &site.folder))?;
        Ok(Source::Folder(Folder { store: site.store()?, head, authority, place: site.folder }))
    }
}

impl Source {
    pub fn authority(&self) -> &Keyring {
        match self {
            Self::Folder(folder) => &folder.authority,
            Self::Server(client) => unstable::keyring(client),
        }
    }

    /// See [`remote::pin`].
    pub fn pin(&self) -> Result<()> {
        match self {
            Self::Folder(_) => Ok(()),
            Self::Server(client) => remote::pin(client),
        }
    }

    pub fn page(&mut self, query: &Query) -> Result<Page> {
        // A query that is wrong is the user's fault, wherever the log is.
        listing::filter(query)?;
        match self {
            Self::Folder(folder) => folder.page(query),
            Self::Server(client) => Ok(unstable::entries(client, query)?),
        }
    }

    pub fn receipt(&mut self, index: u64, under: Under) -> Result<Receipt> {
        match self {
            Self::Folder(folder) => folder.sealed_receipt(index, under),
            Self::Server(client) => Ok(unstable::receipt(
                client,
                index,
                &ProofOptions { latest: under == Under::Latest, ..ProofOptions::default() },
            )?),
        }
    }
}

impl Folder {
    fn sealed_receipt(&mut self, index: u64, under: Under) -> Result<Receipt> {
        if index >= self.head.sealed {
            let message = format!("entry {index} is not sealed yet: it will be soon after the server runs");
            return Err(exit::unavailable(message));
        }
        Ok(self.store.receipt(index, self.head.sealed, under)?)
    }
}

impl Log for Folder {
    type Error = anyhow::Error;

    fn page(&mut self, query: &Query) -> Result<Page> {
        Ok(listing::page(&mut self.store, &listing::filter(query)?, self.head.frontier.size(), Audience::Auditor)?)
    }

    fn receipt(&mut self, index: u64, options: &ProofOptions) -> Result<Option<Receipt>> {
        if index >= self.head.frontier.size() {
            return Ok(None);
        }
        self.sealed_receipt(index, if options.latest { Under::Latest } else { Under::First }).map(Some)
    }

    fn crl(&mut self, root: &Certificate) -> Result<Option<Crl>> {
        Ok(revocations::load_and_show(&mut self.store, &self.place)?.crl_of(root).cloned())
    }
}
