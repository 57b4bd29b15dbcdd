//! `log find --witnessed`: a witnessed receipt for older evidence of any kind, beside what is there.

use super::Args;
use crate::exit;
use crate::options::{policy, remote};
use crate::terminal::{note, say, streams};
use anyhow::{Context, Result, bail, ensure};
use base64::prelude::*;
use pgp_notary_api::entries::Query;
use pgp_notary_api::time;
use pgp_notary_client::unstable::{self, Saved, Wanted, local_limits};
use pgp_notary_client::{Client, Stamp};
use pgp_notary_files as files;
use sequoia_openpgp::Packet;
use sequoia_openpgp::parse::{PacketParser, PacketParserResult, Parse};
use std::io;
use std::path::{Path, PathBuf};
use tsa_core::codes::Type;
use tsa_core::digest::{Algorithm, Digest};
use tsa_core::evidence::Evidence;
use tsa_core::input::{self, Form};
use tsa_core::log::{Kind, Leaf, Receipt};
use tsa_core::rfc3161::Token;
use tsa_core::time::rfc3339;

/// A file, and the entries that date it.
struct Found {
    file: PathBuf,
    entries: Vec<Wanted>,
}

pub fn connect(args: &Args) -> Result<Client> {
    let policy = policy::read(args.policy.as_deref())?;
    let remote = args.source.only_server("--witnessed waits for witnesses, which takes a running server")?;
    Ok(policy::apply(policy, remote.config()?).connect()?)
}

pub fn run(args: &Args, named: &Path) -> Result<()> {
    if let Some(output) = &args.output {
        streams::ensure_free(output)?;
    }
    let input = streams::rereadable(named)?;
    let mut client = connect(args)?;
    let mut found = search(args, &client, named, &input.path)?;
    if found.iter().all(|found| found.entries.is_empty()) {
        return Err(no_entry(named));
    }
    found.retain(|found| !found.entries.is_empty());
    if args.output.is_some() {
        let entries = found.into_iter().flat_map(|found| found.entries).collect();
        save(args, &mut client, named, entries)?;
    } else {
        for Found { file, entries } in found {
            save(args, &mut client, &file, entries)?;
        }
    }
    remote::pin(&client)
}

/// An entry is found by its document, which a timestamp or a confirmation does not name.
fn no_entry(named: &Path) -> anyhow::Error {
    let name = named.display();
    exit::invalid(match unstable::document_of(named) {
        Some(document) if !document.exists() => {
            format!("{name} is evidence for {}, which is not here: name that file", document.display())
        }
        Some(document) => {
            format!("the log has no entry for {} as it is now, whatever {name} is for", document.display())
        }
        None => format!("the log has no entry for {name}: a new stamp proves only its own time"),
    })
}

/// Gets the receipts of these entries, and writes them as one piece of `file`'s evidence.
pub fn save(args: &Args, client: &mut Client, file: &Path, entries: Vec<Wanted>) -> Result<()> {
    let mut stamps = Vec::new();
    for entry in entries {
        stamps.push(unstable::witnessed_receipt(client, entry)?);
    }
    let text = stamps.iter().map(|stamp| stamp.receipt.to_string()).collect::<Vec<_>>().join("\n");
    let saved = match args.output.as_deref().or(files::is_standard(file).then_some(file)) {
        Some(output) => streams::create(output, &text).map(|()| Saved::New(output.into()))?,
        None => unstable::save_receipt(file, &text)?,
    };
    for stamp in &stamps {
        tell(client, stamp, &saved);
    }
    Ok(())
}

fn tell(client: &Client, stamp: &Stamp, saved: &Saved) {
    let index = stamp.receipt.index;
    if let Err(failure) = stamp.receipt.verify(unstable::keyring(client), time::now()) {
        note!(
            "note: the seal over entry {index} proves nothing, so only `verify --policy` takes this receipt: {failure}"
        );
    }
    // Without a policy no witness's key is known, so the time is still the seal's.
    let what = if unstable::needs_witnesses(client) {
        format!("Entry {index} was witnessed at {}", rfc3339(stamp.time))
    } else {
        format!("Entry {index} is witnessed, and its seal claims {}", rfc3339(stamp.time))
    };
    match saved {
        Saved::New(path) if files::is_standard(path) => {}
        Saved::New(path) => say!("{what}: wrote {}", path.display()),
        Saved::Already(path) => say!("{what}: {} has that receipt already", path.display()),
    }
}

