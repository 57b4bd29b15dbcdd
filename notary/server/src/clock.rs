//! The clock, and every reason to doubt it. A doubtful clock means a refusal.

mod daemon;
mod sighting;

pub use sighting::Sighting;

use crate::machine;
use crate::metrics::METRICS;
use crate::settings::Settings;
use parking_lot::Mutex;
use pgp_notary_log::{self as log, Doubt, Times};
use serde::Serialize;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;
use tsa_core::time::{CLOCK_TOLERANCE, rfc3339_millis};

/// How far the clock may be behind a log that one node writes.
const TOLERANCE_MILLIS: i64 = 1000;
/// How far it may move against the boot clock. A leap second is well within this.
const JUMP_MILLIS: i64 = 1250;
/// A jump is over when it is this small again. With one bound for both, the readings' rounding
/// would begin and end a jump of just that size over and over.
const JUMP_OVER_MILLIS: i64 = 1100;
/// A seal that is further ahead than this is taken by no verifier or monitor.
const FAR_AHEAD_MILLIS: i64 = CLOCK_TOLERANCE as i64 * 1000;
/// A step up to this size is believed once the kernel has called the clock synchronised for
/// `SETTLING_MILLIS`: time daemons make such steps.
const SMALL_STEP_MILLIS: i64 = 60_000;
const SETTLING_MILLIS: i64 = 10_000;

const CURE: &str = "correct it or, if it is right, run `pgp-notary clock confirm`";

/// The machine's clocks, in milliseconds.
pub trait Source: Send + Sync {
    fn wall(&self) -> i64;
    /// Time since boot, suspension included. Nobody can set it.
    fn boot(&self) -> i64;
    /// The kernel's bound on the wall clock's error, unless it is unsynchronised.
    fn error_bound(&self) -> Option<u64>;
}

pub struct System;

impl Source for System {
    fn wall(&self) -> i64 {
        SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |time| time.as_millis() as i64)
    }

    fn boot(&self) -> i64 {
        let time = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
        time.tv_sec * 1000 + time.tv_nsec / 1_000_000
    }

    #[expect(unsafe_code, reason = "adjtimex has no safe wrapper")]
    fn error_bound(&self) -> Option<u64> {
        // SAFETY: `timex` is plain integers, so all zeros is a value of it. With no mode set,
        // the call changes nothing and only fills the structure.
        let (state, timex) = unsafe {
            let mut timex: libc::timex = std::mem::zeroed();
            (libc::adjtimex(&mut timex), timex)
        };
        let synchronised = state >= 0 && state != libc::TIME_ERROR && timex.status & libc::STA_UNSYNC == 0;
        // systemd-timesyncd sets `maxerror` to zero while the offset is still to be slewed away.
        let per_milli = if timex.status & libc::STA_NANO == 0 { 1000 } else { 1_000_000 };
        let unslewed = u64::try_from(timex.offset.saturating_abs()).ok()?.div_ceil(per_milli);
        let bound = u64::try_from(timex.maxerror).ok()?.div_ceil(1000);
        synchronised.then_some(bound + unslewed)
    }
}

/// A doubt about the clock, as its `event` entry records it.
#[derive(Clone, Debug, Serialize)]
pub struct Fault {
    pub cause: &'static str,
    pub observed: String,
    pub expected: String,
    /// How many faults the event stands for, of which this is the first.
    pub count: u64,
    #[serde(skip)]
    pub message: String,
}

pub struct Clock {
    source: Arc<dyn Source>,
    require_sync: bool,
    accuracy: u64,
    max_skew: i64,
    last_seen: Option<Sighting>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The wall clock less the boot clock, when it was last believed.
    offset: i64,
    /// The times of the log's last entry and of its latest seal.
    logged: i64,
    sealed: i64,
    /// The latest time that was handed out since the operator last vouched for the clock.
    handed_out: i64,
    /// Whether a seal that is far ahead is passed over.
    disowns_seal: bool,
    has_jumped: bool,
    /// Whether a reading has passed since the log's time was known.
    started: bool,
    /// How far the database server's clock is from ours, if there is one.
    skew: Option<i64>,
    error_bound: Option<u64>,
    asked_kernel: i64,
    settling_since: Option<i64>,
    fault: Option<Fault>,
    /// The first fault that is over but not yet logged.
    unlogged: Option<Fault>,
}

