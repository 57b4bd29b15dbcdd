//! `key retire` and `key revoke`: the end of a key.

mod token_key;

use super::owner::{Owned, PrimaryKey, Which};
use super::tokens::RootKey;
use super::{destroy, find};
use crate::options::published::{self, Genuine};
use crate::provision::journal::Journal;
use crate::provision::known::Protocol;
use crate::provision::{Amendment, PinFiles};
use crate::terminal::{self, note, say, streams};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_log::{Transaction, seal};
use pgp_notary_server::folder::read_certificate;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::identity::{Primary, Reason};
use pgp_notary_server::keys::tokens::TokenKeys;
use pgp_notary_server::keys::{self, device, ending};
use pgp_notary_server::site::Site;
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Keyring, Revocation};
use tsa_core::time::rfc3339;

#[derive(clap::Args)]
pub struct Args {
    /// The authority's data folder
    #[arg(long, env = "PGP_NOTARY_DIR", required_unless_present = "certificate")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    secret: PrimaryKey,
    #[command(flatten)]
    which: Which,
    /// End a key for RFC 3161 tokens, not a timestamping key
    #[arg(long, conflicts_with = "last_checkpoint")]
    rfc3161: bool,
    #[command(flatten)]
    root: RootKey,
    /// Work on no data folder, but on this copy of the authority's certificate; with --rfc3161, on the key's
    /// chain or one of its tokens
    #[arg(long, value_name = "FILE", requires_all = ["output", "fingerprint"])]
    certificate: Option<PathBuf>,
    /// With --certificate, write the new certificate here, or the new CRL
    #[arg(short, long, value_name = "FILE", requires = "certificate")]
    output: Option<PathBuf>,
    /// With --certificate, the log's last checkpoint or receipt: a retirement is dated no earlier
    #[arg(long, value_name = "FILE", requires = "certificate")]
    last_checkpoint: Option<PathBuf>,
    /// The file that holds the device's PIN: an HSM needs it to destroy the key, and a Gnuk to keep it
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// The file that holds a card's admin PIN, to destroy the key
    #[arg(long, value_name = "FILE")]
    admin_pin_file: Option<PathBuf>,
}

impl Args {
    pub fn run(self, reason: Reason) -> Result<()> {
        ensure!(
            reason != Reason::Compromised || self.which.fingerprint.is_some(),
            "revoking voids all of a key's evidence, so name its fingerprint: see `pgp-notary key list{}`",
            self.protocol().flag()
        );
        if self.rfc3161 {
            return token_key::run(&self, reason);
        }
        self.root.ensure_unused()?;
        if let (Some(certificate), Some(output)) = (&self.certificate, &self.output) {
            let primary = self.secret.primary_key.as_ref().context("--certificate needs --primary-key")?;
            return self.without_folder(reason, read_certificate(certificate)?, primary, output);
        }
        let site = self.site()?;
        let tokens = site.store().and_then(|mut store| Ok(TokenKeys::load(&mut store)?)).unwrap_or_default();
        let mut owned = Owned { keyring: known_certificate(&site)?, tokens, site };
        let mut primary = self.secret.of(&owned)?;
        let fingerprint = self.choose(&owned)?;
        let borrowed = device::borrow(&owned.site.folder, &fingerprint);
        let last_reading = owned.last_reading(&fingerprint, None);
        let clock = owned.site.strict_clock();
        if let Err(cause) =
            owned.change_by(clock, &mut primary, |amendment| revoke(amendment, &fingerprint, reason, last_reading))
        {
            without_log(&mut owned, &mut primary, &fingerprint, reason, &cause)?;
        }
        // A command that has the journal may be waiting for this. The server has let go for good.
        drop(borrowed);
        say!("{} {fingerprint}", verb(reason));
        if !find(&owned.keyring, &fingerprint)?.is_primary() {
            destroy::report(Protocol::OpenPgp, &fingerprint, self.destroy(&owned, &fingerprint));
        }
        if keys::describe(&owned.keyring, time::now()).all(|key| key.state != KeyState::Active) {
            note!("warning: no key is in service now; add one with `pgp-notary key add`");
        }
        Ok(())
    }

    fn protocol(&self) -> Protocol {
        if self.rfc3161 { Protocol::Rfc3161 } else { Protocol::OpenPgp }
    }

    fn site(&self) -> Result<Site> {
        Site::open(self.dir.as_deref().context("--dir is needed")?, terminal::warn)
    }

