//! The last time at which the clock was believed, kept so that a restart does not hide a jump.

use super::{CURE, Fault, Reading, SMALL_STEP_MILLIS, show};
use crate::machine;
use pgp_notary_files as files;
use serde::{Deserialize, Serialize};
use std::path::Path;

const DAY_MILLIS: i64 = 86_400_000;
/// An unsynchronised start after a longer gap than this is taken for a jump.
pub(super) const LONGEST_GAP_MILLIS: i64 = 90 * DAY_MILLIS;
/// The boot clock of a virtual machine stands still while that is paused. So a synchronised clock
/// may have gained this much on it.
const LONGEST_PAUSE_MILLIS: i64 = 7 * DAY_MILLIS;
/// How long after boot a time daemon is waited for, if the machine seems to have been off for
/// longer than `LONGEST_PAUSE_MILLIS`.
const DAEMONS_START_MILLIS: i64 = 120_000;

/// Both clocks at one moment, in milliseconds.
#[derive(Clone, Deserialize, Serialize)]
pub struct Sighting {
    pub(super) boot_id: Option<String>,
    pub(super) boot: i64,
    pub(super) wall: i64,
}

impl Sighting {
    /// Without a readable file, the log's own time is all that is known.
    pub fn load(path: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(path).ok()?).ok()
    }

    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        Ok(files::replace(path, files::SECRET, serde_json::to_vec_pretty(self)?)?)
    }

    /// What the wall clock should show, if the machine has been up ever since.
    fn expects(&self, reading: &Reading) -> Option<i64> {
        let is_same_boot = self.boot_id.is_some() && self.boot_id == machine::boot_id();
        let elapsed = reading.boot_after.saturating_sub(self.boot);
        (is_same_boot && elapsed >= 0).then_some(self.wall.saturating_add(elapsed))
    }
}

/// Judges a process's first reading. `logged` is the log's time, or 0.
pub(super) fn check_start(last: Option<&Sighting>, logged: i64, reading: &Reading) -> Result<(), Fault> {
    let Some(expected) = last.and_then(|last| last.expects(reading)) else {
        return check_gap(logged.max(last.map_or(0, |last| last.wall)), reading);
    };
    let jump = reading.wall.saturating_sub(expected);
    let is_believed =
        if reading.is_accurate { jump <= LONGEST_PAUSE_MILLIS } else { jump.saturating_abs() <= SMALL_STEP_MILLIS };
    if is_believed {
        return Ok(());
    }
    let size = if jump > LONGEST_GAP_MILLIS { "over 90 days".into() } else { format!("{:+} s", jump / 1000) };
    let what = format!("has jumped by {size} since the authority last ran, without a reboot: {CURE}");
    Err(reading.fault("jump", expected, &what))
}

/// After a reboot, nothing tells how long the machine was off.
fn check_gap(last_known: i64, reading: &Reading) -> Result<(), Fault> {
    if reading.is_accurate || last_known == 0 {
        return Ok(());
    }
    let gap = reading.wall.saturating_sub(last_known);
    let what = if gap > LONGEST_GAP_MILLIS {
        format!("is unsynchronised and over 90 days past the authority's last run, which looks like a jump: {CURE}")
    } else if gap < -SMALL_STEP_MILLIS {
        format!("is unsynchronised and before {}, when the authority last ran: {CURE}", show(last_known))
    } else if gap > LONGEST_PAUSE_MILLIS && reading.boot_after < DAEMONS_START_MILLIS {
        "is unsynchronised and over a week past the authority's last run: it is believed once a time daemon agrees, or two minutes after boot".into()
    } else {
        return Ok(());
    };
    Err(reading.fault("jump", last_known, &what))
}
