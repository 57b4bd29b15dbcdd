//! The guarded clock, moved with libfaketime.

use crate::*;

fn serve(site: &Site, faked: &str) -> Server {
    Server::start(site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"))
}

fn confirm(site: &Site, faked: &str) -> Outcome {
    site.sh(&format!("{faked} pgp-notary clock confirm --dir d --time $({faked} date -u +%FT%TZ)"))
}

#[test]
fn a_jump_is_refused_and_logged_once_it_is_over() {
    let site = Site::new("");
    let faked = site.fake_clock();
    let server = serve(&site, &faked);
    for (faults, jump) in [(1, "+300d"), (2, "-1h")] {
        server.stamp().text(201);
        site.shift_clock(jump);
        server.stamp().refuses(503, "has jumped");
        server.receipts(0..1).refuses(503, "has jumped");
        assert_eq!((server.metric("clock_ok"), server.metric("clock_faults_total")), (0.0, faults as f64));
        assert_eq!(server.get("/v1/info").json(200)["clock"]["state"], "fault");
        site.shift_clock("+0");
        eventually("the fault is logged", || site.events("clock-fault").len() == faults);
    }
    let last =
        server.get("/v1/info").json(200)["log"]["last_entry"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert!(
        last.as_second() as u64 <= authority::now()
            && site.events("clock-fault")[0]["observed"].as_str() > site.events("clock-fault")[0]["expected"].as_str()
    );

    site.shift_clock("+1d");
    server.await_unready("clock confirm");
    site.sh(&format!("{faked} pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)"))
        .gives(2, "correct the clock");
    confirm(&site, &faked).ok();
    server.await_ready();
    assert_eq!(site.events("clock-confirmed").len(), 1);
    site.audit();
}

#[test]
fn a_start_behind_the_log_or_far_past_it_is_refused() {
    let site = Site::new("--expires never");
    let faked = site.fake_clock();
    // So that the test does not depend on whether this machine's clock is synchronised.
    site.configure("accuracy_ms = 0");
    site.shift_clock("-1h");
    let server = serve(&site, &faked);
    server.stamp().refuses(503, "behind the log");
    site.shift_clock("+0");
    server.await_ready();
    server.stop();

    site.shift_clock("+91d");
    let server = serve(&site, &faked);
    server.stamp().refuses(503, "over 90 days");
    site.sh(&format!("{faked} pgp-notary key extend --dir d")).gives(3, "over 90 days");
    confirm(&site, &faked).ok();
    server.await_ready();
    server.stamp().text(201);
    site.audit();
}

#[test]
fn a_clock_less_than_a_second_behind_the_log_still_signs_and_never_goes_back() {
    let site = Site::new("");
    let faked = site.fake_clock();
    let server = serve(&site, &faked);
    for shift in ["+0", "-0.8", "+0", "-0.8"] {
        site.shift_clock(shift);
        server.stamp().text(201);
        server.receipts(0..1).text(201);
    }
    assert_eq!(site.audit()["entries"], 9);
}

/// As after a reboot, when nothing tells how long the machine was off.
fn reboot(site: &Site) {
    let mut sighting: serde_json::Value = serde_json::from_slice(&site.read("d/clock.json")).unwrap();
    sighting["boot_id"] = "another".into();
    site.write("d/clock.json", sighting.to_string());
}

/// The server's clock is not to depend on whether this machine's is synchronised.
fn unsynchronised() -> (Site, String) {
    let site = Site::new("");
    site.configure("accuracy_ms = 0");
    let faked = site.fake_clock();
    (site, faked)
}

#[test]
fn a_restart_does_not_hide_a_jump() {
    let (site, faked) = unsynchronised();
    serve(&site, &faked).stop();
    for jump in ["+30d", "+1h"] {
        site.shift_clock(jump);
        let server = serve(&site, &faked);
        server.stamp().refuses(503, "without a reboot");
        server.stop();
        site.sh(&format!("{faked} pgp-notary key extend --dir d")).gives(3, "clock confirm");
    }
    site.shift_clock("+0");
    serve(&site, &faked).receipts(0..1).text(201);
    site.audit();
}

#[test]
fn a_machine_that_was_off_for_days_signs_at_once() {
    let (site, faked) = unsynchronised();
    reboot(&site);
    site.shift_clock("+5d");
    serve(&site, &faked).stamp().text(201);
}

#[test]
fn a_log_that_is_dated_far_ahead_names_the_successor_log() {
    let (site, faked) = unsynchronised();
    site.shift_clock("+30d");
    confirm(&site, &faked).ok();
    site.shift_clock("+0");
    serve(&site, &faked).stamp().refuses(503, "init --succeed");
    confirm(&site, &faked).gives(3, "init --succeed");
}

/// With the seal of size 1 an hour ahead.
fn started_fast() -> (Site, String, Server) {
    let (site, faked) = unsynchronised();
    reboot(&site);
    site.shift_clock("+1h");
    let server = serve(&site, &faked);
    assert_eq!(server.get("/v1/info").json(200)["log"]["sealed"], 1);
    (site, faked, server)
}

#[test]
fn a_seal_counts_towards_the_logs_time() {
    let (site, faked, server) = started_fast();
    server.stop();
    site.shift_clock("+0");
    serve(&site, &faked).stamp().refuses(503, "behind the log");
    site.shift_clock("+1h");
    serve(&site, &faked).receipts(0..1).text(201);
    site.sh(&format!("{faked} pgp-notary log audit --dir d --json")).gives(0, r#""entries": 2"#);
}

#[test]
fn a_fast_start_that_is_corrected_and_confirmed_signs_at_once() {
    let (site, faked, server) = started_fast();
    site.shift_clock("+0");
    server.await_unready("clock confirm");
    confirm(&site, &faked).gives(0, "the seal of size 1 is from a clock that ran ahead");
    server.await_ready();
    server.receipts(0..1).text(201);
    site.run(&format!("log monitor --server {}", server.url)).ok();
    site.shift_clock("+2h");
    site.sh(&format!("{faked} pgp-notary log audit --dir d")).gives(0, "as the operator has logged");
}

#[test]
fn a_log_with_entries_after_a_seal_from_the_future_goes_on_and_the_audit_names_it() {
    let (site, faked) = unsynchronised();
    let server = serve(&site, &faked);
    server.receipts(0..1).text(201);
    server.stop();
    log::redate_first_seal(&site, authority::now() + 3600);
    serve(&site, &faked).receipts(1..2).text(201);
    let audit = || site.sh(&format!("{faked} pgp-notary log audit --dir d"));
    audit().gives(0, "the seal of size 1 is from a clock that ran ahead");

    site.shift_clock("+2h");
    audit().gives(1, "--seal 1");
    let confirm = format!("{faked} pgp-notary clock confirm --dir d --time $({faked} date -u +%FT%TZ) --seal");
    site.sh(&format!("{confirm} 99")).gives(2, "no seal of size 99");
    site.sh(&format!("{confirm} 1")).ok();
    audit().gives(0, "as the operator has logged");
}

#[test]
fn a_leap_second_costs_no_request_and_no_event() {
    let (site, faked) = unsynchronised();
    let server = serve(&site, &faked);
    server.stamp().text(201);
    site.shift_clock("-1");
    for _ in 0..300 {
        server.stamp().text(201);
    }
    assert_eq!((server.metric("clock_faults_total"), site.events("clock-fault").len()), (0.0, 0));
}

#[test]
fn a_clock_that_comes_and_goes_does_not_fill_the_log() {
    let (site, faked) = unsynchronised();
    let server = serve(&site, &faked);
    for faults in 1..=14 {
        site.shift_clock("+1h");
        server.await_unready("has jumped");
        site.shift_clock("+0");
        server.await_ready();
        eventually("the fault is logged", || server.size() == 1 + faults.min(10));
    }
    server.stop();
    assert_eq!(site.events("clock-fault").len(), 10);
}

#[test]
fn require_sync_turns_the_warning_into_a_refusal() {
    let site = Site::new("");
    site.configure("accuracy_ms = 0");
    let server = site.serve("");
    server.stamp().text(201);
    assert_eq!(server.get("/v1/info").json(200)["clock"]["state"], "unsynchronised");
    assert!(server.stop().contains("not synchronised"));
    site.set("PGP_NOTARY_REQUIRE_SYNC", "true");
    site.serve("").stamp().refuses(503, "require_sync");
}

#[test]
fn a_verifier_may_be_five_minutes_slow() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary stamp --upload doc").ok();
    let verify = format!("{} pgp-notary verify doc", site.fake_clock());
    site.shift_clock("-290");
    let verdict = site.sh(&format!("{verify} --json")).json();
    let valid: Vec<_> = verdict["results"].as_array().unwrap().iter().map(|result| &result["valid"]).collect();
    assert_eq!(valid, [true, true], "{verdict}");
    site.shift_clock("-10m");
    site.sh(&verify).gives(1, "in the future");
    site.shift_clock("+30y");
    site.sh(&verify).ok();
}

/// Makes the kernel say this of its clock, to the commands that are run with the result.
fn imitate_kernel(site: &Site, state: &str) -> String {
    site.write("kernel.new", state);
    std::fs::rename(site.path("kernel.new"), site.path("kernel")).unwrap();
    format!("env LD_PRELOAD={} KERNEL_CLOCK={}", library("kernel_clock").display(), site.path("kernel").display())
}

#[test]
fn a_healthy_daemon_is_never_refused_and_the_stated_accuracy_holds() {
    let site = Site::new("");
    site.configure("require_sync = true");
    // systemd-timesyncd just before its next poll, after one rejected sample.
    let server = serve(&site, &imitate_kernel(&site, "2048 0"));
    server.stamp().text(201);
    assert_eq!(server.get("/v1/info").json(200)["clock"]["accuracy_ms"], 10_000);
    for (beyond, within) in [("10001 0", "10000 0"), ("9800 -300", "9600 -300"), ("unsynchronised", "0 0")] {
        imitate_kernel(&site, beyond);
        server.await_unready("require_sync");
        imitate_kernel(&site, within);
        server.await_ready();
    }
}

#[test]
fn doctor_names_the_line_that_makes_a_daemon_tell_the_kernel() {
    let site = Site::new("");
    let kernel = imitate_kernel(&site, "unsynchronised");
    let cases = [
        ("chronyd", "chrony/chrony.conf", "pool a\n#rtcsync", "add the line `rtcsync` to /etc/chrony/chrony.conf,"),
        ("chronyd", "chrony.conf", "rtcfile /x", "`rtcsync` to /etc/chrony.conf in place of `rtcfile`"),
        ("chronyd", "chrony.conf", " RTCsync\r", "chronyc tracking"),
        ("ntpd", "ntp.conf", "disable monitor kernel", "`enable kernel` in place of `disable kernel` in /etc/ntp.conf"),
        ("ntpd", "ntp.conf", "disable monitor # kernel", "ntpq -p"),
        ("systemd-timesyncd", "adjtime", "0 0 0\n0\nLOCAL", "timedatectl set-local-rtc 0"),
        ("systemd-timesyncd", "adjtime", "0 0 0\n0\nUTC", "`NTP=`"),
        ("other", "adjtime", "", "no time daemon"),
    ];
    for (daemon, file, text, cure) in cases {
        site.write("configuration", text);
        // A shell under the daemon's name is the only other process in the namespace.
        let script = format!(
            "mount -t tmpfs none /etc; mkdir /etc/chrony; cp configuration /etc/{file}; {kernel} pgp-notary doctor --dir d; exit $?"
        );
        site.sh(&format!("ln -sf /bin/sh {daemon}; unshare -Urmpf --mount-proc ./{daemon} -ec '{script}'"))
            .gives(0, cure);
    }
    let kernel = imitate_kernel(&site, "12000 0");
    site.sh(&format!("{kernel} pgp-notary doctor --dir d")).gives(0, "12000 ms, above accuracy_ms = 10000");
}
