//! The clock against a source that the tests set.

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

fn started(logged: i64) -> (Arc<Fake>, Clock) {
    started_with(&Settings::default(), logged)
}

fn started_with(settings: &Settings, logged: i64) -> (Arc<Fake>, Clock) {
    let fake = Arc::new(Fake::default());
    let clock = Clock::new(fake.clone(), settings);
    clock.observe(Times { logged: logged as u64, database: None, asked: 0 });
    (fake, clock)
}

#[test]
fn less_than_a_second_behind_the_log_gives_the_logs_time() {
    assert_eq!(started(START + 999).1.now(), Ok(START as u64 + 999));
    assert!(started(START + 1000).1.now().unwrap_err().0.contains("behind the log"));
}

#[test]
fn only_a_small_step_of_a_synchronised_clock_is_believed_in_time() {
    for (step, bound, believed) in [(5000, Some(10), true), (5000, None, false), (3_600_000, Some(10), false)] {
        let (fake, clock) = started(START);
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
    let (fake, clock) = started(START - LONGEST_GAP_MILLIS - 1);
    assert!(clock.now().unwrap_err().0.contains("90 days"));
    fake.set(2000, 2000, Some(50));
    assert!(clock.now().is_ok());
    assert!(started(START - LONGEST_GAP_MILLIS).1.now().is_ok());
}

#[test]
fn require_sync_demands_the_stated_accuracy() {
    let (fake, clock) = started_with(&Settings { require_sync: true, ..Settings::default() }, START);
    for (second, bound, good) in [(1, None, false), (2, Some(10_001), false), (3, Some(10_000), true)] {
        fake.set(second * 1000, second * 1000, bound);
        assert_eq!(clock.now().is_ok(), good);
    }
}

/// Runs the clock through a daemon's updates, each of which sets the kernel's bound to `reset`.
/// The bound grows by 500 parts in a million.
fn never_refuses(reset: u64, seconds_between_updates: i64) {
    let (fake, clock) = started_with(&Settings { require_sync: true, ..Settings::default() }, START);
    for second in 1..3 * seconds_between_updates {
        let age = (second % seconds_between_updates) as u64;
        fake.set(second * 1000, second * 1000, Some(reset + age.div_ceil(2)));
        assert_eq!(clock.now(), Ok((START + second * 1000) as u64));
    }
}

#[test]
fn timesyncd_may_reject_eight_samples_in_a_row() {
    never_refuses(400, 9 * 2048);
}

#[test]
fn ntpd_and_chrony_may_use_one_sample_in_eight_of_a_distant_server() {
    never_refuses(3000, 8 * 1024);
}

#[test]
fn small_steps_add_up_to_a_jump_only_without_a_daemon() {
    for (bound, believed) in [(Some(10), 5), (None, 1)] {
        let (fake, clock) = started(START);
        clock.now().unwrap();
        let is_believed = |step: &i64| {
            fake.set(step * 100_600, step * 100_000, bound);
            clock.now().is_ok()
        };
        assert_eq!((1..=5).filter(is_believed).count(), believed);
    }
}
