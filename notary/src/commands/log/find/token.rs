//! `log find --token`: the receipt of the entry that an RFC 3161 token names.

use crate::options::delivery;
use crate::options::source::Source;
use crate::terminal::{note, say, streams};
use anyhow::{Result, anyhow};
use base64::prelude::*;
use pgp_notary_client::suffix::RECEIPT;
use pgp_notary_client::{Error, TokenEntry, Unlogged, unstable};
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::rfc3161::{self, Token};
use tsa_core::time::rfc3339;

pub fn run(args: &super::Args, path: &Path) -> Result<()> {
    let bytes = files::read(path)?;
    match Token::read(&bytes) {
        Ok(_) => {}
        Err(rfc3161::Error::Unreadable(_)) if !Token::is_token(&bytes) => {
            let name = path.display();
            return Err(anyhow!("{name} is no RFC 3161 reply or token in DER; a bearer token goes with --token-file"));
        }
        Err(error) => return Err(anyhow!("{}: {error}", path.display())),
    }
    let mut source = args.open()?;
    let entry = find(&mut source, &bytes).inspect_err(|error| {
        if let Some(Error::Unlogged(unlogged)) = error.downcast_ref() {
            show_proof(unlogged);
        }
    })?;

    // The token is judged first: a receipt that is in the way must not hide a fault.
    let index = entry.receipt.index;
    note!("The token is entry {index} of the log, from {}", rfc3339(entry.token_time));
    warn(&entry);
    if args.witnessed
        && let Source::Server(client) = &mut source
    {
        super::witnessed::save(args, client, &document_of(path), vec![(&entry.receipt).into()])?;
        return source.pin();
    }
    if entry.is_sealed_late() {
        note!(
            "warning: the seal is {} s later than the token, so the receipt proves only {}",
            entry.time - entry.token_time,
            rfc3339(entry.time)
        );
    }
    let output = delivery::evidence_path(&document_of(path), args.output.as_deref(), RECEIPT);
    streams::create(&output, entry.receipt.to_string())?;
    if !files::is_standard(&output) {
        say!("Entry {index} proves {}: wrote {}", rfc3339(entry.time), output.display());
    }
    source.pin()
}

fn find(source: &mut Source, bytes: &[u8]) -> Result<TokenEntry> {
    match source {
        Source::Server(client) => Ok(client.find_token(bytes)?),
        Source::Folder(folder) => {
            let authority = folder.authority.clone();
            unstable::find_in_log(folder, &authority, bytes)
        }
    }
}

/// The receipt is evidence for the document, so it belongs beside that.
fn document_of(token: &Path) -> PathBuf {
    match token.extension() {
        Some(extension) if extension == "tsr" || extension == "tst" => token.with_extension(""),
        _ => token.into(),
    }
}

fn warn(entry: &TokenEntry) {
    if entry.is_revoked {
        note!(
            "warning: the token's key {} is revoked as compromised, which voids the token but not the receipt",
            entry.key
        );
    }
    if entry.has_unproven_revocation {
        note!("warning: the log lists the token's key {} as revoked, and gives no proof of that yet", entry.key);
    }
}

fn show_proof(unlogged: &Unlogged) {
    let Some(receipt) = &unlogged.receipt else { return };
    for path in &unlogged.proofs {
        note!("Kept as proof: {}", path.display());
    }
    if unlogged.proofs.is_empty() {
        note!(
            "No file holds the proof, so save it from here: the token in base64, and the receipts of its key's event and of the entry."
        );
        note!("{}", BASE64_STANDARD.encode(&unlogged.token));
        for line in format!("\n{}\n{receipt}", unlogged.key_receipt).lines() {
            note!("{line}");
        }
    }
}
