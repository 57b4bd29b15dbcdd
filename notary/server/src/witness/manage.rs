//! What the operator changes. Each change is an event in our log, so the file `released` guards it.

use super::keys::{LONGEST_NAME, Signer};
use super::{Listed, LogId, PublicKeys, Record, Seen, Trouble, guard};
use crate::folder::Folder;
use crate::keys;
use anyhow::{Context, Result, ensure};
use pgp_notary_api::certificates::origins;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::Store;
use serde_json::json;
use std::path::PathBuf;
use tsa_core::log::{KeyType, VerifierKey};

const LOGS_CHANGED: &str = "witnessing-changed";
const KEYS_MADE: &str = "witnessing-keys-made";
/// With our two, that makes the 16 lines that every verifier takes (C2SP signed-note, "Format").
const MOST_KEYS: usize = 14;

#[derive(PartialEq)]
pub enum Added {
    Log,
    FurtherKey,
    Nothing,
}

/// Lets `key` sign the checkpoints of `origin`.
pub fn add(transaction: &mut Transaction<'_>, origin: &str, key: &VerifierKey) -> Result<Added> {
    ensure_may_witness(transaction.store, origin, key)?;
    let (log, vkey) = (LogId::of(origin), key.to_string());
    let mut keys = Listed::load(transaction.store, &log)?.map(|listed| listed.keys).unwrap_or_default();
    if keys.contains(&vkey) {
        return Ok(Added::Nothing);
    }
    ensure!(
        keys.len() < MOST_KEYS,
        "a log has at most {MOST_KEYS} keys: end one with `pgp-notary witness remove VKEY`"
    );
    let added = if keys.is_empty() { Added::Log } else { Added::FurtherKey };
    keys.push(vkey);
    transaction.urgent_event(LOGS_CHANGED, json!({}))?;
    Listed { origin: origin.into(), keys }.save(transaction.store, &log)?;
    Ok(added)
}

/// Ends the witnessing of the log with this origin, or takes this `vkey` from each log that has it.
/// It gives those logs as they are now. What was seen of them stays.
pub fn remove(transaction: &mut Transaction<'_>, origin_or_key: &str) -> Result<Vec<Listed>> {
    let vkey = VerifierKey::parse(origin_or_key.trim()).ok().map(|key| key.to_string());
    let mut changed = Vec::new();
    for Listed { origin, keys: before } in Listed::all(transaction.store)? {
        let mut keys = before.clone();
        keys.retain(|key| origin != origin_or_key && Some(key) != vkey.as_ref());
        if keys == before {
            continue;
        }
        let (log, listed) = (LogId::of(&origin), Listed { origin, keys });
        if listed.keys.is_empty() {
            Listed::remove(transaction.store, &log)?;
        } else {
            listed.save(transaction.store, &log)?;
        }
        changed.push(listed);
    }
    ensure!(!changed.is_empty(), "no witnessed log has that origin or key: see `pgp-notary witness list`");
    transaction.urgent_event(LOGS_CHANGED, json!({}))?;
    Ok(changed)
}

/// Whether the store or the folder shows that there have been keys.
pub fn has_had_keys(store: &mut Store, folder: &Folder) -> Result<bool> {
    Ok(PublicKeys::load(store)?.is_some() || folder.witness_key().exists())
}

/// Puts new keys in service. A key file that is there is never adopted: nothing shows what it has signed.
///
/// A crash before the commit leaves a file that the store does not name, with which nothing signs.
pub fn make_keys(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<PublicKeys> {
    // All that can refuse comes before the old secrets are gone.
    transaction.urgent_time()?;
    let origin = keys::log_key_of(transaction.store)?.origin().to_string();
    let damaged = take_up_marks(transaction.store, folder)?;

    let index = transaction.span().frontier().size();
    let keys = Signer::generate(&origin, &folder.witness_key())?.public(index);
    for path in damaged {
        std::fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
    }
    transaction.urgent_event(KEYS_MADE, json!({"keys": [keys.ed25519, keys.ml_dsa_44]}))?;
    keys.save(transaction.store)?;
    Ok(keys)
}

/// Raises the stored sizes to those that the folder remembers. It gives the marks that are damaged.
fn take_up_marks(store: &mut Store, folder: &Folder) -> Result<Vec<PathBuf>> {
    let mut damaged = Vec::new();
    for log in guard::logs(folder)? {
        match guard::read(folder, &log) {
            Ok(Some(mark)) if Seen::load(store, &log)?.is_none_or(|stored| stored.size < mark.size) => {
                mark.save(store, &log)?;
            }
            Ok(_) => {}
            Err(Trouble::DamagedGuard(path)) => damaged.push(path),
            Err(trouble) => return Err(trouble.into()),
        }
    }
    Ok(damaged)
}

fn ensure_may_witness(store: &mut Store, origin: &str, key: &VerifierKey) -> Result<()> {
    ensure!(
        key.typ() != KeyType::Ed25519Cosignature,
        "that is a witness's key, of type 0x04: give the log's key, which a pgp-notary shows as `log_key` in /v1/info"
    );
    ensure!(
        (1..=LONGEST_NAME).contains(&origin.len()) && !origin.contains(char::is_control),
        "an origin must have 1 to {LONGEST_NAME} bytes, as ML-DSA-44 cosignatures demand, and no control character"
    );
    let own_key = VerifierKey::from(&keys::log_key_of(store)?);
    let is_own_origin = origins(keys::stored(store)?.keys()).iter().any(|own| own == origin);
    ensure!(
        !is_own_origin && key.public() != own_key.public(),
        "that is this authority's own log, and its own cosignature would prove nothing: another operator must witness it"
    );
    Ok(())
}
