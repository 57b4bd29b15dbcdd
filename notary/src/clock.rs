//! The clock, and every reason to doubt it. A doubtful clock means a refusal.

use crate::metrics::METRICS;
use crate::settings::Settings;
use parking_lot::Mutex;
use pgp_notary_log::{self as log, Doubt, Times};
use serde::Serialize;
use std::sync::Arc;
use std::time::SystemTime;
use tsa_core::time::rfc3339_millis;

/// How far the clock may move against the boot clock, or be behind a log that one node writes.
const TOLERANCE_MILLIS: i64 = 1000;
/// An unsynchronised start that is later than this after the last entry is taken for a jump.
const LONGEST_GAP_MILLIS: i64 = 90 * 86_400_000;
/// A step up to this size is believed once the kernel has called the clock synchronised for
/// `SETTLING_MILLIS`: time daemons make such steps.
const SMALL_STEP_MILLIS: i64 = 60_000;
const SETTLING_MILLIS: i64 = 10_000;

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
        synchronised.then(|| u64::try_from(timex.maxerror).unwrap_or(u64::MAX).div_ceil(1000))
    }
}

/// A doubt about the clock, as its `event` entry records it.
#[derive(Clone, Debug, Serialize)]
pub struct Fault {
    pub cause: &'static str,
    pub observed: String,
    pub expected: String,
    #[serde(skip)]
    pub message: String,
}

pub struct Clock {
    source: Arc<dyn Source>,
    require_sync: bool,
    accuracy: u64,
    max_skew: i64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The wall clock less the boot clock, when it was last believed.
    offset: i64,
    /// The latest time that was logged or handed out.
    floor: i64,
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

impl Clock {
    pub fn new(source: Arc<dyn Source>, settings: &Settings) -> Self {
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
            state: Mutex::new(state),
        }
    }

    /// The clock for an operator's command, which must work while it is unsynchronised.
    pub fn for_command(settings: &Settings) -> Arc<Self> {
        Arc::new(Self::new(Arc::new(System), &Settings { require_sync: false, ..settings.clone() }))
    }

    /// The operator vouches for the clock as it is now.
    pub fn confirm(&self) {
        let mut state = self.state.lock();
        (state.offset, state.started) = (self.source.wall() - self.source.boot(), true);
    }

    pub fn error_bound(&self) -> Option<u64> {
        self.state.lock().error_bound
    }

    pub fn is_accurate(&self) -> bool {
        self.error_bound().is_some_and(|bound| bound <= self.accuracy)
    }

    pub fn unlogged_fault(&self) -> Option<Fault> {
        self.state.lock().unlogged.clone()
    }

    pub fn fault_is_logged(&self) {
        self.state.lock().unlogged = None;
    }

    fn read(&self, state: &mut State) -> Result<i64, Fault> {
        // The boot clock is read on both sides, so that a stall in between is no jump.
        let (before, wall, after) = (self.source.boot(), self.source.wall(), self.source.boot());
        if after - state.asked_kernel >= 1000 {
            (state.error_bound, state.asked_kernel) = (self.source.error_bound(), after);
        }
        let accurate = state.error_bound.is_some_and(|bound| bound <= self.accuracy);
        let show = |millis: i64| rfc3339_millis(millis.max(0) as u64);
        let fault = |cause, expected: i64, what: String| {
            Err(Fault {
                cause,
                observed: show(wall),
                expected: show(expected),
                message: format!("the clock shows {} and {what}", show(wall)),
            })
        };
        const CURE: &str = "correct it or, if it is right, run `pgp-notary clock confirm`";

        let jump = beyond(wall - state.offset, before, after);
        let settling = jump.abs() > TOLERANCE_MILLIS && jump.abs() <= SMALL_STEP_MILLIS && accurate;
        state.settling_since = settling.then(|| state.settling_since.unwrap_or(after));
        // Until something is signed, a synchronised clock is better than the one at start-up.
        if state.settling_since.is_some_and(|since| after - since >= SETTLING_MILLIS) || !state.started && accurate {
            state.offset = wall - after;
        } else if jump.abs() > TOLERANCE_MILLIS && state.started {
            return fault("jump", wall - jump, format!("has jumped by {:+} s: {CURE}", jump / 1000));
        }
        if let Some(skew) = state.skew.filter(|skew| skew.abs() > self.max_skew) {
            return fault(
                "skew",
                wall + skew,
                format!("is {:+} ms from the database server's, which the other nodes agree with: correct it", -skew),
            );
        }
        // Two nodes can be off in opposite directions.
        if state.floor - wall >= state.skew.map_or(TOLERANCE_MILLIS, |_| TOLERANCE_MILLIS + 2 * self.max_skew) {
            return fault(
                "behind-log",
                state.floor,
                format!("is behind the log, whose time is {}: correct it, or wait", show(state.floor)),
            );
        }
        if !state.started && !accurate && state.floor > 0 && wall - state.floor > LONGEST_GAP_MILLIS {
            return fault(
                "jump",
                state.floor,
                format!(
                    "is unsynchronised and over 90 days past the log's last entry, which looks like a jump: {CURE}"
                ),
            );
        }
        if self.require_sync && !accurate {
            return fault(
                "unsynchronised",
                wall,
                format!(
                    "is not synchronised to within {} ms, which require_sync demands: check the time daemon",
                    self.accuracy
                ),
            );
        }
        if !state.started {
            state.offset = wall - after;
        }
        Ok(wall.max(state.floor))
    }
}