impl State {
    /// No time may be earlier than this.
    fn floor(&self) -> i64 {
        self.logged.max(self.sealed).max(self.handed_out)
    }
}

impl Clock {
    pub fn new(source: Arc<dyn Source>, settings: &Settings, last_seen: Option<Sighting>) -> Self {
        let boot = source.boot();
        let state = State {
            offset: source.wall() - boot,
            error_bound: source.error_bound(),
            asked_kernel: boot,
            ..State::default()
        };
        Self {
            source,
            require_sync: settings.require_sync,
            accuracy: settings.accuracy_ms.into(),
            max_skew: settings.max_skew_ms.into(),
            last_seen,
            state: Mutex::new(state),
        }
    }

    /// The clock for an operator's command, which must work while it is unsynchronised.
    pub fn for_command(settings: &Settings, last_seen: Option<Sighting>) -> Arc<Self> {
        Arc::new(Self::new(Arc::new(System), &Settings { require_sync: false, ..settings.clone() }, last_seen))
    }

    /// The operator vouches for the clock as it is now. A later time that was handed out but never
    /// logged is forgotten: the sequencer refuses any signature that still has it.
    pub fn confirm(&self) {
        let mut state = self.state.lock();
        state.offset = self.source.wall() - self.source.boot();
        state.started = true;
        state.handed_out = 0;
    }

    /// For the command that logs the operator's word: a seal that is far ahead does not hold it up.
    pub fn disown_seal(&self) {
        self.state.lock().disowns_seal = true;
    }

    /// Records both clocks in this file for the next start, unless the wall clock is doubted.
    pub fn note(&self, path: &Path) -> anyhow::Result<()> {
        let (boot, wall) = (self.source.boot(), self.source.wall());
        if log::Clock::now(self).is_err() {
            return Ok(());
        }
        Sighting { boot_id: machine::boot_id(), boot, wall }.save(path)
    }

    pub fn error_bound(&self) -> Option<u64> {
        self.state.lock().error_bound
    }

    pub fn is_accurate(&self) -> bool {
        self.error_bound().is_some_and(|bound| bound <= self.accuracy)
    }

    /// Why the clock is not known to be accurate, and what to do. It looks at the machine's
    /// processes and files, so it is for the operator alone.
    pub fn diagnosis(&self) -> String {
        match self.error_bound() {
            None => format!("the kernel calls it unsynchronised, and {}", daemon::cure()),
            Some(bound) => format!(
                "the kernel's bound on its error is {bound} ms, above accuracy_ms = {}, and grows by 1 ms for every 2 s between two updates: check the time daemon, make it poll more often, or raise accuracy_ms",
                self.accuracy
            ),
        }
    }

    pub fn unlogged_fault(&self) -> Option<Fault> {
        self.state.lock().unlogged.clone()
    }

    pub fn fault_is_logged(&self) {
        self.state.lock().unlogged = None;
    }

    /// The time, unless there is a reason to doubt it.
    fn read(&self, state: &mut State) -> Result<i64, Fault> {
        let reading = self.take_reading(state);
        check_jump(state, &reading)?;
        self.check_against_others(state, &reading)?;
        if !state.started {
            sighting::check_start(self.last_seen.as_ref(), state.floor(), &reading)?;
        }
        if self.require_sync && !reading.is_accurate {
            let what = format!(
                "is not synchronised to within {} ms, which require_sync demands: check the time daemon; `pgp-notary doctor` says how",
                self.accuracy
            );
            return Err(reading.fault("unsynchronised", reading.wall, &what));
        }
        if !state.started {
            state.offset = reading.offset();
        }
        Ok(reading.wall.max(state.floor()))
    }

    fn take_reading(&self, state: &mut State) -> Reading {
        let boot_before = self.source.boot();
        let wall = self.source.wall();
        let boot_after = self.source.boot();
        if boot_after - state.asked_kernel >= 1000 {
            state.error_bound = self.source.error_bound();
            state.asked_kernel = boot_after;
        }
        let is_accurate = state.error_bound.is_some_and(|bound| bound <= self.accuracy);
        Reading { boot_before, wall, boot_after, is_accurate }
    }

