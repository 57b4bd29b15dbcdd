//! `stamp`: evidence that files exist now.

mod checksums;

use crate::client::{CONFIRMATION, Client, INLINE, RECEIPT, Remote, Request, TIMESTAMP};
use crate::exit;
use crate::options::delivery::{Delivery, Results, Tally};
use crate::terminal::{note, streams};
use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::*;
use pgp_notary_api::evidence::{Batch, BatchEntry, Digests};
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use tsa_core::codes::Type;
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::hash::Hasher;
use tsa_core::log::{Kind, Leaf, Receipt, SignedCheckpoint};
use tsa_core::message;
use tsa_core::verify::{Check, Moment};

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
    /// Stamp a digest, such as sha256:HEX; its receipt goes to standard output
    #[arg(long, value_name = "DIGEST", value_parser = parse_digest)]
    digest: Option<Digest>,
    /// Stamp each digest in a file from sha256sum or `shasum --tag`: NAME.tlog-proof for each
    #[arg(long, value_name = "FILE")]
    checksums: Option<PathBuf>,
    /// The hash for receipts: sha256, sha384 or sha512
    #[arg(long, value_name = "ALGORITHM", default_value = "sha256")]
    hash: Algorithm,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    remote: Remote,
}

struct Item {
    input: PathBuf,
    digest: Option<Digest>,
    output: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (mut tally, mut results) = (Tally::default(), self.delivery.results());
        let items = self.items(&mut tally)?;
        if items.is_empty() {
            note!("There is nothing new to stamp.");
            return tally.finish();
        }
        let mut client = self.remote.connect()?;
        let info: serde_json::Value = client.send(&Request::get("/v1/info"))?.json()?;
        let limit = |name: &str| info["limits"][name].as_u64().unwrap_or(u64::MAX);
        // Half of the allowance, so that a batch fits even when other requests have used some.
        let batch_size =
            if self.upload { 1 } else { (limit("rate_a_minute") / 2).clamp(1, MOST_DIGESTS as u64) as usize };
        for batch in items.chunks(batch_size) {
            let outcome = match batch {
                [item] if self.upload => self
                    .upload(&mut client, item, limit("document_bytes"))
                    .map(|time| results.add(&item.input, &item.output, time)),
                _ => self.receipts(&mut client, batch, &mut tally, &mut results),
            };
            tally.keep(outcome);
            if client.is_down() {
                break;
            }
        }
        results.finish(tally, Some(&client))
    }

    /// What to stamp. In a folder or a checksum file, what has its evidence is passed over.
    fn items(&self, tally: &mut Tally) -> Result<Vec<Item>> {
        let suffix = match (self.upload, self.inline) {
            (false, _) => RECEIPT,
            (true, false) => TIMESTAMP,
            (true, true) => INLINE,
        };
        let item = |input: PathBuf, digest| Item { output: self.delivery.path(&input, suffix), input, digest };
        let (mut named, mut listed) = (Vec::new(), Vec::new());
        named.extend(
            self.digest.map(|digest| Item { input: digest.to_string().into(), ..item("-".into(), Some(digest)) }),
        );
        for path in &self.files {
            if !path.is_dir() {
                named.extend(tally.keep(streams::ensure_readable(path)).map(|()| item(path.clone(), None)));
                continue;
            }
            for entry in walkdir::WalkDir::new(path).sort_by_file_name() {
                let is_evidence = |path: &Path| {
                    [RECEIPT, TIMESTAMP, INLINE, CONFIRMATION]
                        .iter()
                        .any(|suffix| path.to_string_lossy().ends_with(suffix))
                };
                let found = tally.keep(entry.map_err(Into::into)).map(walkdir::DirEntry::into_path);
                listed.extend(found.filter(|path| path.is_file() && !is_evidence(path)).map(|path| item(path, None)));
            }
        }
        if let Some(path) = &self.checksums {
            for (digest, name) in
                checksums::parse(&files::read(path)?).map_err(|cause| anyhow!("{}: {cause}", path.display()))?
            {
                listed.push(item(place(path, &name)?, Some(digest)));
            }
        }
        self.delivery.ensure_fits(named.len() + listed.len())?;

        named.retain(|item| tally.keep(streams::ensure_free(&item.output)).is_some());
        for item in listed.extract_if(.., |item| streams::ensure_free(&item.output).is_err()) {
            note!("{} is passed over: {} exists", item.input.display(), item.output.display());
        }
        let mut outputs = HashSet::new();
        named.append(&mut listed);
        for item in named.extract_if(.., |item| !outputs.insert(item.output.clone())) {
            note!("{} is named more than once, and is stamped as it was named first", item.input.display());
        }
        Ok(named)
    }

    fn receipts(&self, client: &mut Client, batch: &[Item], tally: &mut Tally, results: &mut Results) -> Result<()> {
        let hash = |item: &Item| {
            self.hash.hash(streams::open(&item.input)?).with_context(|| format!("cannot read {}", item.input.display()))
        };
        let hashed: Vec<_> = batch
            .iter()
            .filter_map(|item| Some((item, tally.keep(item.digest.map_or_else(|| hash(item), Ok))?)))
            .collect();
        if hashed.is_empty() {
            return Ok(());
        }
        let digests =
            Digests { digest: None, digests: Some(hashed.iter().map(|(_, digest)| digest.to_string()).collect()) };
        let reply: Batch = client.send(&Request::json("/v1/receipts", &digests)?)?.json()?;
        let receipts = unpack(&reply)
            .filter(|all| all.len() == hashed.len())
            .ok_or_else(|| exit::invalid("the server's receipts are damaged"))?;

        let time = client.checked(|authority| {
            let note = SignedCheckpoint::parse(&reply.checkpoint).map_err(exit::invalid)?;
            let seal = note.verify(authority, time::now()).map_err(exit::invalid)?;
            for (receipt, (item, digest)) in receipts.iter().zip(&hashed) {
                receipt.verify_under(&note, &seal).map_err(exit::invalid)?;
                let fits = Leaf::parse(&receipt.leaf).is_ok_and(|leaf| {
                    leaf.kind == Kind::Receipt
                        && leaf.subject == digest.subject()
                        && leaf.algorithm() == Ok(digest.algorithm())
                });
                ensure!(
                    fits,
                    exit::invalid(format!("the receipt for {} is about something else", item.input.display()))
                );
            }
            Ok(seal.time)
        })?;
        for (receipt, (item, _)) in receipts.iter().zip(&hashed) {
            // A checksum file can name files in folders that are not here.
            let _ = item.digest.map(|_| std::fs::create_dir_all(files::parent(&item.output)));
            if tally.keep(streams::create(&item.output, receipt.to_string())).is_some() {
                results.add(&item.input, &item.output, time);
            }
        }
        Ok(())
    }

    fn upload(&self, client: &mut Client, item: &Item, limit: u64) -> Result<u64> {
        let copy = streams::rereadable(&item.input)?;
        let path = copy.path.clone();
        if path.metadata()?.len() > limit {
            return Err(exit::unavailable(format!(
                "{} is larger than the server's limit of {limit} bytes: stamp it without --upload",
                item.input.display()
            )));
        }
        let reply = client.send(&Request::upload("/v1/timestamps", &path))?;
        let input = reply.evidence()?;
        let timestamp = input.signatures().next().context("the reply holds no timestamp")?;
        let mut hasher = Hasher::for_signature(timestamp).map_err(exit::invalid)?;
        std::io::copy(&mut std::io::BufReader::with_capacity(1 << 17, streams::open(&path)?), &mut hasher)?;
        client.checked(|authority| {
            Check::new(authority, Type::TIMESTAMP, time::now(), Moment::Stated)
                .hashed(timestamp, hasher.clone())
                .outcome
                .map(drop)
                .map_err(exit::invalid)
        })?;
        let time = timestamp.created().unwrap_or(0);
        if !self.inline {
            return streams::create(&item.output, reply.body).map(|()| time);
        }
        streams::create_with(&item.output, |out| Ok(message::write_one_pass(timestamp, streams::open(&path)?, out)?))
            .map(|()| time)
    }
}

