//! The last step of a restore: the log may sign again, and says so.

use crate::commands::clock::log_confirmation;
use crate::commands::witness::advise_on_new_keys;
use crate::terminal::{note, say};
use anyhow::{Result, ensure};
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{Released, Transaction, Writer};
use pgp_notary_server::folder::Folder;
use pgp_notary_server::hold::{ALARM_EVENT, Hold};
use pgp_notary_server::keys::tokens::{End, Event, TokenKeys, revocations};
use pgp_notary_server::keys::{self, account, ending};
use pgp_notary_server::site::Site;
use pgp_notary_server::witness::manage;
use pgp_notary_server::{access, listing, whereabouts};
use serde::Deserialize;
use serde_json::{Value, json};
use tsa_core::certificate::Keyring;

/// What shows that no entry is missing.
pub enum Basis {
    /// The file `released`, which is the original and has all that was released.
    Guard,
    /// The operator's.
    Word(String),
}

pub fn settle(site: &Site, keyring: &Keyring, basis: &Basis) -> Result<()> {
    let clock = site.strict_clock();
    let mut writer = site.unguarded_writer(clock.clone())?;
    let held = writer.transact(Hold::place)?;
    let (hold, size) = (held.value, held.head.frontier.size());
    let mut store = site.store()?;
    let events = events(&mut store, hold.size..size)?;
    ensure_certificate_has(&events, keyring)?;
    if hold.clock_confirmed.as_ref().is_some_and(|seals| seals.contains(&held.head.sealed)) {
        clock.disown_seal();
    }
    let is_witness = manage::has_had_keys(&mut store, &site.folder)?;

    let retired = writer.transact(|transaction| {
        ensure!(transaction.head().frontier == held.head.frontier, "the log changed meanwhile: run this again");
        let (name, reason) = match basis {
            Basis::Guard => ("guard", None),
            Basis::Word(reason) => ("operator", Some(reason)),
        };
        if let Some(seals) = &hold.clock_confirmed {
            log_confirmation(transaction, seals)?;
        }
        if let Some(details) = hold.stop.as_ref().and_then(|stop| stop.event.clone()) {
            transaction.event(ALARM_EVENT, details)?;
        }
        // A lost seal may be much later than the log's last time, so only a believed clock will do.
        transaction
            .event("log-restored", json!({"backup": hold.size, "entries": size, "basis": name, "reason": reason}))?;
        take_up(transaction, keyring, &events)?;
        let retired = settle_token_keys(transaction, &site.folder, basis, &events)?;
        if knows_users(transaction.store, basis, &events)? {
            for name in hold.suspended.as_deref().unwrap_or_default() {
                access::reinstate(transaction.store, name)?;
            }
        }
        // Cosigning adds no entry, so not even the guard shows that nothing was forgotten.
        if is_witness {
            manage::make_keys(transaction, &site.folder)?;
        }
        whereabouts::mark_recorded(transaction.store)?;
        Hold::lift(transaction)?;
        anyhow::Ok(retired)
    })?;
    renew_guard(site, &writer)?;

    say!("Restored {size} entries, and logged that. The log may be served again.");
    for key in retired.value {
        note!(
            "The token key {key} is retired, since its serial numbers would repeat if an entry were missing after all: run `pgp-notary key retire --rfc3161 {key}` to destroy it, and `key add --rfc3161`."
        );
    }
    if is_witness {
        note!(
            "The witness's keys are replaced, since it may have forgotten what it cosigned. Its logs are those of the backup: check `pgp-notary witness list`."
        );
        advise_on_new_keys(site)?;
    }
    advise(&mut store)
}

/// The events among the entries that came from a mirror.
fn events(store: &mut Store, indexes: std::ops::Range<u64>) -> store::Result<Vec<Value>> {
    let mut events = Vec::new();
    store.entries(indexes, |entry| {
        events.extend(listing::event(&entry.parse()?));
        Ok::<_, store::Error>(())
    })?;
    Ok(events)
}

/// Otherwise a key would sign again that the log has ended.
fn ensure_certificate_has(events: &[Value], keyring: &Keyring) -> Result<()> {
    for event in events {
        let key = keyring.keys().find(|key| event["key"] == key.fingerprint());
        let has_it = match event["type"].as_str() {
            Some("key-added") => key.is_some(),
            Some("key-retired") => key.and_then(ending::event_of).is_some(),
            Some("key-revoked") => key.and_then(ending::event_of) == Some("key-revoked"),
            _ => true,
        };
        ensure!(
            has_it,
            "the log has the event {event}, which no copy of the certificate shows: give a newer one with --certificate"
        );
    }
    Ok(())
}

/// Stores the certificate, and logs the keys that it ends, unless the log has that already.
fn take_up(transaction: &mut Transaction<'_>, keyring: &Keyring, events: &[Value]) -> Result<()> {
    for ended in ending::events(&keys::stored(transaction.store)?, keyring) {
        if !events.iter().any(|event| event["type"] == ended.event && event["key"] == ended.key) {
            ended.log(transaction)?;
        }
    }
    Ok(keys::publish(transaction, keyring)?)
}

/// Takes up the token keys' events. A token's serial number is its entry's index, so unless it is
/// proven that no entry is missing, the keys in service are retired. It gives those.
fn settle_token_keys(
    transaction: &mut Transaction<'_>,
    folder: &Folder,
    basis: &Basis,
    events: &[Value],
) -> Result<Vec<String>> {
    let mut tokens = TokenKeys::load(transaction.store)?;
    for event in events.iter().filter_map(|event| Event::deserialize(event).ok()) {
        tokens.replay(transaction, event)?;
    }
    // No event tells of a revocation under an earlier log's root.
    let copies: Vec<_> = tokens.crl_issuers().filter_map(|root| revocations::of_earlier_root(folder, root)).collect();
    for crl in &copies {
        revocations::take_up(transaction, &mut tokens, crl)?;
    }
    let mut retired = Vec::new();
    if let Basis::Word(_) = basis {
        for key in tokens.keys.clone().into_iter().filter(|key| key.end.is_none()) {
            tokens.log(transaction, key.ending(End::Retired))?;
            retired.push(key.fingerprint);
        }
    }
    Ok(retired)
}

/// Whether the users are provably those of the backup: each change would have been an entry, and
/// none came after it. An earlier restore may have changed them too.
fn knows_users(store: &mut Store, basis: &Basis, events: &[Value]) -> store::Result<bool> {
    let has_changed = events.iter().any(|event| event["type"] == access::CHANGED || event["type"] == "log-restored");
    Ok(matches!(basis, Basis::Guard) && whereabouts::is_recorded(store)? && !has_changed)
}

fn renew_guard(site: &Site, settled: &Writer) -> Result<()> {
    let released = site.folder.released();
    if Released::load(&released).is_err() {
        std::fs::remove_file(&released)?;
    }
    site.claim(settled.location().clone())
}

fn advise(store: &mut Store) -> Result<()> {
    let suspended: Vec<_> = access::suspended(store)?.into_iter().map(|(name, _)| name).collect();
    if !suspended.is_empty() {
        note!(
            "These users are suspended, since some may have been removed after the backup: {}. Remove those with `pgp-notary access remove`, then run `access confirm`.",
            suspended.join(", ")
        );
    }
    if !store.list::<Value>(account::PREFIX)?.is_empty() {
        note!("A card that has signed since the backup halts at first: `pgp-notary key acknowledge` lets it go on.");
    }
    note!("Next: `pgp-notary doctor`, which names a key that is lost, or whose secret has come back.");
    Ok(())
}
