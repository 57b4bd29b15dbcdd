//! Many small files for the price of two syncs, and still none that is half written.
//!
//! Each file is written with no name, the file system is synced, and only then does each get its
//! name. A crash before that leaves nothing, and one after it whole files. Where that cannot be
//! done, each file is synced alone.

use crate::{Error, PUBLIC, Result};
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Fewer files are not worth a sync of all that other programs have written.
const FEWEST: usize = 32;
const MOST: usize = 1000;

pub struct NewFile {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

/// Writes new files, as [`create`](crate::create) does, and gives the outcome of each.
pub fn create_all(files: &[NewFile]) -> Vec<Result<()>> {
    // A file with no name lives only while it is open.
    let may_open = rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(u64::MAX);
    let at_once = usize::try_from(may_open / 2).unwrap_or(MOST).clamp(1, MOST);
    files.chunks(at_once).flat_map(create_group).collect()
}

fn create_group(files: &[NewFile]) -> Vec<Result<()>> {
    let mut is_done = vec![false; files.len()];
    let mut last_sync = Ok(());
    if files.len() >= FEWEST {
        let unnamed: Vec<_> = files.iter().map(|file| system::write_unnamed(file).ok()).collect();
        if sync_file_systems(&unnamed).is_ok() {
            for (at, file) in unnamed.iter().enumerate() {
                is_done[at] = file.as_ref().is_some_and(|file| system::name(file, &files[at].path).is_ok());
            }
            last_sync = sync_file_systems(&unnamed).map_err(|error| error.kind());
        }
    }
    // Whatever failed is tried the slow way, which also names the cause.
    let mut outcomes = Vec::new();
    for (file, is_done) in files.iter().zip(is_done) {
        if is_done {
            outcomes.push(last_sync.map_err(|kind| Error::Write(file.path.clone(), kind.into())));
        } else {
            outcomes.push(crate::create(&file.path, PUBLIC, &file.bytes));
        }
    }
    outcomes
}

/// Through the first file on each, since a sync reports only the errors since its file was opened.
fn sync_file_systems(files: &[Option<File>]) -> io::Result<()> {
    let mut first_on_device = BTreeMap::new();
    for file in files.iter().flatten() {
        first_on_device.entry(file.metadata()?.dev()).or_insert(file);
    }
    for file in first_on_device.values() {
        system::sync(file)?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
mod system {
    use super::{File, NewFile, PUBLIC, Path, io};
    use rustix::fs::{self, AtFlags, CWD, Mode, OFlags};
    use std::io::Write;
    use std::os::fd::AsRawFd;

    /// `syncfs` does not reach the program behind such a file system.
    const FUSE: fs::FsWord = 0x6573_5546;

    pub fn write_unnamed(new: &NewFile) -> io::Result<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let mut file = File::from(fs::open(crate::parent(&new.path), flags, Mode::from_raw_mode(PUBLIC))?);
        if fs::fstatfs(&file)?.f_type == FUSE {
            return Err(io::ErrorKind::Unsupported.into());
        }
        file.write_all(&new.bytes)?;
        Ok(file)
    }

    /// It replaces nothing.
    pub fn name(file: &File, path: &Path) -> io::Result<()> {
        Ok(fs::linkat(CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }

    pub fn sync(file: &File) -> io::Result<()> {
        Ok(fs::syncfs(file)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, NewFile, Path, io};

    pub fn write_unnamed(_: &NewFile) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn name(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn sync(_: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_is_taken_fails_alone_and_keeps_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let new = |number: u8| NewFile { path: folder.path().join(number.to_string()), bytes: vec![number] };
        let files: Vec<_> = (0..100).map(new).collect();
        std::fs::write(&files[7].path, "older").unwrap();
        for (at, outcome) in create_all(&files).iter().enumerate() {
            assert_eq!(matches!(outcome, Err(Error::Exists(_))), at == 7, "{outcome:?}");
            let wanted = if at == 7 { b"older" } else { &files[at].bytes[..] };
            assert_eq!(std::fs::read(&files[at].path).unwrap(), wanted);
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 100);
    }
}
