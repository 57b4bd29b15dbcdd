//! `stamp`: evidence that files exist now.

mod plan;

use crate::exit;
use crate::options::Remote;
use crate::options::delivery::{self, Delivery, Results, Tally};
use crate::terminal::{note, streams};
use anyhow::{Context, Result};
use pgp_notary_client::archive::checksums;
use pgp_notary_client::{BadReply, Client, Error};
use pgp_notary_files as files;
use plan::Item;
use std::path::PathBuf;
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::message;

/// Get evidence that files exist now. Without --upload, only their digests are sent
#[derive(clap::Args)]
pub struct Args {
    /// Files or folders; "-" is standard input. Each file gets FILE.tlog-proof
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
    /// Stamp each digest in a file from sha256sum or `shasum --tag`: NAME.tlog-proof for each
    #[arg(long, value_name = "FILE")]
    checksums: Option<PathBuf>,
    /// The hash for receipts and tokens: sha256, sha384 or sha512
    #[arg(long, value_name = "ALGORITHM", default_value = "sha256")]
    hash: Algorithm,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut tally = Tally::default();
        let items = self.items(&mut tally)?;
        if items.is_empty() {
            note!("There is nothing new to stamp.");
            return tally.finish();
        }
        let mut client = self.remote.connect()?;
        let mut results = self.delivery.results();
        if self.rfc3161 {
            self.tokens(&mut client, &items, &mut tally, &mut results);
            return results.finish(tally, Some(&client));
        }
        let receipts_at_once = client.batch_size()?;
        for batch in items.chunks(if self.upload { 1 } else { receipts_at_once }) {
            let outcome = match batch {
                [item] if self.upload => self.upload(&mut client, item, &mut results),
                _ => self.receipts(&mut client, batch, &mut tally, &mut results),
            };
            let gives_up = delivery::is_down(&outcome);
            if let Err(error) = outcome {
                tally.fail(error);
            }
            if gives_up {
                break;
            }
        }
        results.finish(tally, Some(&client))
    }

    fn receipts(&self, client: &mut Client, batch: &[Item], tally: &mut Tally, results: &mut Results) -> Result<()> {
        let mut items = Vec::new();
        let mut digests = Vec::new();
        for item in batch {
            match self.digest_of(item) {
                Ok(digest) => {
                    items.push(item);
                    digests.push(digest);
                }
                Err(error) => tally.fail(error),
            }
        }
        let stamps = client.stamp(&digests).map_err(|error| with_file_name(error, &items, &digests))?;
        for (item, stamp) in items.iter().zip(stamps) {
            if let Err(error) = write(item, stamp.receipt.to_string().as_bytes(), stamp.time, results) {
                tally.fail(error);
            }
        }
        Ok(())
    }

    fn tokens(&self, client: &mut Client, items: &[Item], tally: &mut Tally, results: &mut Results) {
        for (done, item) in items.iter().enumerate() {
            let Err(error) = self.token(client, item, results) else { continue };
            // Each request is like the next, and each would leave an entry whose token is thrown away.
            let gives_up = error.is::<Error>();
            tally.fail(error);
            if gives_up {
                if items.len() > 1 {
                    note!("Stopped at {}, after {done} of {} inputs", item.input.display(), items.len());
                }
                return;
            }
        }
    }

    fn token(&self, client: &mut Client, item: &Item, results: &mut Results) -> Result<()> {
        let stamp = client.stamp_rfc3161(&self.digest_of(item)?)?;
        write(item, &stamp.evidence, stamp.time, results)
    }

    fn digest_of(&self, item: &Item) -> Result<Digest> {
        if let Some(digest) = item.digest {
            return Ok(digest);
        }
        self.hash.hash(streams::open(&item.input)?).with_context(|| format!("cannot read {}", item.input.display()))
    }

    fn upload(&self, client: &mut Client, item: &Item, results: &mut Results) -> Result<()> {
        let input = streams::rereadable(&item.input)?;
        let timestamp = match client.timestamp(&input.path) {
            Err(Error::TooLarge { limit, .. }) => {
                return Err(exit::unavailable(format!(
                    "{} is larger than the server's limit of {limit} bytes: stamp it without --upload",
                    item.input.display()
                )));
            }
            other => other?,
        };
        if self.inline {
            streams::create_with(&item.output, |out| {
                Ok(message::write_one_pass(&timestamp.signature, streams::open(&input.path)?, out)?)
            })?;
        } else {
            streams::create(&item.output, &timestamp.evidence)?;
        }
        results.add(&item.input, &item.output, timestamp.time);
        Ok(())
    }
}

fn write(item: &Item, evidence: &[u8], time: u64, results: &mut Results) -> Result<()> {
    if item.digest.is_some() {
        // A checksum file can name files in folders that are not here.
        let _ = std::fs::create_dir_all(files::parent(&item.output));
    }
    streams::create(&item.output, evidence)?;
    results.add(&item.input, &item.output, time);
    Ok(())
}

/// The library knows only digests, and a person knows only files.
fn with_file_name(error: Error, items: &[&Item], digests: &[Digest]) -> anyhow::Error {
    if let Error::BadReply(BadReply::OtherDigest(wanted)) = &error
        && let Some((item, _)) = items.iter().zip(digests).find(|(_, digest)| *digest == wanted)
    {
        return exit::invalid(error.to_string().replace(&wanted.to_string(), &item.input.to_string_lossy()));
    }
    error.into()
}

/// Hex alone is taken for the algorithm of its length.
fn parse_digest(text: &str) -> Result<Digest, tsa_core::digest::Error> {
    if text.contains(':') {
        return text.parse();
    }
    let digits = text.trim();
    Digest::from_hex(checksums::algorithm_of(digits).unwrap_or(Algorithm::Sha256), digits)
}
