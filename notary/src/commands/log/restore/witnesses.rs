//! What the log's witnesses know of it. They can show that entries are missing, never that none is.

use super::known::SUCCESSOR;
use crate::terminal::note;
use crate::{exit, witnesses};
use anyhow::Result;
use pgp_notary_log::Mark;
use pgp_notary_log::store::Store;
use pgp_notary_server::hold::Known;
use pgp_notary_server::keys;
use pgp_notary_server::site::Site;

#[derive(Default)]
pub struct Testimony {
    /// The checkpoints that they show, which the log's own key has signed.
    pub proofs: Vec<Known>,
    /// The largest size that one of them names, and which.
    claim: Option<(u64, String)>,
}

pub fn ask(site: &Site, store: &mut Store) -> Result<Testimony> {
    let mut testimony = Testimony::default();
    let Some(panel) = witnesses::panel(&site.settings)? else { return Ok(testimony) };
    let first = store.checkpoints(1..u64::MAX, 1)?.pop();
    for (contact, knowledge) in panel.ask_all(&keys::log_key_of(store)?, first.as_ref()) {
        let source = format!("the witness {}", contact.name());
        match (knowledge.size, &knowledge.failure) {
            (Some(size), _) => note!("The witness {} has cosigned {size} entries.", contact.name()),
            (None, Some(failure)) => note!("warning: {source} shows nothing, and may know more: {failure}"),
            (None, None) => note!("warning: {source} shows nothing, and may know more"),
        }
        if let Some(shown) = knowledge.shown {
            testimony
                .proofs
                .push(Known::new(Mark { size: shown.checkpoint.size, root: shown.checkpoint.root }, &source));
        }
        testimony.claim = testimony.claim.max(knowledge.size.map(|size| (size, source)));
    }
    Ok(testimony)
}

impl Testimony {
    /// A witness's bare word only ends this run. It holds no log, as its proof does: it may be lying.
    pub fn ensure_none_beyond(&self, size: u64) -> Result<()> {
        let Some((claimed, source)) = self.claim.as_ref().filter(|(claimed, _)| *claimed > size) else { return Ok(()) };
        Err(exit::invalid(format!(
            "entries seem to be missing: the log has {size}, and {source} says that it has cosigned {claimed}, though it shows no proof. Run this again with a later backup or mirror; without one, the way on is {SUCCESSOR}. Only if the witness is wrong, take it out of witness_policy"
        )))
    }
}
