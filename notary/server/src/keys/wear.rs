//! How much of a card's rated life is used, and how fast the rest may go.

use super::account::{self, Account};
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};

/// A key that never expires, or not for longer, is planned for ten years. deploy/alerts.yml has this too.
const LONGEST_PLAN_HOURS: u64 = 87_660;

/// Kept in the account of each key on a card. The card's own counter starts afresh with each key.
#[derive(Clone, Debug, Deserialize, Serialize, PartialEq)]
pub struct Wear {
    /// The card's ident.
    pub card: String,
    /// The signatures that its make is rated for, if that is published.
    pub rated: Option<u64>,
    /// The signatures that it is known to have made before it had this key.
    pub earlier: u64,
}

impl Wear {
    /// Adds what the accounts of the card's earlier keys know.
    pub fn with_history(mut self, store: &mut Store) -> store::Result<Self> {
        for (_, account) in store.list::<Account>(account::PREFIX)? {
            if let Some(wear) = account.wear.filter(|wear| wear.card == self.card) {
                self.earlier = self.earlier.max(wear.earlier + account.count);
            }
        }
        Ok(self)
    }
}

/// The signatures that are left of the card's rated life.
pub fn life_left(account: &Account) -> Option<u64> {
    let wear = account.wear.as_ref()?;
    Some(wear.rated?.saturating_sub(wear.earlier + account.count))
}

/// The signatures an hour at which `left` lasts from the second `now` until the key `expires`.
/// It is at least 1, since a budget of 0 means none.
pub fn lasting_rate(left: u64, now: u64, expires: u64) -> u32 {
    let hours = expires.saturating_sub(now).div_ceil(3600).clamp(1, LONGEST_PLAN_HOURS);
    u32::try_from(left / hours).unwrap_or(u32::MAX).max(1)
}