impl log::Clock for Clock {
    /// It never goes back: while the clock is a little behind the log, the log's time stands
    /// until the clock has caught up.
    fn now(&self) -> Result<u64, Doubt> {
        let mut state = self.state.lock();
        match self.read(&mut state) {
            Ok(now) => {
                state.started = state.floor > 0;
                state.floor = now;
                if let Some(fault) = state.fault.take() {
                    state.unlogged.get_or_insert(fault);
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
        state.floor = state.floor.max(times.logged as i64);
        state.skew = times.database.map(|theirs| beyond(theirs as i64, times.asked as i64, self.source.wall()));
    }
}

/// How far `value` lies outside the two bounds, with its sign.
fn beyond(value: i64, low: i64, high: i64) -> i64 {
    value - value.clamp(low.min(high), high.max(low))
}

#[cfg(test)]
mod tests {
    use super::*;
    use pgp_notary_log::Clock as _;

    const START: i64 = 1_800_000_000_000;

    #[derive(Default)]
    struct Fake(Mutex<(i64, i64, Option<u64>)>);

    impl Source for Fake {
        fn wall(&self) -> i64 {
            START + self.0.lock().0
        }
        fn boot(&self) -> i64 {
            self.0.lock().1
        }
        fn error_bound(&self) -> Option<u64> {
            self.0.lock().2
        }
    }

    impl Fake {
        fn set(&self, wall: i64, boot: i64, bound: Option<u64>) {
            *self.0.lock() = (wall, boot, bound);
        }
    }

    fn started(require_sync: bool, logged: i64) -> (Arc<Fake>, Clock) {
        let fake = Arc::new(Fake::default());
        let clock = Clock::new(fake.clone(), &Settings { require_sync, ..Settings::default() });
        clock.observe(Times { logged: logged as u64, database: None, asked: 0 });
        (fake, clock)
    }

    #[test]
    fn less_than_a_second_behind_the_log_gives_the_logs_time() {
        assert_eq!(started(false, START + 999).1.now(), Ok(START as u64 + 999));
        assert!(started(false, START + 1000).1.now().unwrap_err().0.contains("behind the log"));
    }

    #[test]
    fn only_a_small_step_of_a_synchronised_clock_is_believed_in_time() {
        for (step, bound, believed) in [(5000, Some(10), true), (5000, None, false), (3_600_000, Some(10), false)] {
            let (fake, clock) = started(false, START);
            clock.now().unwrap();
            fake.set(1000 + step, 1000, bound);
            assert!(clock.now().unwrap_err().0.contains("jumped"));
            fake.set(12_000 + step, 12_000, bound);
            assert_eq!(clock.now().is_ok(), believed);
            clock.confirm();
            assert!(clock.now().is_ok());
            assert_eq!(clock.unlogged_fault().unwrap().cause, "jump");
        }
    }

    #[test]
    fn a_start_long_after_the_last_entry_needs_a_synchronised_clock() {
        let (fake, clock) = started(false, START - LONGEST_GAP_MILLIS - 1);
        assert!(clock.now().unwrap_err().0.contains("90 days"));
        fake.set(2000, 2000, Some(50));
        assert!(clock.now().is_ok());
        assert!(started(false, START - LONGEST_GAP_MILLIS).1.now().is_ok());
    }

    #[test]
    fn require_sync_demands_the_stated_accuracy() {
        let (fake, clock) = started(true, START);
        for (second, bound, good) in [(1, None, false), (2, Some(1001), false), (3, Some(1000), true)] {
            fake.set(second * 1000, second * 1000, bound);
            assert_eq!(clock.now().is_ok(), good);
        }
    }
}
