//! The account of a card's signatures, which the card's own counter must match.

use super::wear::Wear;
use pgp_notary_log::Entry;
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::VecDeque;

pub const PREFIX: &str = "account/";
pub const HALTED: &str = "halted/";

/// The counter has 24 bits. At its end it wraps, sticks or fails, by vendor.
pub const COUNTER_END: u64 = 1 << 24;
pub const COUNTER_WARNING: u32 = 15_000_000;

/// A card may make one signature while the one before it is being committed, so a crash can
/// leave two that the log does not know.
pub const IN_FLIGHT: u64 = 2;

pub fn name(fingerprint: &str) -> String {
    format!("{PREFIX}{fingerprint}")
}

pub fn halt_name(fingerprint: &str) -> String {
    format!("{HALTED}{fingerprint}")
}

/// Whether the key's card has a counter gap that nobody has acknowledged.
pub fn is_halted(store: &mut Store, fingerprint: &str) -> store::Result<bool> {
    Ok(store.get::<serde_json::Value>(&halt_name(fingerprint))?.is_some())
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, PartialEq)]
#[serde(default)]
pub struct Account {
    /// What the counter would show if it never ended: back-signatures, seals and discarded
    /// signatures are all in it.
    pub count: u64,
    /// How many more the card may have made, in a crash or in a request that failed.
    pub slack: u64,
    /// The total of all gaps.
    pub unexplained: u64,
    /// The counter has stuck at its end, and shows nothing any more.
    pub saturated: bool,
    /// The signatures of the last hour, oldest first.
    pub hour: VecDeque<Minute>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wear: Option<Wear>,
}

/// The signatures of one Unix minute. It is stored as a pair.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq)]
#[serde(from = "(u64, u32)", into = "(u64, u32)")]
pub struct Minute {
    minute: u64,
    signatures: u32,
}

impl From<(u64, u32)> for Minute {
    fn from((minute, signatures): (u64, u32)) -> Self {
        Self { minute, signatures }
    }
}

impl From<Minute> for (u64, u32) {
    fn from(Minute { minute, signatures }: Minute) -> Self {
        (minute, signatures)
    }
}

#[derive(Clone, Copy)]
pub enum Attempt {
    Signed,
    /// The card may have counted it all the same.
    Failed,
}

/// What is left of an hourly budget.
#[derive(Debug, PartialEq)]
pub struct Remaining {
    pub signatures: u32,
    /// The second at which the oldest spent ones come back.
    pub more_at: u64,
}

/// What a reading of the counter showed.
#[derive(Debug, PartialEq)]
pub enum Finding {
    Saturated,
    /// The counter less the account, and whether the slack explains that.
    Gap {
        difference: i64,
        explained: bool,
    },
}

impl Finding {
    /// Whether the card must stop signing.
    pub fn halts(&self) -> bool {
        matches!(self, Self::Gap { explained: false, .. })
    }

    pub fn event(&self, key: &str, counter: u32, expected: u64) -> Entry {
        let Self::Gap { difference, .. } = self else {
            return Entry::event("counter-saturated", json!({"key": key, "counter": counter}));
        };
        let details = json!({
            "key": key,
            "counter": counter,
            "expected": expected % COUNTER_END,
            "difference": difference,
            "halted": self.halts(),
        });
        Entry::event("counter-gap", details)
    }
}

impl Account {
    pub fn starting_at(counter: u32) -> Self {
        Self { count: counter.into(), ..Self::default() }
    }

