//! `merge`: one signature from copies that differ only in their unhashed areas.

use crate::options::inputs;
use crate::terminal::streams;
use anyhow::{Result, bail, ensure};
use std::path::PathBuf;
use tsa_core::input::{Form, Input};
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
        let source = streams::rereadable(name)?;
        let mut copies = vec![inputs::signatures(&source.path, name)?];
        for file in &self.files[1..] {
            copies.push(inputs::signatures(file, file)?);
        }
        ensure!(
            copies.iter().all(|copy| copy.skipped.is_empty()),
            "a signature of an unknown version cannot be merged, and would be lost"
        );
        let merged = unhashed::merge(&copies.iter().flat_map(Input::signatures).cloned().collect::<Vec<_>>())?;

        let first = &copies[0];
        if first.parts.iter().all(|part| part.form == Form::Detached) {
            let bytes = if first.parts.iter().any(|part| part.armored) {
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
        inputs::rewrite(&source.path, name, &self.output, |found| {
            merged.iter().find(|signature| same(signature, found)).unwrap_or(found).clone()
        })
    }
}
