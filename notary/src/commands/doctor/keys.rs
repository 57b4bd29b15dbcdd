//! The certificate, and what its keys' devices tell without a PIN.

use super::report::Report;
use crate::provision::cards;
use anyhow::{Context, Result, anyhow, bail, ensure};
use pgp_notary_api::time;
use pgp_notary_card::{Error, Token};
use pgp_notary_log::store::Store;
use pgp_notary_server::keys::account::{self, Account, Finding};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::keys::recognise::{self, Recognised, WrongKey};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::{self, KeySet, Local, wear};
use pgp_notary_server::site::Site;

pub fn check(site: &Site, store: &mut Store, report: &mut Report) {
    let journal = site.folder.journal();
    if journal.exists() {
        report.warn(
            "device",
            format!(
                "a command that makes or destroys a key is not finished: run it again before you mend anything else, or to give it up, remove {}",
                journal.display()
            ),
        );
    }
    if let Ok(keyring) = keys::stored(store) {
        for key in keyring.keys().filter(|key| key.revocation().is_some()).map(|key| key.fingerprint()) {
            if site.folder.key_file(&key, "json").exists() {
                report.warn("device", format!("the secret of {key} is out of service but not destroyed, so it could still backdate: run `pgp-notary key retire {key}`"));
            }
        }
    }
    let with_any_key = |set: KeySet| {
        set.ensure_any(time::now())?;
        Ok(set)
    };
    let Some(set) = report.need("certificate", load(site, store).and_then(with_any_key)) else { return };
    report.check("certificate", Ok(keys::certificate(&set.keyring).primary().fingerprint()));
    for key in &set.local {
        if let Some(warning) = key.expiry_warning(time::now()) {
            report.warn("certificate", warning);
        }
        check_device(site, store, key, report);
    }
}

pub fn check_device(site: &Site, store: &mut Store, key: &Local, report: &mut Report) {
    let outcome = device(site, store, key, report).with_context(|| key.device.to_string());
    report.check("device", outcome.map(|state| format!("{} {state}", key.device)));
    // A fault of the store is the log check's to report.
    if let Ok(Some(account)) = store.get(&account::name(&key.fingerprint)) {
        wear(key, &account, report);
    }
}

/// The keys that a server would find in the folder.
pub fn load(site: &Site, store: &mut Store) -> Result<KeySet> {
    keys::merged(store, &site.folder)?;
    Ok(KeySet::load(store, 0, &site.folder, &LogSigner::load(&site.folder.log_key())?.public)?)
}

/// Compares the last hour's signatures with what is left of a card's rated life.
fn wear(key: &Local, account: &Account, report: &mut Report) {
    let Some(left) = wear::life_left(account) else { return };
    let (device, now) = (&key.device, time::now());
    let (rate, lasting) = (account.rate(now), wear::lasting_rate(left, now, key.period.end));
    if left == 0 {
        report
            .warn("wear", format!("{device} has made all the signatures that it is rated for: rotate to another card"));
    } else if rate > lasting {
        let days = left / u64::from(rate) / 24;
        report.warn(
            "wear",
            format!(
                "at the last hour's {rate} signatures, {device} wears out in {days} days, before its key expires: set signatures_per_hour = {lasting}, or add a card"
            ),
        );
    } else {
        report.tell(
            "wear",
            format!("{device} is rated for {left} more signatures, or {lasting} an hour until its key expires"),
        );
    }
}

fn device(site: &Site, store: &mut Store, key: &Local, report: &mut Report) -> Result<&'static str> {
    if key.software.is_some() {
        return Ok("key matches the certificate");
    }
    ensure!(
        !key.halted,
        "it is halted by a gap in its signature counter: look into it, then run `pgp-notary key acknowledge`"
    );
    pin_file(site, key, report)?;

    let read = |token: &mut dyn Token| Reading {
        recognised: recognise::before_login(&key.device, token, &key.public, &key.fingerprint),
        pin_tries: token.pin_tries(),
        counter: if key.device.is_card() { token.counter().ok().flatten() } else { None },
    };
    let reading = match key.device.with_token(read) {
        Err(Error::InUse(_) | Error::NoSession) if site.folder.lock().is_err() => {
            return Ok("is held by the running server, whose /readyz tells its state");
        }
        other => other?,
    };
    let recognised = reading.recognised.map_err(|error| match error.downcast_ref() {
        Some(WrongKey::Different) => {
            anyhow!("its key does not match the certificate: insert the right device, or run `pgp-notary key retire`")
        }
        _ => error,
    })?;
    pin::ensure_spare_try(reading.pin_tries?, Which::User)?;
    if let (Device::Card { ident, .. }, Some(counter)) = (&key.device, reading.counter) {
        if let Some(Ok(card)) = cards::describe(Some(ident))?.pop() {
            for warning in card.warnings {
                report.warn("device", warning);
            }
        }
        let mut account: Account = store.get(&account::name(&key.fingerprint))?.unwrap_or_default();
        if let Some(Finding::Gap { difference, explained: false }) = account.reconcile(counter) {
            bail!(
                "its signature counter is {difference:+} from the log's account, so the key was used elsewhere or the log was rolled back: `serve` will log that and wait for `pgp-notary key acknowledge`"
            );
        }
    }
    Ok(match recognised {
        Recognised::ByKey => "is present, and its key matches the certificate",
        Recognised::BySerial => "is present, and has the right serial number; it shows its key only after login",
    })
}

fn pin_file(site: &Site, key: &Local, report: &mut Report) -> Result<()> {
    match key.device.own_pin_file().or(site.settings.pin_file.as_ref()) {
        Some(file) => {
            if let Some(warning) = pin::factory_warning(&pin::from_file(file)?, Which::User) {
                report.warn("device", warning);
            }
        }
        None => report.warn(
            "device",
            "no pin_file is set, so `serve` needs --pin-file, the systemd credential \"pin\" or a terminal",
        ),
    }
    let attempt = key.device.pin_record(&site.folder, &key.fingerprint);
    ensure!(
        !attempt.exists(),
        "it rejected the last PIN that it was sent: correct the PIN, or if that has become right, remove {}",
        attempt.display()
    );
    Ok(())
}

/// What a device tells without its PIN.
struct Reading {
    recognised: Result<Recognised>,
    pin_tries: Result<Option<u8>, Error>,
    counter: Option<u32>,
}
