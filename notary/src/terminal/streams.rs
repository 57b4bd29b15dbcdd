//! The files that a command line names, where `-` is standard input or output.

use anyhow::{Context, Result};
use pgp_notary_files::{self as files, is_standard};
use std::fs::Metadata;
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// An input that can be read more than once.
pub struct Rereadable {
    pub path: PathBuf,
    /// The copy of a pipe, which is removed with this.
    _copy: Option<NamedTempFile>,
}

/// The plain files that standard output and standard error go to, by device and inode.
pub struct Outputs(Vec<(u64, u64)>);

impl Outputs {
    pub fn now() -> Self {
        let files = ["/dev/stdout", "/dev/stderr"].into_iter().filter_map(|name| Path::new(name).metadata().ok());
        Self(files.filter(Metadata::is_file).map(|file| (file.dev(), file.ino())).collect())
    }

    pub fn include(&self, path: &Path) -> bool {
        !self.0.is_empty() && path.metadata().is_ok_and(|file| self.0.contains(&(file.dev(), file.ino())))
    }
}

/// A large file shows progress on a terminal.
pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin()));
    }
    let opened = files::open(path)?;
    Ok(Box::new(super::progress::bytes(path, opened.length).wrap_read(opened.file)))
}

/// Fails for a file that is not there, without opening it: it may be a pipe.
pub fn ensure_readable(path: &Path) -> Result<()> {
    if !is_standard(path) {
        path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(())
}

pub fn rereadable(path: &Path) -> Result<Rereadable> {
    if !is_standard(path) && path.is_file() {
        return Ok(Rereadable { path: path.into(), _copy: None });
    }
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut open(path)?, &mut copy).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Rereadable { path: copy.path().into(), _copy: Some(copy) })
}

/// Fails if writing to `path` would overwrite something.
pub fn ensure_free(path: &Path) -> Result<()> {
    if !is_standard(path) {
        files::ensure_free(path)?;
    }
    Ok(())
}

pub fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    create(Path::new("-"), bytes)
}

/// Writes a new file.
pub fn create(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    create_with(path, |out| Ok(out.write_all(bytes.as_ref())?))
}

pub fn create_with(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    if !is_standard(path) {
        return files::create_with(path, files::PUBLIC, write);
    }
    let mut out = BufWriter::new(io::stdout());
    write(&mut out)?;
    Ok(out.flush()?)
}
