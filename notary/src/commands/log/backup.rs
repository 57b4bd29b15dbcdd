//! `log backup`: a consistent copy of the log as one SQLite file, while the server runs.

use crate::options::Dir;
use crate::terminal::{progress, say, streams};
use anyhow::{Context, Result, ensure};
use pgp_notary_files as files;
use pgp_notary_log::copy::copy;
use pgp_notary_log::store::{Address, Depth, Location, Store};
use pgp_notary_server::hold::Hold;
use std::path::PathBuf;

/// Copy the log to a new SQLite file, also while it is served
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The file to write
    #[arg(required_unless_present = "output", conflicts_with = "output")]
    file: Option<PathBuf>,
    /// The same, as an option
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let to = self.file.or(self.output).unwrap_or_default();
        ensure!(!files::is_standard(&to), "a backup needs a file");
        streams::ensure_free(&to)?;
        let site = self.dir.open()?;
        let location = site.folder.location(&site.settings)?;
        let scratch =
            tempfile::tempdir_in(files::parent(&to)).with_context(|| format!("cannot write {}", to.display()))?;
        let draft = scratch.path().join("log.sqlite");
        let target = Location { id: location.id.clone(), address: Address::Sqlite(draft.clone()) };

        // Entries never change, so those up to one head are consistent without a snapshot.
        let mut source = site.store()?;
        let head = source.head()?;
        let bar = progress::entries(head.frontier.size());
        Hold::mark_copy(&mut copy(&mut source, &head, &target, |done| bar.set_position(done))?, Vec::new())?;
        drop(bar);
        Store::open(&target)?.check(Depth::Tail)?;

        files::sync(&draft)?;
        tempfile::TempPath::try_from_path(draft)?
            .persist_noclobber(&to)
            .with_context(|| format!("cannot write {}", to.display()))?;
        files::sync(files::parent(&to))?;
        say!(
            "Copied {} entries, with the root {}, to {}",
            head.frontier.size(),
            hex::encode(head.frontier.root()),
            to.display()
        );
        Ok(())
    }
}