/// Hex alone is taken for the algorithm of its length.
fn parse_digest(text: &str) -> Result<Digest, tsa_core::digest::Error> {
    let bare = checksums::algorithm_of(text.trim());
    if text.contains(':') { text.parse() } else { Digest::from_hex(bare.unwrap_or(Algorithm::Sha256), text.trim()) }
}

/// Where a file that a checksum file names is, or would be: beside that, or else in the current
/// folder. A name from a downloaded list must not make us write just anywhere.
fn place(list: &Path, name: &str) -> Result<PathBuf> {
    let beside = list.parent().unwrap_or(Path::new("")).join(if name == "-" { "./-" } else { name });
    if let Some(present) = [beside.clone(), name.into(), files::parent(list).join(name.replace('\\', "/"))]
        .into_iter()
        .find(|path| path.is_file())
    {
        return Ok(present);
    }
    let stays_inside =
        Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    ensure!(
        stays_inside,
        "{}: the name {name:?} leads out of that file's folder, and there is no such file",
        list.display()
    );
    Ok(beside)
}

fn unpack(batch: &Batch) -> Option<Vec<Receipt>> {
    let receipt = |entry: &BatchEntry| {
        let path =
            entry.path.iter().map(|hash| BASE64_STANDARD.decode(hash).ok()?.try_into().ok()).collect::<Option<_>>()?;
        Some(Receipt {
            index: entry.index,
            leaf: BASE64_STANDARD.decode(&entry.leaf).ok()?,
            path,
            checkpoint: batch.checkpoint.clone(),
        })
    };
    batch.entries.iter().map(receipt).collect()
}
