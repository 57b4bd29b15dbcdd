//! `merge`: one signature from copies that differ only in their unhashed areas.

use crate::terminal::streams;
use anyhow::{Context, Result, bail, ensure};
use std::path::PathBuf;
use tsa_core::input::{self, Form};
use tsa_core::signature::Signature;
use tsa_core::{armor, unhashed};

/// Join copies of signatures, such as those with two notaries' confirmations embedded
#[derive(clap::Args)]
pub struct Args {
    /// The copies. The result has the form of the first
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Where to write the result
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        streams::ensure_free(&self.output)?;
        let name = &self.files[0];
        let copy = streams::rereadable(name)?;
        let path = copy.path.clone();
        let first = crate::client::read_signatures(&path, name)?;
        let others: Vec<_> =
            self.files[1..].iter().map(|file| crate::client::read_signatures(file, file)).collect::<Result<_>>()?;
        let all = || [&first].into_iter().chain(&others);
        ensure!(
            all().all(|input| input.skipped.is_empty()),
            "a signature of an unknown version cannot be merged, and would be lost"
        );
        let merged = unhashed::merge(&all().flat_map(input::Input::signatures).cloned().collect::<Vec<_>>())?;

        if first.parts.iter().all(|part| part.form == Form::Detached) {
            let armored = first.parts.iter().any(|part| part.armored);
            let bytes = if armored {
                armor::signatures(&merged).into_bytes()
            } else {
                merged.iter().flat_map(Signature::to_packet).collect()
            };
            return streams::create(&self.output, bytes);
        }
        let same = |a: &Signature, b: &Signature| a.confirmation_subject() == b.confirmation_subject();
        if !merged.iter().all(|signature| first.signatures().any(|present| same(present, signature))) {
            bail!(
                "{} is a message, and the other files have a signature that is not in it, which would be lost",
                name.display()
            );
        }
        let replace =
            |found: &Signature| merged.iter().find(|signature| same(signature, found)).unwrap_or(found).clone();
        streams::create_with(&self.output, |out| {
            input::rewrite(streams::open(&path)?, out, &crate::client::local_limits(), replace)
                .map(drop)
                .with_context(|| name.display().to_string())
        })
    }
}
