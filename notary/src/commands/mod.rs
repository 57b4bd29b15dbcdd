//! The operator's commands.

pub mod access;
pub mod card;
pub mod clock;
pub mod doctor;
pub mod init;
pub mod key;
pub mod log;
pub mod new_key;
pub mod serve;

use crate::terminal;
use anyhow::Result;
use pgp_notary_server::site::Site;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Dir {
    /// The authority's data folder
    #[arg(long, env = "PGP_NOTARY_DIR")]
    dir: PathBuf,
}

impl Dir {
    fn open(&self) -> Result<Site> {
        Site::open(&self.dir, terminal::warn)
    }
}

/// `auto` is the only card there is.
pub fn card_ident(argument: &str) -> Option<&str> {
    Some(argument).filter(|ident| *ident != "auto")
}
