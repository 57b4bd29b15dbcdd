//! Reading and writing files so that a crash leaves none half written.
//!
//! The client and the server share this crate. It may change in any release.

pub mod bulk;
pub mod names;
pub mod secret;
pub mod tls;

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub const SECRET: u32 = 0o600;
/// Less whatever the umask takes.
pub const PUBLIC: u32 = 0o666;

/// Certificates, evidence and checksum files are read whole.
const LARGEST_HELD: u64 = 256 << 20;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {0}")]
    Read(PathBuf, #[source] io::Error),
    #[error("cannot write {0}")]
    Write(PathBuf, #[source] io::Error),
    #[error("cannot copy {0}")]
    Copy(PathBuf, #[source] io::Error),
    #[error("cannot create {0}")]
    Create(PathBuf, #[source] io::Error),
    #[error("cannot lock {0}")]
    Lock(PathBuf, #[source] io::Error),
    #[error("{0} is a folder, and a file is needed here")]
    IsFolder(PathBuf),
    #[error("{0} changed while it was read: try again when nothing writes to it")]
    Changed(PathBuf),
    #[error("{0} is larger than the limit of {LARGEST_HELD} bytes for such a file")]
    TooLarge(PathBuf),
    #[error(
        "{0} exists and is never overwritten, since older evidence is worth more: move it away or choose another name"
    )]
    Exists(PathBuf),
    #[error("the first line of {0} is empty")]
    NoSecret(PathBuf),
    #[error("{0} is not PEM")]
    NotPem(PathBuf, #[source] rustls::pki_types::pem::Error),
    #[error("{0} holds no PEM certificate")]
    NoCertificate(PathBuf),
}

/// A file that is open for reading.
pub struct Opened {
    pub file: File,
    pub length: u64,
}

/// `-` stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn open(path: &Path) -> Result<Opened> {
    let cannot = |cause| Error::Read(path.into(), cause);
    let file = File::open(path).map_err(cannot)?;
    let metadata = file.metadata().map_err(cannot)?;
    if metadata.is_dir() {
        return Err(Error::IsFolder(path.into()));
    }
    Ok(Opened { file, length: metadata.len() })
}

/// A whole file, or standard input for `-`.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> = if is_standard(path) { Box::new(io::stdin()) } else { Box::new(open(path)?.file) };
    let mut bytes = Vec::new();
    source.take(LARGEST_HELD + 1).read_to_end(&mut bytes).map_err(|cause| Error::Read(path.into(), cause))?;
    if bytes.len() as u64 > LARGEST_HELD {
        return Err(Error::TooLarge(path.into()));
    }
    Ok(bytes)
}

/// Runs `work`, which reads `path`. If the file changes meanwhile, what was read may never have
/// been its content, so that is the error whatever `work` gives.
pub fn unchanged<T, E: From<Error>>(path: &Path, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    let version = || {
        let file = path.metadata().ok().filter(|file| file.is_file() && !is_standard(path))?;
        Some((file.ino(), file.len(), file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()))
    };
    let before = version();
    let outcome = work();
    if before.is_some() && version() != before {
        return Err(Error::Changed(path.into()).into());
    }
    outcome
}

/// `path` with `suffix` after its whole name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

pub fn make_private_folder(path: &Path) -> Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(|cause| Error::Create(path.into(), cause))
}

/// Fails if writing to `path` would overwrite something.
pub fn ensure_free(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(Error::Exists(path.into()));
    }
    Ok(())
}

/// Writes a new file.
pub fn create(path: &Path, mode: u32, bytes: impl AsRef<[u8]>) -> Result<()> {
    create_with(path, mode, |out| write_all(path, out, bytes.as_ref()))
}

/// Writes a new file. If `write` fails, there is none.
pub fn create_with<E: From<Error>>(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    ensure_free(path)?;
    place(path, mode, |out| write(out), |file| file.persist_noclobber(path))
}

pub fn replace(path: &Path, mode: u32, bytes: impl AsRef<[u8]>) -> Result<()> {
    place(path, mode, |out| write_all(path, out, bytes.as_ref()), |file| file.persist(path))
}

/// Like [`replace`], for a text that describes the very file that it is in.
pub fn replace_describing(path: &Path, mode: u32, text: impl FnOnce(&fs::Metadata) -> String) -> Result<()> {
    let write = |out: &mut BufWriter<NamedTempFile>| {
        let file = out.get_ref().as_file().metadata().map_err(|cause| Error::Write(path.into(), cause))?;
        write_all(path, out, text(&file).as_bytes())
    };
    place(path, mode, write, |file| file.persist(path))
}

/// Locks a file that its writers [`replace`]. None if it cannot be opened, and so cannot be read either.
pub fn lock_replaced(path: &Path) -> Result<Option<File>> {
    let cannot = |cause| Error::Lock(path.into(), cause);
    while let Ok(file) = File::open(path) {
        file.lock().map_err(cannot)?;
        // Whoever held the lock may have put another file in its place.
        if file.metadata().map_err(cannot)?.ino() == path.metadata().map_err(cannot)?.ino() {
            return Ok(Some(file));
        }
    }
    Ok(None)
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

fn write_all(path: &Path, out: &mut dyn Write, bytes: &[u8]) -> Result<()> {
    out.write_all(bytes).map_err(|cause| Error::Write(path.into(), cause))
}

/// Writes and syncs a temporary file beside `path`, and only then gives it its name.
fn place<E: From<Error>>(
    path: &Path,
    mode: u32,
    write: impl FnOnce(&mut BufWriter<NamedTempFile>) -> Result<(), E>,
    rename: impl FnOnce(NamedTempFile) -> Result<File, tempfile::PersistError>,
) -> Result<(), E> {
    let cannot = |cause| Error::Write(path.into(), cause);
    let permissions = Permissions::from_mode(mode);
    let file = tempfile::Builder::new().permissions(permissions).tempfile_in(parent(path)).map_err(cannot)?;
    let mut out = BufWriter::new(file);
    write(&mut out)?;
    let file = out.into_inner().map_err(|error| cannot(error.into_error()))?;
    file.as_file().sync_all().map_err(cannot)?;
    rename(file).map_err(|error| match error.error.kind() {
        io::ErrorKind::AlreadyExists => Error::Exists(path.into()),
        _ => cannot(error.error),
    })?;
    sync(parent(path)).map_err(cannot)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_another_writer_made_meanwhile_exists_and_stays() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("receipt");
        let outcome = create_with(&path, PUBLIC, |_| create(&path, PUBLIC, "first"));
        assert!(matches!(outcome, Err(Error::Exists(_))), "{outcome:?}");
        assert_eq!(read(&path).unwrap(), b"first");
    }

    #[test]
    fn writers_that_lock_a_replaced_file_lose_no_update() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("certificate");
        create(&path, PUBLIC, "").unwrap();
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..25 {
                        let _lock = lock_replaced(&path).unwrap();
                        replace(&path, PUBLIC, [read(&path).unwrap(), vec![0]].concat()).unwrap();
                    }
                });
            }
        });
        assert_eq!(read(&path).unwrap().len(), 100);
    }
}
