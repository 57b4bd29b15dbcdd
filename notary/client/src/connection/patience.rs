//! How long to go on with a request that no server has taken.

use std::time::{Duration, Instant};

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Whether a failure may pass.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Retry {
    /// Waiting is no cure.
    Never,
    /// Nothing answered. The address may be mistyped, or the server may be starting again.
    IfInvited,
    /// A server or a gateway says to try again, but no sooner than this.
    After(Duration),
}

pub(super) enum Next {
    Wait(Duration),
    /// Nothing said to try again.
    Fail,
    /// The time is too short, and this says so.
    GiveUp(String),
}

pub(super) struct Patience {
    max_wait: Duration,
    started: Instant,
    /// Whether anything has said to try this request again.
    is_invited: bool,
}

impl Patience {
    pub fn new(max_wait: Duration) -> Self {
        Self { max_wait, started: Instant::now(), is_invited: false }
    }

    /// What to do when each server has failed once.
    pub fn after(&mut self, retries: &[Retry]) -> Next {
        self.is_invited |= retries.iter().any(|retry| matches!(retry, Retry::After(_)));
        let Some(asked) = retries.iter().filter_map(|retry| self.earliest(*retry)).min() else { return Next::Fail };

        // In whole seconds, so that the last try is made at the end of the time, and not before.
        let spent = Duration::from_secs(self.started.elapsed().as_secs());
        let left = self.max_wait.saturating_sub(spent);
        let limit = self.max_wait.as_secs();
        if asked > left.max(SHORTEST_PAUSE) {
            return Next::GiveUp(format!(
                "it says to try again in {} s, which is past the end of --max-wait {limit}: try then, or raise that",
                asked.as_secs()
            ));
        }
        if left < SHORTEST_PAUSE {
            return Next::GiveUp(format!("--max-wait {limit} has run out: try again later, or raise that"));
        }
        // The longer a fault has lasted, the less often it is asked about.
        let pause = Duration::from_secs(spent.as_secs() / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        Next::Wait(pause.max(asked).min(left))
    }

    fn earliest(&self, retry: Retry) -> Option<Duration> {
        match retry {
            Retry::After(wait) => Some(wait),
            Retry::IfInvited if self.is_invited => Some(Duration::ZERO),
            Retry::IfInvited | Retry::Never => None,
        }
    }
}
