//! Work on what a client sent, away from the HTTP workers. It ends when the client has gone, or
//! when its processor time is spent.

use super::places::Place;
use super::{Call, Problem};
use rustix::time::{ClockId, clock_gettime};
use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::Duration;

/// How long a request waits for a place.
const PATIENCE: Duration = Duration::from_secs(1);
/// Each earns a second, so that the size alone of an honest input never spends its time.
const BYTES_A_SECOND: u32 = 1 << 20;

thread_local! {
    /// Of the work that this thread is doing, where [`must_stop`] finds it.
    static ALLOWANCE: RefCell<Option<Allowance>> = const { RefCell::new(None) };
}

/// Leave to do one piece of work.
pub struct Work {
    /// Held until the work ends, even if the client has gone.
    _place: Place,
    wanted: Weak<()>,
    seconds: u32,
}

/// The handler keeps it. It is dropped with the handler when the client goes.
pub struct Wanted {
    _alive: Arc<()>,
}

struct Allowance {
    wanted: Weak<()>,
    /// On the thread's processor clock, which stands still while the thread waits.
    ends_at: Duration,
    is_stopped: bool,
}

impl Work {
    pub async fn begin(call: &Call) -> Result<(Self, Wanted), Problem> {
        let place = call.places().parsers.wait(&call.holder(), PATIENCE).await;
        let place = place.map_err(|full| full.problem("verifications and large signature inputs at once"))?;
        let alive = Arc::new(());
        let seconds = call.authority().settings.max_work_seconds.get();
        Ok((Self { _place: place, wanted: Arc::downgrade(&alive), seconds }, Wanted { _alive: alive }))
    }

    /// Does `work` on this thread, for a request of which `received` bytes have come. What stopped
    /// work gives is never passed on: it can be a verdict on a part of the evidence.
    pub fn run<T>(self, received: usize, work: impl FnOnce() -> T) -> Result<T, Problem> {
        let ends_at = processor_time() + Duration::from_secs(self.seconds.into());
        ALLOWANCE.set(Some(Allowance { wanted: self.wanted.clone(), ends_at, is_stopped: false }));
        earn(received);
        let outcome = work();
        if ALLOWANCE.take().is_some_and(|allowance| allowance.is_stopped) {
            return Err(Problem::too_large(format!(
                "the request passes the limit of {} s of processor time (max_work_seconds), and one more for each MiB; \
                 `pgp-notary verify` and `pgp-notary confirm` do this work themselves",
                self.seconds
            )));
        }
        Ok(outcome)
    }
}

/// Gives this thread's work, if it has any, the time for more bytes.
pub fn earn(bytes: usize) {
    ALLOWANCE.with_borrow_mut(|allowance| {
        if let Some(allowance) = allowance {
            allowance.ends_at += Duration::from_secs(bytes as u64) / BYTES_A_SECOND;
        }
    });
}

/// Whether this thread's work, if it has any, must stop.
pub fn must_stop() -> bool {
    ALLOWANCE.with_borrow_mut(|allowance| {
        let Some(allowance) = allowance else { return false };
        if allowance.wanted.strong_count() == 0 || processor_time() > allowance.ends_at {
            allowance.is_stopped = true;
        }
        allowance.is_stopped
    })
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
