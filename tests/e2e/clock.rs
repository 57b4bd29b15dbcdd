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
