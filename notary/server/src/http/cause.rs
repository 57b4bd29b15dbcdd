//! How much of a refusal's cause a reply tells. What a database or a device says can name hosts,
//! accounts, files and serial numbers, so it belongs in the server's log.

use crate::authority::Refusal;
use crate::keys::NoTokenKey;
use pgp_notary_log::{self as log, store};

const DATABASE_FAILED: &str = "the log's database failed; the server's log has the cause";
const DISK_FULL: &str = "the log's database failed: its disk is full";
const DATABASE_UNFIT: &str = "the log's database cannot be used; the server's log has the cause";
const KEY_FAILED: &str = "the key cannot sign now; the server's log has the cause";

#[derive(Clone, Copy, PartialEq)]
pub enum Reader {
    /// An auditor, or somebody on this machine who comes through no proxy.
    Operator,
    Stranger,
}

/// The refusal as `reader` may see it.
pub fn told(refusal: &Refusal, reader: Reader) -> String {
    summary(refusal, reader).map_or_else(|| refusal.to_string(), String::from)
}

/// What stands for the refusal, if `reader` may not see it whole.
pub fn summary(refusal: &Refusal, reader: Reader) -> Option<&'static str> {
    match refusal {
        Refusal::Log(log::Refusal::Store(store::Error::Failed(text))) if text.contains("disk is full") => {
            Some(DISK_FULL)
        }
        // The database's own words go to nobody, as a proxy can make anybody seem local.
        Refusal::Log(log::Refusal::Store(store::Error::Failed(_) | store::Error::Damaged(_))) => Some(DATABASE_FAILED),
        Refusal::Several(each) => each.iter().find_map(|one| summary(one, reader)),
        _ if reader == Reader::Operator => None,
        Refusal::Log(log::Refusal::Store(store::Error::Unconfirmed | store::Error::Stopped(_))) => None,
        Refusal::Log(log::Refusal::Store(_)) => Some(DATABASE_UNFIT),
        Refusal::Device { .. }
        | Refusal::Halted { .. }
        | Refusal::CannotSign(_)
        | Refusal::CannotMake { .. }
        | Refusal::NoTokenKey(NoTokenKey::Broken(_)) => Some(KEY_FAILED),
        _ => None,
    }
}
