//! A file as the body of a request. Its faults are not the network's.

use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Watched;
use pgp_notary_files as files;
use std::io::{self, Read};
use std::path::Path;

pub(super) struct Upload<'a> {
    path: &'a Path,
    file: Watched<'a>,
    sent: u64,
    fault: Option<Error>,
}

impl<'a> Upload<'a> {
    pub fn open(config: &'a Config, path: &'a Path) -> Result<Self> {
        Ok(Self { path, file: config.progress.open(path)?, sent: 0, fault: None })
    }

    pub fn length(&self) -> u64 {
        self.file.length
    }

    /// Fails if the file has broken off the request.
    pub fn finish(self) -> Result<()> {
        self.fault.map_or(Ok(()), Err)
    }

    fn next(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = self.file.read(buffer).map_err(|cause| files::Error::Read(self.path.into(), cause))?;
        self.sent += count as u64;
        // ureq would wait for ever for the rest of a file that has shrunk.
        if self.sent > self.length() || (count == 0 && self.sent < self.length()) {
            return Err(Error::Changed { path: self.path.into() });
        }
        Ok(count)
    }
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.next(buffer).map_err(|fault| {
            self.fault = Some(fault);
            io::ErrorKind::Other.into()
        })
    }
}
