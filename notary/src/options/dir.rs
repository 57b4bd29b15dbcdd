//! `--dir`.

use crate::terminal;
use anyhow::Result;
use pgp_notary_server::site::Site;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Dir {
    /// The authority's data folder
    #[arg(long, env = "PGP_NOTARY_DIR")]
    pub dir: PathBuf,
}

impl Dir {
    pub fn open(&self) -> Result<Site> {
        Site::open(&self.dir, terminal::warn)
    }
}
