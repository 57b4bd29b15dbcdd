//! One monitor at a time in a folder.

use crate::error::{Error, Result};
use pgp_notary_files as files;
use std::fs::{File, TryLockError};
use std::path::Path;

/// It is on the folder itself, so that a mirror gains no file.
pub(super) struct Lock(File);

impl Lock {
    pub fn take(folder: &Path) -> Result<Self> {
        let cannot = |cause| files::Error::Lock(folder.into(), cause);
        let file = File::open(folder).map_err(cannot)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(Error::MonitorRunning { folder: folder.into() }),
            Err(TryLockError::Error(cause)) => Err(cannot(cause).into()),
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough while another thread starts a program, which shares the file for a moment.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
