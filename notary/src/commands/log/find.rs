//! `log find`: evidence again, for a file whose own was lost.

use crate::client::{CONFIRMATION, RECEIPT, TIMESTAMP};
use crate::exit;
use crate::options::source::{Choice, Source};
use crate::terminal::{say, streams};
use anyhow::{Context, Result};
use pgp_notary_api::entries::Query;
use pgp_notary_api::time;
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
    file: PathBuf,
    /// Write the receipt here, and nothing else; "-" is standard output [default: FILE.tlog-proof]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    source: Choice,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let copy = streams::rereadable(&self.file)?;
        let path = copy.path.clone();
        let output = crate::client::output(&self.file, self.output.as_deref(), RECEIPT);
        streams::ensure_free(&output)?;
        let mut source = self.source.open()?;
        let verifier = Verifier::new(source.authority().clone(), time::now());

        let mut own = Vec::new();
        for algorithm in Algorithm::ALL {
            own.extend(earliest(&mut source, &algorithm.hash(streams::open(&path)?)?, false, &verifier)?);
        }
        let mut receipts: Vec<_> = own.into_iter().min_by_key(|receipt| receipt.index).into_iter().collect();
        if receipts.is_empty() {
            for signature in input::read(streams::open(&path)?, &crate::client::local_limits())
                .iter()
                .flat_map(input::Input::signatures)
            {
                receipts.extend(earliest(
                    &mut source,
                    &Digest::of(&signature.confirmation_subject()),
                    true,
                    &verifier,
                )?);
            }
        }
        let first = receipts
            .first()
            .ok_or_else(|| exit::invalid(format!("the log has no good entry for {}", self.file.display())))?;

        // A timestamp or a confirmation proves an earlier second than its seal does.
        let signatures: Vec<_> = receipts
            .iter()
            .filter_map(|receipt| Signature::from_packet(Leaf::parse(&receipt.leaf).ok()?.payload).ok())
            .collect();
        let suffix = match Leaf::parse(&first.leaf)?.kind {
            Kind::Timestamp => Some(TIMESTAMP),
            Kind::Confirmation => Some(CONFIRMATION),
            _ => None,
        };
        let beside = suffix
            .filter(|_| self.output.is_none() && !files::is_standard(&self.file))
            .map(|suffix| files::with_suffix(&self.file, suffix));
        let mut found = vec![(output, first.to_string())];
        found.extend(beside.filter(|path| !path.exists()).map(|path| (path, armor::signatures(&signatures))));
        found.iter().try_for_each(|(to, text)| write(&verifier, &path, to, text, first.index))?;
        source.pin()
    }
}

/// The receipt of the first entry about a digest that can still be proven.
fn earliest(source: &mut Source, digest: &Digest, confirmation: bool, verifier: &Verifier) -> Result<Option<Receipt>> {
    let kind = confirmation.then(|| Kind::Confirmation.name().into());
    let page = source.page(&Query { digest: Some(digest.to_string()), kind, ..Query::default() })?;
    let Some(entry) = page.entries.iter().find(|entry| confirmation || entry.kind != Kind::Confirmation.name()) else {
        return Ok(None);
    };
    // If the first seal's key has since been revoked, the latest seal still proves something.
    let first = source.receipt(entry.index, Under::First)?;
    Ok(Some(if first.verify(&verifier.authorities, verifier.now).is_ok() {
        first
    } else {
        source.receipt(entry.index, Under::Latest)?
    }))
}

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
