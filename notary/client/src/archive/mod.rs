//! Many files at once: folders and checksum lists.

#[doc(hidden)]
pub mod checksums;
