//! An hourly budget at which a card outlasts its key.

use crate::terminal::note;
use anyhow::Result;
use pgp_notary_api::time;
use pgp_notary_log::store::Store;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::wear;
use pgp_notary_server::settings::Settings;

/// None unless the key is on a card whose rated life is known.
pub fn lasting(store: &mut Store, fingerprint: &str, expires: u64) -> Result<Option<u32>> {
    let account: Account = store.get(&account::name(fingerprint))?.unwrap_or_default();
    Ok(wear::life_left(&account).map(|left| wear::lasting_rate(left, time::now(), expires)))
}

pub fn is_above(settings: &Settings, lasting: u32) -> bool {
    settings.signatures_per_hour == 0 || settings.signatures_per_hour > lasting
}

pub fn warn_if_above(settings: &Settings, lasting: u32) {
    if is_above(settings, lasting) {
        note!("warning: the budget lets the card wear out before its key expires: set signatures_per_hour = {lasting}");
    }
}
