//! The clock against a source that the tests set.

use super::sighting::LONGEST_GAP_MILLIS;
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
    started_after(settings, logged, None)
}

fn started_after(settings: &Settings, logged: i64, last_seen: Option<Sighting>) -> (Arc<Fake>, Clock) {
    let fake = Arc::new(Fake::default());
    let clock = Clock::new(fake.clone(), settings, last_seen);
    clock.observe(Times { logged: logged as u64, sealed: 0, database: None, asked: 0 });
    (fake, clock)
}

#[test]
fn up_to_a_second_behind_the_log_gives_the_logs_time() {
    assert_eq!(started(START + 1000).1.now(), Ok(START as u64 + 1000));
    assert!(started(START + 1001).1.now().unwrap_err().0.contains("behind the log"));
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
    let (fake, clock) = started(START - LONGEST_GAP_MILLIS);
    fake.set(0, 120_000, None);
    assert!(clock.now().is_ok());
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
            fake.set(step * 100_700, step * 100_000, bound);
            clock.now().is_ok()
        };
        assert_eq!((1..=5).filter(is_believed).count(), believed);
    }
}

#[test]
fn no_step_is_believed_and_doubted_by_turns() {
    for step in -1300..=-950 {
        let (fake, clock) = started(START);
        clock.now().unwrap();
        let mut verdicts = Vec::new();
        for tick in 5000..5010 {
            fake.set(tick + step + tick % 2, tick, None);
            verdicts.push(clock.now().is_ok());
        }
        verdicts.dedup();
        assert!(verdicts == [true] || (step < -1000 && verdicts.ends_with(&[false]) && verdicts.len() <= 2), "{step}");
    }
}

const DAY: i64 = 86_400_000;

/// Whether a start is believed `days` after the last run. With `boot_id`, that run was at boot time 0.
fn is_believed_after(days: i64, boot_id: Option<String>, uptime: i64, bound: Option<u64>) -> bool {
    let last_seen = Sighting { boot_id, boot: 0, wall: START - days * DAY };
    let (fake, clock) = started_after(&Settings::default(), START - 400 * DAY, Some(last_seen));
    fake.set(0, uptime, bound);
    clock.now().is_ok()
}

#[test]
fn a_restart_without_a_reboot_is_judged_by_the_boot_clock() {
    let believed = |days, uptime, bound| is_believed_after(days, machine::boot_id(), uptime, bound);
    assert!(believed(30, 30 * DAY, None) && believed(200, 200 * DAY, None));
    assert!(!believed(30, DAY, None) && !believed(30, DAY, Some(10)) && !believed(1, 2 * DAY, None));
    assert!(believed(3, DAY, Some(10)), "a virtual machine was paused");
}

#[test]
fn a_machine_that_was_off_waits_at_most_two_minutes_for_its_daemon() {
    let believed = |days, uptime, bound| is_believed_after(days, Some("another".into()), uptime, bound);
    assert!(believed(3, 5000, None) && believed(30, 5000, Some(10)) && believed(30, 120_000, None));
    assert!(!believed(30, 5000, None) && !believed(91, DAY, None) && !believed(-1, DAY, None));
}