    /// Compares the clock with the database server's and with the log's time.
    fn check_against_others(&self, state: &State, reading: &Reading) -> Result<(), Fault> {
        if let Some(skew) = state.skew
            && skew.abs() > self.max_skew
        {
            let what =
                format!("is {:+} ms from the database server's, which the other nodes agree with: correct it", -skew);
            return Err(reading.fault("skew", reading.wall + skew, &what));
        }
        // Two nodes can be off in opposite directions.
        let tolerance = if state.skew.is_some() { TOLERANCE_MILLIS + 2 * self.max_skew } else { TOLERANCE_MILLIS };
        if state.floor() - reading.wall > tolerance {
            let cure = if state.logged - reading.wall > FAR_AHEAD_MILLIS {
                "correct it. If it is right, the log is dated ahead: wait, or start a successor log with `pgp-notary init --succeed`"
            } else if state.floor() - reading.wall > FAR_AHEAD_MILLIS {
                CURE
            } else {
                "correct it, or wait"
            };
            let what = format!("is behind the log, whose time is {}: {cure}", show(state.floor()));
            return Err(reading.fault("behind-log", state.floor(), &what));
        }
        Ok(())
    }
}

/// One look at the clocks. The boot clock is read on both sides, so that a stall in between is
/// no jump.
struct Reading {
    boot_before: i64,
    wall: i64,
    boot_after: i64,
    is_accurate: bool,
}

impl Reading {
    fn offset(&self) -> i64 {
        self.wall - self.boot_after
    }

    fn fault(&self, cause: &'static str, expected: i64, what: &str) -> Fault {
        let observed = show(self.wall);
        Fault {
            cause,
            count: 1,
            expected: show(expected),
            message: format!("the clock shows {observed} and {what}"),
            observed,
        }
    }
}

/// Compares the wall clock with the boot clock.
fn check_jump(state: &mut State, reading: &Reading) -> Result<(), Fault> {
    let jump = beyond(reading.wall - state.offset, reading.boot_before, reading.boot_after);
    let has_jumped = jump.abs() > if state.has_jumped { JUMP_OVER_MILLIS } else { JUMP_MILLIS };
    state.has_jumped = has_jumped;
    let mut has_settled = false;
    if has_jumped && jump.abs() <= SMALL_STEP_MILLIS && reading.is_accurate {
        let since = *state.settling_since.get_or_insert(reading.boot_after);
        has_settled = reading.boot_after - since >= SETTLING_MILLIS;
    } else {
        state.settling_since = None;
    }
    // Until something is signed, a synchronised clock is better than the one at start-up.
    if has_settled || (!state.started && reading.is_accurate) {
        state.offset = reading.offset();
    } else if !has_jumped && reading.is_accurate {
        // A daemon's small steps must not add up to a jump.
        state.offset += jump;
    } else if has_jumped && state.started {
        return Err(reading.fault("jump", reading.wall - jump, &format!("has jumped by {:+} s: {CURE}", jump / 1000)));
    }
    Ok(())
}

fn show(millis: i64) -> String {
    rfc3339_millis(millis.max(0) as u64)
}

impl log::Clock for Clock {
    /// It never goes back: while the clock is a little behind the log, the log's time stands
    /// until the clock has caught up.
    fn now(&self) -> Result<u64, Doubt> {
        let mut state = self.state.lock();
        match self.read(&mut state) {
            Ok(now) => {
                state.started = state.floor() > 0;
                state.handed_out = now;
                if let Some(fault) = state.fault.take() {
                    state.unlogged.get_or_insert(Fault { count: 0, ..fault }).count += 1;
                }
                Ok(now as u64)
            }
            Err(fault) => {
                let doubt = Doubt(fault.message.clone());
                if state.fault.is_none() {
                    tracing::error!("refusing to sign: {doubt}");
                    METRICS.clock_faults.inc();
                    state.fault = Some(fault);
                }
                Err(doubt)
            }
        }
    }

    fn unchecked(&self) -> u64 {
        self.source.wall() as u64
    }

    fn observe(&self, times: Times) {
        let mut state = self.state.lock();
        state.logged = state.logged.max(times.logged as i64);
        state.sealed = times.sealed as i64;
        if state.disowns_seal && state.sealed - self.source.wall() > FAR_AHEAD_MILLIS {
            state.sealed = 0;
        }
        state.skew = times.database.map(|theirs| beyond(theirs as i64, times.asked as i64, self.source.wall()));
    }
}

/// How far `value` lies outside the two bounds, with its sign.
fn beyond(value: i64, low: i64, high: i64) -> i64 {
    value - value.clamp(low.min(high), high.max(low))
}

#[cfg(test)]
mod tests;