/// `content` has the bytes of the `named` file, which can be a document or its evidence.
fn search(args: &Args, client: &Client, named: &Path, content: &Path) -> Result<Vec<Found>> {
    let document = unstable::document_of(named).filter(|_| named == content);
    let mut head = Vec::new();
    io::copy(&mut io::Read::take(files::open(content)?.file, 4096), &mut head)?;
    if Receipt::is_receipt(&head) {
        let evidence = Evidence::read("", files::read(content)?)?;
        if evidence.receipts().is_empty() {
            Receipt::parse(&files::read(content)?)?;
        }
        let entries = evidence.receipts().iter().map(Wanted::from).collect();
        return Ok(vec![Found { file: document.unwrap_or(named.into()), entries }]);
    }
    if is_timestamped_message(content) {
        let data = for_message(args, client, named, content)?;
        return Ok(vec![data, Found { file: named.into(), entries: entries_of(client, content)? }]);
    }
    let (file, content) = match &document {
        Some(document) if document.is_file() => {
            note!("{} is evidence for {}, which is what is looked for", named.display(), document.display());
            (document.as_path(), document.as_path())
        }
        _ => (named, content),
    };
    let mut found = vec![Found { file: file.into(), entries: entries_of(client, content)? }];
    for signature in unstable::signatures_beside(file) {
        found.push(Found { entries: entries_of(client, &signature)?, file: signature });
    }
    let is_lone_token = Token::is_token(&head) && file == named && found[0].entries.is_empty();
    ensure!(!is_lone_token, "{} is a token, and its document is not beside it: name it with --token", named.display());
    Ok(found)
}

fn is_timestamped_message(path: &Path) -> bool {
    let Some(input) = files::open(path).ok().and_then(|it| input::read(it.file, &local_limits()).ok()) else {
        return false;
    };
    let [part] = &input.parts[..] else { return false };
    part.form == Form::Inline && part.signatures.iter().any(|signature| signature.typ() == Type::TIMESTAMP)
}

/// The entry of a message's timestamp is about the data inside, so its receipt needs that as a file.
fn for_message(args: &Args, client: &Client, named: &Path, content: &Path) -> Result<Found> {
    let mut data = tempfile::NamedTempFile::new()?;
    copy_literal_data(content, &mut data).with_context(|| named.display().to_string())?;
    let entries = Vec::from_iter(first_for_document(client, data.path())?);
    if entries.is_empty() || args.output.is_some() || files::is_standard(named) {
        return Ok(Found { file: named.into(), entries });
    }
    let digest = |path: &Path| Algorithm::Sha256.hash(files::open(path).ok()?.file).ok();
    let wanted = digest(data.path());
    let names = unstable::document_of(named).into_iter().chain([files::with_suffix(named, ".data")]);
    let mut usable = names.filter(|name| !name.exists() || digest(name) == wanted);
    let file = usable.next().context("other files have the names for the message's data: use -o for its receipt")?;
    if !file.exists() {
        streams::create_with(&file, |out| Ok(io::copy(&mut data.reopen()?, out).map(drop)?))?;
        say!("Wrote the data of {} to {}", named.display(), file.display());
    }
    note!("note: the receipt is for the data in the message, so give `verify --policy` {}", file.display());
    Ok(Found { file, entries })
}

/// Nothing is verified here, since the timestamp's key may be revoked. The log must have the data's digest.
fn copy_literal_data(message: &Path, out: &mut impl io::Write) -> Result<()> {
    let mut next = PacketParser::from_file(message)?;
    while let PacketParserResult::Some(mut parser) = next {
        if let Packet::Literal(_) = parser.packet {
            io::copy(&mut io::Read::take(&mut parser, local_limits().decompressed), out)?;
            return Ok(());
        }
        next = parser.recurse()?.1;
    }
    bail!("the message holds no data")
}

/// The first entry about the file's bytes, and the first confirmation of each signature in it that is earlier.
fn entries_of(client: &Client, file: &Path) -> Result<Vec<Wanted>> {
    let mut entries = Vec::from_iter(first_for_document(client, file)?);
    let whole = entries.first().map_or(u64::MAX, |entry| entry.index);
    let Ok(input) = input::read(streams::open(file)?, &local_limits()) else { return Ok(entries) };
    for signature in input.signatures() {
        let digest = Digest::of(&signature.confirmation_subject());
        if let Some(entry) = first_entry(client, &digest, &[Kind::Confirmation])?
            && entry.index < whole
            && entries.iter().all(|other| other.index != entry.index)
        {
            entries.push(entry);
        }
    }
    Ok(entries)
}

fn first_for_document(client: &Client, file: &Path) -> Result<Option<Wanted>> {
    let mut entries = Vec::new();
    for algorithm in Algorithm::ALL {
        let digest = algorithm.hash(streams::open(file)?)?;
        entries.extend(first_entry(client, &digest, &[Kind::Receipt, Kind::Timestamp, Kind::Report])?);
    }
    Ok(entries.into_iter().min_by_key(|entry| entry.index))
}

/// Only the leaf says what an entry is about, since only that is proven later.
fn first_entry(client: &Client, digest: &Digest, kinds: &[Kind]) -> Result<Option<Wanted>> {
    let kind = if let [only] = kinds { Some(only.name().into()) } else { None };
    let page = unstable::entries(client, &Query { digest: Some(digest.to_string()), kind, ..Query::default() })?;
    for listed in page.entries {
        let leaf = BASE64_STANDARD.decode(&listed.leaf).unwrap_or_default();
        if Leaf::parse(&leaf).is_ok_and(|leaf| kinds.contains(&leaf.kind) && leaf.subject == digest.subject()) {
            return Ok(Some(Wanted { index: listed.index, leaf }));
        }
    }
    Ok(None)
}
