//! `log restore`: a log from a backup, made as whole as it can be, and allowed to sign only if
//! nothing is known to be missing.
//!
//! Until its last step the store is held, so after a crash or a refusal it can be run again.

mod install;
mod known;
mod mirror;
mod settle;
mod witnesses;

use crate::exit;
use crate::options::published::Genuine;
use crate::options::{Dir, reason};
use crate::terminal::{note, progress, say};
use anyhow::{Result, ensure};
use mirror::Mirror;
use pgp_notary_api::time;
use pgp_notary_log::audit::audit;
use pgp_notary_log::store::Store;
use pgp_notary_server::folder::read_certificate;
use pgp_notary_server::hold::Hold;
use pgp_notary_server::keys;
use pgp_notary_server::site::Site;
use pgp_notary_server::whereabouts::{self, Standing};
use settle::Basis;
use std::path::PathBuf;
use tsa_core::certificate::Keyring;

/// Bring the log back from a backup and a mirror, and let it sign only if nothing is missing
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// A file of `log backup` [default: the store that is in the folder]
    backup: Option<PathBuf>,
    /// Add the entries that the backup lacks from this mirror of `log monitor`
    #[arg(long, value_name = "DIR|URL")]
    from: Option<String>,
    /// Checkpoints or receipts that the log must agree with
    #[arg(long, value_name = "FILE", num_args = 1..)]
    check: Vec<PathBuf>,
    /// Ask the witnesses of this policy [default: the setting witness_policy]
    #[arg(long, value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// A newer copy of the authority's certificate
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Put the backup into this empty PostgreSQL database, or "sqlite", and not where the log was
    #[arg(long, value_name = "URL|sqlite", requires = "backup")]
    to: Option<String>,
    /// Trust this PEM certificate for the mirror's TLS
    #[arg(long, value_name = "FILE", requires = "from")]
    ca: Option<PathBuf>,
    /// Give your word that nothing was issued after the last entry, and how you know. It goes into the public log
    #[arg(long, value_name = "REASON", value_parser = reason)]
    nothing_missing: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if let Some(backup) = &self.backup {
            install::make_missing_folder(&self.dir.dir, backup)?;
        }
        let mut site = self.dir.open()?;
        site.settings.witness_policy = self.witness_policy.clone().or(site.settings.witness_policy);
        let _lock = site.folder.lock()?;
        if let Some(backup) = &self.backup {
            install::install(&site, backup, self.to.as_deref())?;
        }
        let mut store = site.store().map_err(|error| error.context("name a backup, or mend the folder's own store"))?;
        self.hold_from_now(&site, &mut store)?;
        let mirror = self.from.as_deref().map(|from| Mirror::open(from, self.ca.as_deref())).transpose()?;
        let keyring = self.keyring(&site, &mut store, mirror.as_ref())?;
        let origin = keys::log_key_of(&mut store)?.origin().to_string();

        let mut known = known::of_folder(&site, &mut store)?;
        let testimony = witnesses::ask(&site, &mut store)?;
        known.extend(testimony.proofs.iter().cloned());
        let mut checked = Vec::new();
        for path in &self.check {
            let genuine = Genuine::read(path, &keyring)?;
            known.push(known::of(&genuine, &origin, path.display())?);
            checked.push(genuine);
        }
        let mirrored = mirror.map(|mirror| mirror.with_checkpoint(&keyring)).transpose()?;
        if let Some((mirror, last)) = &mirrored {
            known.push(known::of(last, &origin, format!("the mirror {mirror}"))?);
        }
        let mut unmet = known::hold_unless_met(&site, &mut store, &known)?;
        keys::write_certificate(&site.folder, &keyring)?;
        if let Some((mirror, last)) = &mirrored {
            mirror.extend(&site, &keyring, last)?;
            unmet = known::hold_unless_met(&site, &mut store, &known)?;
        }
        if let Some(largest) = checked.iter().max_by_key(|one| one.checkpoint.size) {
            known::keep_seal(&site, largest)?;
        }
        let size = check_whole(&mut store, &keyring)?;
        known::ensure_none(&unmet, size)?;
        ensure_not_succeeded(&keyring, &origin)?;
        testimony.ensure_none_beyond(size)?;

        let has_guard = known::is_all_of_guard(&site, &mut store, size)?;
        if has_guard && site.is_unsettled()? {
            return settle::settle(&site, &keyring, &Basis::Guard);
        }
        if has_guard && self.backup.is_some() {
            say!("There is nothing to restore: the log has all {size} entries that this folder has released.");
            return Ok(());
        }
        hold_for_word(&site)?;
        let word = self.nothing_missing.ok_or_else(|| needs_word(size))?;
        settle::settle(&site, &keyring, &Basis::Word(word))
    }

    /// Where nothing else shows a restore, as after a snapshot, this command does. So the log is
    /// held before any slip in the arguments can end it.
    fn hold_from_now(&self, site: &Site, store: &mut Store) -> Result<()> {
        let size = store.head()?.frontier.size();
        let may_do_without_word = self.backup.is_some() || site.is_unsettled()? || known::guard_size(site) > Some(size);
        if matches!(site.standing(store)?, Standing::Exact) && may_do_without_word {
            note!(
                "The folder's own `released` is believed. If the whole disk is from a snapshot, do not serve: run this without naming a backup."
            );
            return Ok(());
        }
        hold_for_word(site)?;
        note!("The log signs nothing until this command has settled it.");
        Ok(())
    }

    /// Every copy of the certificate, merged. No copy can take a revocation away.
    fn keyring(&self, site: &Site, store: &mut Store, mirror: Option<&Mirror>) -> Result<Keyring> {
        let mut keyring = keys::stored(store)?;
        let mut copies = Vec::new();
        match site.folder.read_certificate() {
            Ok(copy) => copies.push((site.folder.certificate().display().to_string(), copy)),
            Err(error) => note!("warning: taking the log's own copy of the certificate: {error:#}"),
        }
        if let Some(path) = &self.certificate {
            copies.push((path.display().to_string(), read_certificate(path)?));
        }
        if let Some(mirror) = mirror {
            copies.extend(mirror.certificate()?.map(|copy| (format!("the mirror {mirror}"), copy)));
        }
        for (source, copy) in copies {
            for certificate in copy.certificates() {
                keyring.add(&certificate.to_packets())?;
            }
            ensure!(keyring.certificates().len() == 1, "{source} has the certificate of another authority");
        }
        Ok(keyring)
    }
}

/// From then on, only the operator's word settles the log.
fn hold_for_word(site: &Site) -> Result<()> {
    site.unguarded_writer(site.clock())?.transact(Hold::place)?;
    whereabouts::forget(&site.folder)
}

/// Audits the log, and gives its size.
fn check_whole(store: &mut Store, keyring: &Keyring) -> Result<u64> {
    let head = store.head()?;
    let bar = progress::entries(head.frontier.size());
    Ok(audit(store, &head, keyring, time::now(), |done| bar.set_position(done))?.entries)
}

fn ensure_not_succeeded(keyring: &Keyring, origin: &str) -> Result<()> {
    let Some(successor) = keys::successor(keyring, origin) else { return Ok(()) };
    Err(exit::invalid(format!(
        "the log is restored, and stays as it is, since {successor} has succeeded it: `pgp-notary serve --read-only` keeps it online"
    )))
}

fn needs_word(size: u64) -> anyhow::Error {
    exit::invalid(format!(
        "the log has {size} entries and agrees with all that was given, but no backup or mirror can show that nothing is missing: if one more entry was issued, signing again forks the log for good. The safe way on is {}. Only if you know that nothing was issued later, run this again with --nothing-missing REASON",
        known::SUCCESSOR
    ))
}
