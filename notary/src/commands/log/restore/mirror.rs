//! A monitor's mirror, in a folder or on a web server. Nothing in it is believed unchecked.

use super::known;
use crate::exit;
use crate::options::published::Genuine;
use crate::terminal::{note, progress, say};
use anyhow::{Context, Result};
use pgp_notary_api::time;
use pgp_notary_client::unstable::Web;
use pgp_notary_files as files;
use pgp_notary_log::extend::{Tail, extend};
use pgp_notary_log::store::Head;
use pgp_notary_server::site::Site;
use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::log::tile::{self, Tile, WIDTH};
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Auditor, SignedCheckpoint};

pub enum Mirror {
    Folder(PathBuf),
    Web(Box<Web>),
}

impl fmt::Display for Mirror {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(out),
            Self::Web(web) => out.write_str(web.address()),
        }
    }
}

impl Mirror {
    pub fn open(from: &str, ca: Option<&Path>) -> Result<Self> {
        if from.starts_with("http://") || from.starts_with("https://") {
            return Ok(Self::Web(Box::new(Web::new(from, ca)?)));
        }
        Path::new(from).read_dir().with_context(|| format!("cannot read the mirror {from}"))?;
        Ok(Self::Folder(from.into()))
    }

    pub fn certificate(&self) -> Result<Option<Keyring>> {
        match self.read("certificate.asc") {
            Ok(bytes) => {
                Ok(Some(Keyring::read(&bytes).with_context(|| format!("certificate.asc in the mirror {self}"))?))
            }
            Err(error) => {
                note!("warning: the mirror gives no certificate: {error:#}");
                Ok(None)
            }
        }
    }

    pub fn with_checkpoint(self, keyring: &Keyring) -> Result<(Self, Genuine)> {
        let last = Genuine::parse(&self.read("checkpoint")?, keyring);
        let last = last.with_context(|| format!("the checkpoint of the mirror {self}"))?;
        Ok((self, last))
    }

    /// Adds the entries that the store lacks, up to `last`. All are checked before any is stored.
    pub fn extend(&self, site: &Site, keyring: &Keyring, last: &Genuine) -> Result<()> {
        let mut store = site.store()?;
        let head = store.head()?;
        let Some(count @ 1..) = last.checkpoint.size.checked_sub(head.frontier.size()) else {
            say!("The mirror has {} entries, and adds none", last.checkpoint.size);
            return known::keep_seal(site, last);
        };
        let mut spool = tempfile::tempfile_in(site.folder.path())?;
        let after = self.spool(&head, keyring, last, &mut spool)?;
        spool.rewind()?;
        let mut spool = BufReader::new(spool);
        let leaves = std::iter::from_fn(|| next_leaf(&mut spool).transpose());
        extend(store, Tail { before: head.frontier, leaves, after, note: last.note.clone() })?;
        say!("Took {count} entries from the mirror");
        Ok(())
    }

    /// Writes the entries after `head` to `spool` as one long bundle, and gives the tree with them.
    fn spool(&self, head: &Head, keyring: &Keyring, last: &Genuine, spool: &mut File) -> Result<Frontier> {
        let (size, now) = (last.checkpoint.size, time::now().max(last.sealed));
        let mut auditor = Auditor::resume(keyring, head.frontier.clone(), head.millis, 0);
        let (mut spool, bar) = (BufWriter::new(spool), progress::entries(size));
        while auditor.frontier().size() < size {
            let start = auditor.frontier().size();
            let tile = Tile::in_tree(None, start / WIDTH, size).context("the mirror's log is too large")?;
            let bundle = self.read(&tile.path())?;
            let leaves = tile::split_bundle(&bundle).filter(|leaves| leaves.len() == tile.range().count());
            let leaves = leaves.ok_or_else(|| self.unfit(format!("{} is cut off or damaged", tile.path())))?;
            let mut checked = Vec::new();
            for (index, leaf) in tile.range().zip(leaves).filter(|(index, _)| *index >= start) {
                auditor
                    .entry(leaf, now, |_, _, _| {})
                    .map_err(|failure| self.unfit(format!("entry {index}: {failure}")))?;
                tile::push_entry(&mut checked, leaf);
            }
            spool.write_all(&checked)?;
            bar.set_position(tile.range().end);
        }
        spool.flush()?;
        auditor.checkpoint(&SignedCheckpoint::parse(&last.note)?, now).map_err(|failure| self.unfit(failure))?;
        Ok(auditor.frontier().clone())
    }

    fn unfit(&self, cause: impl fmt::Display) -> anyhow::Error {
        exit::invalid(format!(
            "the mirror {self} does not continue this log, and nothing was taken from it: {cause}. It is damaged, or the log has forked: try another mirror"
        ))
    }

    fn read(&self, path: &str) -> Result<Vec<u8>> {
        match self {
            Self::Folder(folder) => Ok(files::read(&folder.join(path))?),
            Self::Web(web) => web.get(path).with_context(|| format!("cannot get {path} from the mirror")),
        }
    }
}

fn next_leaf(spool: &mut BufReader<File>) -> Result<Option<Vec<u8>>> {
    if spool.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = [0; 2];
    spool.read_exact(&mut length)?;
    let mut leaf = vec![0; u16::from_be_bytes(length).into()];
    spool.read_exact(&mut leaf)?;
    Ok(Some(leaf))
}
