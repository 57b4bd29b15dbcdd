//! The inputs that have no place in an archive: a digest, a pipe, and whatever `-o` is for.

use super::Args;
use crate::exit;
use crate::options::delivery::{self, Results, Tally, Written};
use crate::terminal::{note, streams};
use anyhow::{Context, Result, ensure};
use pgp_notary_client::archive::{Archive, Method, unstable};
use pgp_notary_client::{BadReply, Client, Config, Error, suffix};
use pgp_notary_files as files;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use tsa_core::digest::Digest;

pub(super) struct Item {
    input: PathBuf,
    /// If it is given, the input is only a name.
    digest: Option<Digest>,
    output: PathBuf,
}

pub(super) struct Sorted {
    pub items: Vec<Item>,
    /// All the other inputs, if there are any.
    pub archive: Option<Archive>,
}

impl Args {
    /// An input that is not there fails before any server is contacted.
    pub(super) fn sort(&self, tally: &mut Tally) -> Result<Sorted> {
        let mut items = Vec::new();
        let mut kept = Vec::new();
        if let Some(digest) = self.digest {
            items.push(Item { input: digest.to_string().into(), ..self.item("-".into(), Some(digest)) });
        }
        for path in &self.files {
            if let Err(error) = streams::ensure_readable(path) {
                tally.fail(error);
            } else if !files::is_standard(path) && (path.is_dir() || path.is_file()) {
                kept.push(path);
            } else if items.iter().all(|item: &Item| item.input != *path) {
                ensure!(
                    self.selection.evidence_dir.is_none(),
                    "--evidence-dir is for files and folders, and {} is neither",
                    path.display()
                );
                items.push(self.item(path.clone(), None));
            }
        }
        let mut archive =
            (!kept.is_empty() || self.selection.checksums.is_some()).then(|| self.selection.archive(kept));
        if let Some(archive) = archive.take_if(|_| self.delivery.has_output()) {
            let inputs = unstable::inputs(&Config::new(), &archive)?;
            self.delivery.ensure_fits(items.len() + inputs.len())?;
            items.extend(self.for_output(inputs));
        }
        self.delivery.ensure_fits(items.len())?;
        items.retain(|item| streams::ensure_free(&item.output).map_err(|error| tally.fail(error)).is_ok());
        let prints = items.iter().any(|item| files::is_standard(&item.output));
        ensure!(
            !(self.rfc3161 && prints && io::stdout().is_terminal()),
            "a token is binary, and would go to the terminal: name a file with -o"
        );
        Ok(Sorted { items, archive })
    }

    /// Tells whether the server is worth asking for more.
    pub(super) fn stamp_items(
        &self,
        client: &mut Client,
        items: &[Item],
        results: &mut Results,
        tally: &mut Tally,
    ) -> bool {
        for item in items {
            let outcome = self.stamp_item(client, item);
            let is_down = delivery::is_down(&outcome);
            match outcome {
                Ok(written) => results.add_for(&item.input, &item.output, written),
                Err(error) => tally.fail(error),
            }
            if is_down {
                return false;
            }
        }
        true
    }

    /// The one input for `-o`. One from a folder or a list is passed over if that file exists.
    fn for_output(&self, mut inputs: Vec<unstable::Input>) -> Option<Item> {
        let item = inputs.pop().map(|input| self.item(input.path, input.digest));
        let item = item.filter(|item| self.files.contains(&item.input) || streams::ensure_free(&item.output).is_ok());
        if item.is_none() {
            note!("There is nothing new to stamp.");
        }
        item
    }

    fn item(&self, input: PathBuf, digest: Option<Digest>) -> Item {
        let suffix = match self.method() {
            Method::Tokens(_) => suffix::TOKEN,
            Method::Timestamps => suffix::TIMESTAMP,
            Method::Messages => suffix::INLINE,
            _ => suffix::RECEIPT,
        };
        Item { output: self.delivery.path(&input, suffix), input, digest }
    }

    fn stamp_item(&self, client: &mut Client, item: &Item) -> Result<Written> {
        if self.upload {
            return self.upload(client, item).map(Written::new);
        }
        let digest = match item.digest {
            Some(digest) => digest,
            None => files::unchanged(&item.input, || self.hash_of(&item.input))?,
        };
        if self.rfc3161 {
            let stamp = client.stamp_rfc3161(&digest)?;
            streams::create(&item.output, &stamp.evidence)?;
            return Ok(Written::new(stamp.time));
        }
        let outcome = client.stamp(&[digest]);
        if let Err(Error::OnlyPlain { stamps, .. }) = &outcome
            && let Some(plain) = stamps.first()
        {
            streams::create(&item.output, plain.receipt.to_string())?;
        }
        let stamps = outcome.map_err(|error| with_file_name(error, &item.input))?;
        let stamp = stamps.first().ok_or(Error::from(BadReply::DamagedReceipts))?;
        streams::create(&item.output, stamp.receipt.to_string())?;
        Ok(Written { is_witnessed: stamp.is_witnessed, ..Written::new(stamp.time) })
    }

    fn hash_of(&self, path: &Path) -> Result<Digest> {
        self.hash.hash(streams::open(path)?).with_context(|| format!("cannot read {}", path.display()))
    }

    fn upload(&self, client: &mut Client, item: &Item) -> Result<u64> {
        let input = streams::rereadable(&item.input)?;
        let named = |error| with_file_name(error, &item.input);
        if !self.inline {
            let timestamp = client.timestamp(&input.path).map_err(named)?;
            streams::create(&item.output, &timestamp.evidence)?;
            return Ok(timestamp.time);
        }
        let mut time = 0;
        streams::create_with(&item.output, |out| {
            time = client.write_message(&input.path, out).map_err(named)?;
            Ok(())
        })?;
        Ok(time)
    }
}

/// For the library's errors that do not say which file they are about.
pub(super) fn with_file_name(error: Error, file: &Path) -> anyhow::Error {
    let name = file.to_string_lossy();
    match &error {
        Error::BadReply(BadReply::OtherDigest(wanted)) => {
            exit::invalid(error.to_string().replace(&wanted.to_string(), &name))
        }
        Error::TooLarge { limit, .. } => exit::unavailable(format!(
            "{name} is larger than the server's limit of {limit} bytes: stamp it without --upload"
        )),
        Error::Refused { .. } | Error::BadReply(_) => anyhow::Error::new(error).context(name.into_owned()),
        _ => error.into(),
    }
}
