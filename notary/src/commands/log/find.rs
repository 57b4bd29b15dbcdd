//! `log find`: evidence again, for a file whose own was lost.

mod token;
mod witnessed;

use crate::exit;
use crate::options::delivery;
use crate::options::source::{Choice, Source};
use crate::terminal::{say, streams};
use anyhow::{Context, Result, bail};
use pgp_notary_api::entries::Query;
use pgp_notary_api::time;
use pgp_notary_client::suffix::{CONFIRMATION, RECEIPT, TIMESTAMP};
use pgp_notary_client::unstable::{self, local_limits};
use pgp_notary_files as files;
use pgp_notary_log::store::Under;
use std::path::{Path, PathBuf};
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::log::{Kind, Leaf, Receipt};
use tsa_core::signature::Signature;
use tsa_core::time::rfc3339;
use tsa_core::{armor, input};

/// Recover the earliest evidence for a file. A server learns the file's digests
#[derive(clap::Args)]
pub struct Args {
    /// The document, or the signature that was confirmed
    #[arg(required_unless_present = "token")]
    file: Option<PathBuf>,
    /// Get the receipt of the entry that this RFC 3161 reply or token names; NAME.tsr gets NAME.tlog-proof
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    token: Option<PathBuf>,
    /// Write the receipt here, and nothing else; "-" is standard output [default: FILE.tlog-proof]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Get a witnessed receipt, and add it to the evidence that is there: FILE.tlog-proof.2, and so on
    #[arg(long)]
    witnessed: bool,
    /// Demand that it meets this witness policy
    #[arg(long, value_name = "FILE", requires = "witnessed")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    source: Choice,
}

impl Args {
    pub fn run(self) -> Result<()> {
        match (&self.token, &self.file) {
            (Some(token), _) => token::run(&self, token),
            (None, Some(file)) if self.witnessed => witnessed::run(&self, file),
            (None, Some(file)) => self.recover(file),
            (None, None) => bail!("name a file, or a token with --token"),
        }
    }

    fn open(&self) -> Result<Source> {
        if self.witnessed { Ok(Source::Server(Box::new(witnessed::connect(self)?))) } else { self.source.open() }
    }

    fn recover(&self, file: &Path) -> Result<()> {
        let input = streams::rereadable(file)?;
        let output = delivery::evidence_path(file, self.output.as_deref(), RECEIPT);
        streams::ensure_free(&output)?;
        let mut source = self.open()?;
        let verifier = Verifier::new(source.authority().clone(), time::now());

        let receipts = match for_document(&mut source, &input.path, &verifier)? {
            Some(receipt) => vec![receipt],
            None => for_signatures(&mut source, &input.path, &verifier)?,
        };
        let Some(first) = receipts.first() else {
            return Err(exit::invalid(format!("the log has no good entry for {}", file.display())));
        };
        let beside = self.signature_path(file, Leaf::parse(&first.leaf)?.kind);
        write(&verifier, &input.path, &output, &first.to_string(), first.index)?;
        // A timestamp or a confirmation proves an earlier second than its seal does.
        if let Some(path) = beside {
            let signatures: Vec<_> = receipts.iter().filter_map(signature_in).collect();
            write(&verifier, &input.path, &path, &armor::signatures(&signatures), first.index)?;
        }
        source.pin()
    }

    /// Where the signature of an entry of this kind goes, if it has one and that is wanted.
    fn signature_path(&self, file: &Path, kind: Kind) -> Option<PathBuf> {
        if self.output.is_some() || files::is_standard(file) {
            return None;
        }
        let path = match kind {
            Kind::Timestamp => files::with_suffix(file, TIMESTAMP),
            Kind::Confirmation => files::with_suffix(file, CONFIRMATION),
            _ => return None,
        };
        if path.exists() { None } else { Some(path) }
    }
}

/// The receipt of the first entry about the file's own bytes, under any hash.
fn for_document(source: &mut Source, file: &Path, verifier: &Verifier) -> Result<Option<Receipt>> {
    let mut receipts = Vec::new();
    for algorithm in Algorithm::ALL {
        let digest = algorithm.hash(streams::open(file)?)?;
        let page = source.page(&Query { digest: Some(digest.to_string()), ..Query::default() })?;
        if let Some(entry) = page.entries.iter().find(|entry| entry.kind != Kind::Confirmation.name()) {
            receipts.push(best_receipt(source, entry.index, verifier)?);
        }
    }
    Ok(receipts.into_iter().min_by_key(|receipt| receipt.index))
}

/// The receipt of the first confirmation of each signature in the file that has one.
fn for_signatures(source: &mut Source, file: &Path, verifier: &Verifier) -> Result<Vec<Receipt>> {
    let Ok(input) = input::read(streams::open(file)?, &local_limits()) else { return Ok(Vec::new()) };
    let mut receipts = Vec::new();
    for signature in input.signatures() {
        let digest = Digest::of(&signature.confirmation_subject());
        let query = Query {
            digest: Some(digest.to_string()),
            kind: Some(Kind::Confirmation.name().into()),
            ..Query::default()
        };
        if let Some(entry) = source.page(&query)?.entries.first() {
            receipts.push(best_receipt(source, entry.index, verifier)?);
        }
    }
    Ok(receipts)
}

fn best_receipt(source: &mut Source, index: u64, verifier: &Verifier) -> Result<Receipt> {
    let first = receipt(source, index, Under::First)?;
    if first.verify(&verifier.authorities, verifier.now).is_ok() {
        return Ok(first);
    }
    // If the first seal's key has since been revoked, the latest seal still proves something.
    receipt(source, index, Under::Latest)
}

fn receipt(source: &mut Source, index: u64, under: Under) -> Result<Receipt> {
    let receipt = source.receipt(index, under)?;
    if let Source::Server(client) = source {
        unstable::notice_checkpoint(client, &receipt);
    }
    Ok(receipt)
}

fn signature_in(receipt: &Receipt) -> Option<Signature> {
    Signature::from_packet(Leaf::parse(&receipt.leaf).ok()?.payload).ok()
}

/// Writes evidence for `file`, if it proves a time.
fn write(verifier: &Verifier, file: &Path, to: &Path, text: &str, index: u64) -> Result<()> {
    let verdict = verifier.verify(streams::open(file)?, &[Evidence::read("", text.into())?])?;
    let time = verdict.results.iter().filter_map(|result| result.time).min();
    let Some(time) = time else {
        let cause = verdict.results.iter().find_map(|result| result.failure.clone());
        return match cause {
            // The signature in the leaf is void, and the receipt has been written.
            Some(failure) if failure.rule == "key-compromised" && !Receipt::is_receipt(text.as_bytes()) => Ok(()),
            cause => Err(exit::invalid(cause.map_or("it is about no file".into(), |failure| failure.to_string())))
                .context(format!("the evidence in entry {index} is not valid")),
        };
    };
    streams::create(to, text)?;
    if !files::is_standard(to) {
        say!("Entry {index} proves {}: wrote {}", rfc3339(time), to.display());
    }
    Ok(())
}
