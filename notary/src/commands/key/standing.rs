//! Showing each key's standing, and ending a halt. Neither needs the primary key.

use super::find;
use crate::terminal::{self, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::{self, account};
use pgp_notary_server::site::Site;
use serde_json::json;

pub fn list(site: &Site, as_json: bool) -> Result<()> {
    let mut store = site.store()?;
    let keyring = keys::merged(&mut store, &site.folder)?;
    let mut all = Vec::new();
    for key in keys::describe(&keyring, time::now()) {
        let device = Device::load(&site.folder, &key.fingerprint)?.map(|device| device.to_string());
        let halted = account::is_halted(&mut store, &key.fingerprint)? && key.state == KeyState::Active;
        if !as_json {
            let state = json!(key.state);
            let (state, expires) = (
                if halted { "halted" } else { state.as_str().unwrap_or_default() },
                key.expires.as_deref().unwrap_or("never"),
            );
            say!(
                "{}  {:8} {state:8} expires {expires}  {}",
                key.fingerprint,
                key.algorithm,
                device.as_deref().unwrap_or("not in this folder")
            );
        }
        let mut described = json!(key);
        (described["device"], described["halted"]) = (device.into(), halted.into());
        all.push(described);
    }
    if as_json {
        terminal::json(&json!({"fingerprint": keys::certificate(&keyring).primary().fingerprint(), "keys": all}))
    } else {
        Ok(())
    }
}

pub fn acknowledge(site: &Site, reason: &str, fingerprint: Option<&str>) -> Result<()> {
    ensure!(reason.len() <= 1000, "the reason must not be longer than 1,000 bytes");
    let key = site.transact(|transaction| {
        let keyring = keys::stored(transaction.store)?;
        let wanted = fingerprint.map(|text| find(&keyring, text)).transpose()?.map(|key| key.fingerprint());
        let mut halted: Vec<(String, serde_json::Value)> = transaction.store.list(account::HALTED)?;
        halted.retain(|(key, _)| wanted.as_ref().is_none_or(|wanted| wanted == key));
        ensure!(halted.len() <= 1, "several keys are halted, so name a fingerprint: see `pgp-notary key list`");
        let (key, gap) = halted.pop().context("there is no counter gap to acknowledge")?;
        transaction.store.remove(&account::halt_name(&key))?;
        transaction.announce();
        transaction.event("counter-acknowledged", json!({"key": key, "gap": gap, "reason": reason}))?;
        Ok(key)
    })?;
    say!("Acknowledged: {key} may sign again");
    Ok(())
}
