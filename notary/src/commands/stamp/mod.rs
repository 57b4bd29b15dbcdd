//! `stamp`: evidence that files exist now.

mod direct;
mod report;

use crate::options::delivery::{Delivery, Tally};
use crate::options::selection::{Selection, parse_digest};
use crate::options::{Remote, policy};
use anyhow::{Result, ensure};
use pgp_notary_client::ErrorKind;
use pgp_notary_client::archive::{Method, unstable};
use report::Report;
use std::path::{Path, PathBuf};
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::log::Policy;

/// Get evidence that files exist now. Without --upload, only their digests are sent
#[derive(clap::Args)]
#[command(mut_arg("evidence_dir", |arg| arg.conflicts_with("output")))]
pub struct Args {
    /// Files or folders; "-" is standard input. Each file gets FILE.tlog-proof, and a new version FILE.tlog-proof.2
    #[arg(value_name = "FILE", required_unless_present_any = ["digest", "checksums"])]
    files: Vec<PathBuf>,
    /// Send the files, and get OpenPGP timestamps: FILE.timestamp.asc
    #[arg(long, conflicts_with_all = ["digest", "checksums", "hash"])]
    upload: bool,
    /// Write each file with its timestamp as one OpenPGP message: FILE.timestamp.pgp
    #[arg(long, requires = "upload")]
    inline: bool,
    /// Get RFC 3161 tokens, and not receipts: FILE.tsr
    #[arg(long, conflicts_with_all = ["upload", "inline"])]
    rfc3161: bool,
    /// Stamp a digest, such as sha256:HEX; its evidence goes to standard output
    #[arg(long, value_name = "DIGEST", value_parser = parse_digest)]
    digest: Option<Digest>,
    /// The hash for receipts and tokens: sha256, sha384 or sha512
    #[arg(long, value_name = "ALGORITHM", default_value = "sha256")]
    hash: Algorithm,
    /// Demand receipts that meet this witness policy; evidence that does not is not enough
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let policy = policy::read(self.policy.as_deref())?;
        ensure!(
            matches!(self.method(), Method::Receipts(_)) || !policy.as_ref().is_some_and(Policy::needs_witnesses),
            "only a receipt can be witnessed, so no timestamp or token meets --policy: stamp without it, and then run `pgp-notary log find --witnessed FILE`"
        );
        let mut tally = Tally::default();
        let direct::Sorted { items, archive } = self.sort(&mut tally)?;
        if items.is_empty() && archive.is_none() {
            return tally.finish();
        }
        let config = policy::apply(policy, self.remote.config()?);
        let mut report = Report::new(self.delivery.results(), tally, &self.selection);
        let mut client = match (config.connect(), &archive) {
            (Ok(client), _) => client,
            // There may be nothing to ask of the server.
            (Err(cause), Some(archive)) if items.is_empty() && cause.kind() == ErrorKind::Unavailable => {
                let each = |file: &Path, outcome| report.add(file, outcome);
                let counts = unstable::stamp_offline(&config, cause, archive, self.method(), each);
                return report.finish(Some(counts), None);
            }
            (Err(cause), _) => return report.finish(Some(Err(cause)), None),
        };
        let is_up = self.stamp_items(&mut client, &items, &mut report.results, &mut report.tally);
        let stamp = |archive| client.stamp_archive(&archive, self.method(), |file, outcome| report.add(file, outcome));
        let counts = archive.filter(|_| is_up).map(stamp);
        report.finish(counts, Some(&client))
    }

    fn method(&self) -> Method {
        // clap lets --inline through without --upload, if a flag is given that --upload conflicts with.
        if self.rfc3161 {
            Method::Tokens(self.hash)
        } else if !self.upload {
            Method::Receipts(self.hash)
        } else if self.inline {
            Method::Messages
        } else {
            Method::Timestamps
        }
    }
}
