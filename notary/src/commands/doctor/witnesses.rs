//! Trying the witnesses of `witness_policy`, and the authority's own keys as a witness.

use super::report::Report;
use crate::witnesses;
use anyhow::{Result, anyhow, bail};
use pgp_notary_log::Released;
use pgp_notary_log::store::{Store, StoredCheckpoint};
use pgp_notary_server::cosigning::{Contact, Knowledge, Standings};
use pgp_notary_server::site::Site;
use pgp_notary_server::{keys, witness};

const CHECK: &str = "witnesses";

pub fn check(site: &Site, store: &mut Store, report: &mut Report) {
    let outcome = try_all(site, store, report);
    report.need(CHECK, outcome);
    if let Ok(Some(trouble)) = witness::check(store, &site.folder) {
        report.check("witnessing", Err(trouble.into()));
    }
}

/// One witness that fails is a warning, as long as the others are a quorum.
fn try_all(site: &Site, store: &mut Store, report: &mut Report) -> Result<()> {
    let Some(panel) = witnesses::panel(&site.settings)? else { return Ok(()) };
    let log_key = keys::log_key_of(store)?;
    for warning in panel.warnings(&log_key) {
        report.warn(CHECK, warning);
    }
    let (mut working, standings) = (Vec::new(), Standings::load(store)?);
    for (contact, knowledge) in panel.ask_all(&log_key, first_released(site, store)?.as_ref()) {
        let name = contact.name();
        if let Some(alarm) = alarm(&knowledge, store)? {
            report.check(CHECK, Err(anyhow!("{name} {alarm}")));
        } else if standings.has_alarm(contact) {
            let alarm = "has raised an alarm, and has not cosigned since: ask its operator for its checkpoint";
            report.check(CHECK, Err(anyhow!("{name} {alarm}")));
        } else if let Some(failure) = &knowledge.failure {
            report.warn(CHECK, format!("{name} does not cosign: {failure}"));
        } else {
            working.extend(describe(contact, &knowledge, report));
        }
    }
    if !panel.is_quorum(&working) {
        bail!("those that work are no quorum, so no receipt is witnessed");
    }
    Ok(())
}

/// Nothing else is sure to be durable.
fn first_released(site: &Site, store: &mut Store) -> Result<Option<StoredCheckpoint>> {
    let released = Released::load(&site.folder.released())?.mark().map_or(0, |mark| mark.size);
    Ok(store.checkpoints(1..released + 1, 1)?.pop())
}

fn alarm(knowledge: &Knowledge, store: &mut Store) -> Result<Option<String>> {
    if let Some(shown) = &knowledge.shown
        && !store.has_tree(shown.checkpoint.size, &shown.checkpoint.root)?
    {
        return Ok(Some(format!(
            "shows a checkpoint of {} entries that this log's key signed, and that the log lacks: do not serve it, and run `pgp-notary log restore`",
            shown.checkpoint.size
        )));
    }
    let size = store.head()?.frontier.size();
    Ok(knowledge.size.filter(|&known| known > size).map(|known| {
        format!(
            "says that it has cosigned {known} entries, and the log has {size}: ask its operator for the checkpoint"
        )
    }))
}

/// Gives the labels of its keys, less those that it is seen not to sign with.
fn describe(contact: &Contact, knowledge: &Knowledge, report: &mut Report) -> Vec<String> {
    let name = contact.name();
    match knowledge.size {
        Some(size) => report.tell(CHECK, format!("{name} knows this log, and has cosigned {size} entries")),
        None => {
            report.tell(CHECK, format!("{name} answers; there is no checkpoint to try it with until the log is served"))
        }
    }
    let mut working = Vec::new();
    for witness in &contact.witnesses {
        let label = witness.key.label();
        if knowledge.keys.as_ref().is_none_or(|keys| keys.contains(&label)) {
            working.push(label);
        } else {
            report.warn(CHECK, format!("{name} did not last sign with the key of {} in witness_policy", witness.name));
        }
    }
    working
}
