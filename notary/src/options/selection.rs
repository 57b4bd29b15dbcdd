//! The options that say which files of an archive are meant, and where their evidence is.

use pgp_notary_client::archive::Archive;
use std::path::PathBuf;
use tsa_core::digest::{self, Algorithm, Digest};

#[derive(clap::Args)]
pub struct Selection {
    /// The digests in a list from sha256sum, shasum, certutil or Get-FileHash, each under its file's name
    #[arg(long, value_name = "FILE")]
    pub checksums: Option<PathBuf>,
    /// Leave out what matches in a folder or a list, such as '*.tmp' or 'cache/'; repeat it for more
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// The evidence is in this parallel tree, and not beside the files
    #[arg(long, value_name = "DIR", conflicts_with = "digest")]
    pub evidence_dir: Option<PathBuf>,
}

impl Selection {
    pub fn archive<'a>(&self, paths: impl IntoIterator<Item = &'a PathBuf>) -> Archive {
        let mut archive = Archive::new();
        for path in paths {
            archive = archive.path(path);
        }
        for glob in &self.exclude {
            archive = archive.exclude(glob);
        }
        if let Some(list) = &self.checksums {
            archive = archive.checksums(list);
        }
        if let Some(folder) = &self.evidence_dir {
            archive = archive.evidence_dir(folder);
        }
        archive
    }
}

/// Hex alone is taken for the algorithm of its length.
pub fn parse_digest(text: &str) -> Result<Digest, digest::Error> {
    if text.contains(':') {
        return text.parse();
    }
    let digits = text.trim();
    let by_length = Algorithm::ALL.iter().copied().find(|algorithm| algorithm.size() * 2 == digits.len());
    Digest::from_hex(by_length.unwrap_or(Algorithm::Sha256), digits)
}
