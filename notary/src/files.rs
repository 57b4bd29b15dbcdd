//! Reading and writing files so that a crash leaves none half written.

use crate::terminal;
use anyhow::{Context, Result, bail, ensure};
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub const SECRET: u32 = 0o600;
/// Less whatever the umask takes.
pub const PUBLIC: u32 = 0o666;

/// Certificates, evidence and checksum files are read whole.
const LARGEST_HELD: u64 = 256 << 20;

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Opens a file, or standard input for `-`. A large one shows progress on a terminal.
pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin()));
    }
    let name = path.display().to_string();
    let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
    let metadata = file.metadata()?;
    ensure!(!metadata.is_dir(), "{name} is a folder, and a file is needed here");
    Ok(Box::new(terminal::bytes_bar(&name, metadata.len()).wrap_read(file)))
}

/// Fails for a file that is not there, without opening it: it may be a pipe.
pub fn ensure_readable(path: &Path) -> Result<()> {
    if !is_standard(path) {
        path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(())
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?
        .take(LARGEST_HELD + 1)
        .read_to_end(&mut bytes)
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() as u64 <= LARGEST_HELD,
        "{} is larger than the limit of {LARGEST_HELD} bytes for such a file",
        path.display()
    );
    Ok(bytes)
}

/// A path from which the input can be read more than once. A pipe is copied to a temporary
/// file, which lasts as long as the second value.
pub fn rereadable(path: &Path) -> Result<(PathBuf, Option<NamedTempFile>)> {
    if !is_standard(path) && path.is_file() {
        return Ok((path.into(), None));
    }
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut open(path)?, &mut copy).with_context(|| format!("cannot read {}", path.display()))?;
    Ok((copy.path().into(), Some(copy)))
}

/// `path` with `suffix` after its whole name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn make_private_folder(path: &Path) -> Result<()> {
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .with_context(|| format!("cannot create {}", path.display()))
}

/// Fails if writing to `path` would overwrite something. `-` is standard output.
pub fn ensure_free(path: &Path) -> Result<()> {
    if !is_standard(path) && path.symlink_metadata().is_ok() {
        bail!(
            "{} exists and is never overwritten, since older evidence is worth more: move it away or choose another name",
            path.display()
        );
    }
    Ok(())
}

/// Writes a new file, or to standard output for `-`.
pub fn create(path: &Path, mode: u32, bytes: impl AsRef<[u8]>) -> Result<()> {
    create_with(path, mode, |out| Ok(out.write_all(bytes.as_ref())?))
}

pub fn create_with(path: &Path, mode: u32, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    if is_standard(path) {
        let mut out = BufWriter::new(io::stdout());
        write(&mut out)?;
        return Ok(out.flush()?);
    }
    ensure_free(path)?;
    place(path, mode, write, |file| file.persist_noclobber(path))
}

pub fn replace(path: &Path, mode: u32, bytes: impl AsRef<[u8]>) -> Result<()> {
    place(path, mode, |out| Ok(out.write_all(bytes.as_ref())?), |file| file.persist(path))
}

fn place(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
    rename: impl FnOnce(NamedTempFile) -> Result<File, tempfile::PersistError>,
) -> Result<()> {
    let cannot = || format!("cannot write {}", path.display());
    let file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(parent(path))
        .with_context(cannot)?;
    let mut out = BufWriter::new(file);
    write(&mut out)?;
    let file = out.into_inner().map_err(io::IntoInnerError::into_error).with_context(cannot)?;
    file.as_file().sync_all().with_context(cannot)?;
    rename(file).map_err(|error| error.error).with_context(cannot)?;
    sync(parent(path)).with_context(cannot)
}

pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Overwrites a secret's file and removes it. Backups and flash memory may still hold copies.
pub fn shred(path: &Path) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
    file.sync_all()?;
    fs::remove_file(path)
}
