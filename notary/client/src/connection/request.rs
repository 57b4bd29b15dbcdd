//! What is asked of a server.

use std::path::Path;

pub(crate) enum Request<'a> {
    Get(&'a str),
    Delete(&'a str),
    Post { path: &'a str, content_type: &'static str, body: &'a [u8] },
    Upload { path: &'a str, file: &'a Path },
}

impl Request<'_> {
    /// What follows the server's address, with any query.
    pub(super) fn path(&self) -> &str {
        match self {
            Self::Get(path) | Self::Delete(path) | Self::Post { path, .. } | Self::Upload { path, .. } => path,
        }
    }
}

/// Of flat strings and numbers, which always have one.
pub(crate) fn query_string(fields: &impl serde::Serialize) -> String {
    serde_urlencoded::to_string(fields).unwrap_or_default()
}