    /// Makes the account agree with the counter, and tells if it did not.
    pub fn reconcile(&mut self, counter: u32) -> Option<Finding> {
        let counter = u64::from(counter);
        let slack = std::mem::take(&mut self.slack);
        let has_stuck = counter == COUNTER_END - 1 && self.count >= COUNTER_END;
        if has_stuck && self.saturated {
            return None;
        }
        // Much later than that, a counter at its end is one that has wrapped and come round.
        if has_stuck && self.count < COUNTER_END * 3 / 2 {
            self.saturated = true;
            return Some(Finding::Saturated);
        }
        let ahead = counter.wrapping_sub(self.count) % COUNTER_END;
        let behind = COUNTER_END - ahead;
        let difference = if ahead > behind && behind <= self.count { -(behind as i64) } else { ahead as i64 };
        self.count = self.count.saturating_add_signed(difference);
        self.unexplained += difference.unsigned_abs();
        self.saturated = false;
        (difference != 0).then_some(Finding::Gap { difference, explained: ahead <= slack })
    }

    pub fn record(&mut self, attempt: Attempt, second: u64) {
        match attempt {
            Attempt::Signed => self.count += 1,
            Attempt::Failed => self.slack += 1,
        }
        let minute = second / 60;
        match self.hour.back_mut() {
            Some(last) if last.minute == minute => last.signatures += 1,
            _ => self.hour.push_back(Minute { minute, signatures: 1 }),
        }
        self.hour.retain(|spent| spent.minute + 60 >= minute);
    }

    /// The signatures of the hour before `second`.
    pub fn rate(&self, second: u64) -> u32 {
        self.recent(second).map(|spent| spent.signatures).sum()
    }

    pub fn remaining(&self, budget: u32, second: u64) -> Remaining {
        Remaining {
            signatures: budget.saturating_sub(self.rate(second)),
            more_at: self.recent(second).next().map_or(second, |oldest| (oldest.minute + 61) * 60),
        }
    }

    fn recent(&self, second: u64) -> impl Iterator<Item = &Minute> {
        self.hour.iter().filter(move |spent| spent.minute + 60 >= second / 60)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reconcile(count: u64, slack: u64, counter: u64) -> (Option<Finding>, u64) {
        let mut account = Account { count, slack, ..Account::default() };
        (account.reconcile(counter as u32), account.count)
    }

    #[test]
    fn only_the_slack_explains_a_gap() {
        let gap = |difference, explained| Some(Finding::Gap { difference, explained });
        assert_eq!(reconcile(10, 2, 10), (None, 10));
        assert_eq!(reconcile(10, 2, 12), (gap(2, true), 12));
        assert_eq!(reconcile(10, 2, 13), (gap(3, false), 13));
        assert_eq!(reconcile(10, 0, 11), (gap(1, false), 11));
        assert_eq!(reconcile(10, 2, 9), (gap(-1, false), 9));
        assert_eq!(reconcile(10, 0, COUNTER_END - 1), (gap(COUNTER_END as i64 - 11, false), COUNTER_END - 1));
    }

    #[test]
    fn the_counter_may_wrap_or_stick() {
        assert_eq!(reconcile(COUNTER_END + 3, 0, 3), (None, COUNTER_END + 3));
        assert_eq!(reconcile(COUNTER_END - 1, 0, 1).0, Some(Finding::Gap { difference: 2, explained: false }));
        let mut account = Account { count: COUNTER_END + 5, ..Account::default() };
        assert_eq!(account.reconcile(0xff_ffff), Some(Finding::Saturated));
        account.count *= 3;
        assert_eq!(account.reconcile(0xff_ffff), None);
    }

    #[test]
    fn the_budget_comes_back_after_an_hour() {
        let mut account = Account::default();
        for second in [6000, 6001, 7000] {
            account.record(Attempt::Signed, second);
        }
        assert_eq!(account.remaining(3, 9659), Remaining { signatures: 0, more_at: 9660 });
        assert_eq!(account.remaining(3, 9660).signatures, 2);
    }

    #[test]
    fn an_account_is_stored_as_it_always_was() {
        let stored =
            json!({"count": 3, "slack": 2, "unexplained": 1, "saturated": false, "hour": [[100, 2], [116, 1]]});
        let account: Account = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(account.remaining(10, 7000).signatures, 7);
        assert_eq!(json!(account), stored);
    }
}