    fn without_folder(&self, reason: Reason, mut keyring: Keyring, primary: &Path, output: &Path) -> Result<()> {
        streams::ensure_free(output)?;
        let fingerprint = find(&keyring, self.which.fingerprint.as_deref().unwrap_or_default())?.fingerprint();
        let last = self.last_checkpoint.as_deref().map(|path| Genuine::read(path, &keyring)).transpose()?;
        let mut primary = self.secret.unlock(primary, &keyring)?;
        ending::end(&mut primary, &mut keyring, &fingerprint, reason, published::retirement_second(last.as_ref()))?;
        streams::create(output, keys::certificate(&keyring).to_armor())?;

        note!("{} {fingerprint}", verb(reason));
        warn_of_retirement(&keyring, &fingerprint)?;
        note!(
            "Publish {}. A server takes it up, and logs that, once it is copied to certificate.asc in its data folder.",
            output.display()
        );
        Ok(())
    }

    /// With no key in service, it is the one whose secret an earlier run did not get to destroy.
    fn choose(&self, owned: &Owned) -> Result<String> {
        match &owned.here(self.protocol())[..] {
            [only] if self.which.fingerprint.is_none() => Ok(only.fingerprint.clone()),
            _ => owned.choose(self.protocol(), &self.which),
        }
    }

    /// The journal is opened only now, since nothing may stand in the way of a revocation.
    fn destroy(&self, owned: &Owned, fingerprint: &str) -> Result<()> {
        let mut journal = Journal::open(&owned.site.folder)?;
        let files = PinFiles { pin: self.pin_file.as_deref(), admin_pin: self.admin_pin_file.as_deref() };
        owned.destroy(fingerprint, &files, &mut journal)
    }
}

fn verb(reason: Reason) -> &'static str {
    if reason == Reason::Compromised { "Revoked as compromised:" } else { "Retired" }
}

/// The store's copy and the folder's, or whichever of them can be read.
fn known_certificate(site: &Site) -> Result<Keyring> {
    let Ok(mut store) = site.store() else { return site.folder.read_certificate() };
    match (keys::stored(&mut store), site.folder.read_certificate()) {
        (Ok(stored), Ok(_)) => keys::with_folders(stored, &site.folder),
        (Ok(stored), Err(_)) => {
            keys::write_certificate(&site.folder, &stored)?;
            Ok(stored)
        }
        (Err(_), in_folder) => in_folder,
    }
}

/// Ends the key in the folder's copy of the certificate alone, since no fault of the log may stand in the way.
fn without_log(
    owned: &mut Owned,
    primary: &mut Primary,
    fingerprint: &str,
    reason: Reason,
    cause: &anyhow::Error,
) -> Result<()> {
    let Owned { site, keyring, .. } = owned;
    let logged = site.store().and_then(|mut store| Ok(seal::latest_millis(&mut store)?)).unwrap_or(0);
    ending::end(primary, keyring, fingerprint, reason, time::now().max(logged / 1000))?;
    keys::write_certificate(&site.folder, keyring).context(
        "neither the log nor the folder can be written: use --certificate, --primary-key and -o, which need no folder",
    )?;
    note!("warning: this is not in the log yet: {cause:#}");
    note!("Publish {}, which has it. A server logs it as soon as it can.", site.folder.certificate().display());
    warn_of_retirement(keyring, fingerprint)
}

/// For a retirement that is not dated by the log's own time.
fn warn_of_retirement(keyring: &Keyring, fingerprint: &str) -> Result<()> {
    if let Some(Revocation::Soft(second)) = find(keyring, fingerprint)?.revocation() {
        note!(
            "warning: the retirement is dated {}, and this key's evidence with a later date is void",
            rfc3339(second)
        );
    }
    Ok(())
}

/// Revokes a key, unless it is already revoked as strongly. `counter` is its card's last reading.
pub fn revoke(
    amendment: &mut Amendment<'_, '_>,
    fingerprint: &str,
    reason: Reason,
    counter: Option<u32>,
) -> Result<()> {
    let Amendment { transaction, primary, keyring, .. } = amendment;
    if ending::has_ended(find(keyring, fingerprint)?, reason) {
        return Ok(());
    }
    if let Some(counter) = counter {
        settle_account(transaction, fingerprint, counter)?;
    }
    let before = keyring.clone();
    // The time is the log's, so no signature in the log is later.
    ending::end(primary, keyring, fingerprint, reason, transaction.urgent_time()? / 1000)?;
    Ok(ending::log(transaction, &before, keyring)?)
}

/// Logs any difference between a card's last reading and its account.
pub fn settle_account(transaction: &mut Transaction<'_>, fingerprint: &str, counter: u32) -> Result<()> {
    let name = account::name(fingerprint);
    let Some(mut account) = transaction.store.get::<Account>(&name)? else { return Ok(()) };
    let expected = account.count;
    let Some(finding) = account.reconcile(counter) else { return Ok(()) };
    note!(
        "warning: the card's signature counter shows {counter}, and the log accounts for {expected}: the key may have been used elsewhere"
    );
    transaction.append_urgently(&finding.event(fingerprint, counter, expected))?;
    Ok(transaction.store.put(&name, &json!(account), 0)?)
}
