//! The stored size never goes back, and keys that may have forgotten sign no more.

use super::*;
use rustix::process::Signal;
use std::sync::atomic::{AtomicU64, Ordering};

/// A stopped witness that has cosigned the size 6, with `old.sqlite` and `backup` from the size 3.
fn with_old_copies() -> (Site, OtherLog) {
    let (site, log, server) = witness_at(3);
    server.stop();
    site.sh("cp d/log.sqlite old.sqlite; pgp-notary log backup --dir d backup").ok();
    let server = site.serve("");
    server.post(ROUTE, log.request(3, 6)).text(200);
    server.stop();
    (site, log)
}

#[test]
fn no_kill_loses_a_size_that_was_cosigned() {
    let (site, log, mut server) = witness_at(2);
    let cosigned = AtomicU64::new(2);
    for _ in 0..6 {
        let start = stored_size(&server, &log);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for old in start.. {
                    let Ok(reply) = server.attempt("POST", ROUTE, log.request(old, old + 1).as_bytes()) else { break };
                    reply.text(200);
                    cosigned.store(old + 1, Ordering::SeqCst);
                }
            });
            eventually("it cosigns", || cosigned.load(Ordering::SeqCst) > start + 2);
            server.process.signal(Signal::KILL);
        });
        server.exit_status();
        server = site.serve("");
        assert!(stored_size(&server, &log) >= cosigned.load(Ordering::SeqCst));
    }
}

#[test]
fn a_rollback_under_an_idle_log_halts_the_keys_for_every_log() {
    let (site, log) = with_old_copies();
    site.sh("cp old.sqlite d/log.sqlite").ok();
    let (server, other) = (site.serve(""), OtherLog::new("other.test"));
    add(&site, &other);
    server.post(ROUTE, other.request(0, 1)).refuses(503, "after a rollback");
    server.post(ROUTE, log.fork_at(3).request(3, 7)).refuses(503, "witness key --replace");
    site.run("witness key --dir d").gives(1, "witness key --replace");
    server.stamp().text(201);
}

#[test]
fn new_keys_after_a_rollback_go_on_from_the_size_that_was_cosigned() {
    let (site, log) = with_old_copies();
    site.sh("cp old.sqlite d/log.sqlite").ok();
    let server = site.serve("");
    server.post(ROUTE, log.request(3, 7)).text(503);
    site.run("witness key --dir d --replace").ok();
    assert_eq!(stored_size(&server, &log), 6);
    server.post(ROUTE, log.request(6, 7)).text(200);
}

#[test]
fn a_stranger_does_not_read_the_witnesss_paths() {
    let (site, log) = witness_of_one("");
    site.sh("rm d/witness.key").ok();
    let server = site.serve("");
    server.with("X-Forwarded-For", "192.0.2.1").post(ROUTE, log.request(0, 3)).refuses(503, "log has the cause");
    assert!(server.log().contains("witness.key"));
}

#[test]
fn a_restore_replaces_the_keys_says_so_and_keeps_the_size() {
    let (site, log) = with_old_copies();
    let old = witness_keys(&site);
    site.sh("rm d/log.sqlite*; pgp-notary log restore --dir d backup").gives(0, "witness's keys are replaced");
    assert!(witness_keys(&site).iter().all(|key| !old.contains(key)));
    assert_eq!(list(&site)["logs"][0]["size"], 6);
    cosigned_time(&site, &(log.checkpoint(7) + &site.serve("").post(ROUTE, log.request(6, 7)).text(200)));
}

#[test]
fn a_restore_makes_no_keys_for_an_authority_that_is_no_witness() {
    let site = Site::new("");
    site.run("log restore --dir d --nothing-missing tested").ok();
    assert_eq!(list(&site)["keys"], serde_json::json!([]));
}

#[test]
fn a_restore_that_left_the_keys_halts_them() {
    let (site, log) = witness_of_one("");
    let database = || rusqlite::Connection::open(site.path("d/log.sqlite")).unwrap();
    let keys: String =
        database().query_row("SELECT value FROM state WHERE name = 'witnessing/keys'", [], |row| row.get(0)).unwrap();
    // What a version that knows no witness leaves.
    site.sh("cp d/witness.key .; pgp-notary log restore --dir d --nothing-missing tested; cp witness.key d").ok();
    database().execute("UPDATE state SET value = $1 WHERE name = 'witnessing/keys'", [keys]).unwrap();
    site.serve("").post(ROUTE, log.request(0, 3)).refuses(503, "was restored");
}

#[test]
fn a_folder_that_was_copied_while_served_cosigns_nothing() {
    let (site, log, _server) = witness_at(3);
    site.sh("cp -a d copy; pgp-notary serve --dir copy --listen 127.0.0.1:0").gives(1, "log restore");
    site.serve_at(0, "--dir copy --read-only").post(ROUTE, log.request(3, 5)).refuses(503, "read-only");
    site.run("witness key --dir copy").gives(1, "log restore");
}

#[test]
fn a_read_only_server_only_shows() {
    let (site, log, server) = witness_at(3);
    server.stop();
    let server = site.serve("--read-only");
    server.post(ROUTE, log.request(3, 3)).refuses(503, "read-only");
    cosigned_time(&site, &shown(&server, &log).text(200));
}

#[test]
fn a_lost_or_damaged_file_names_the_way_on() {
    for mishap in ["rm d/witness.key", "echo x >d/witness.key", "truncate -s 9 d/witness-guard/*"] {
        let (site, log, server) = witness_at(3);
        server.stop();
        site.sh(mishap).ok();
        let server = site.serve("");
        server.post(ROUTE, log.request(3, 5)).refuses(503, "witness key --replace");
        site.run("witness list --dir d").gives(0, "witness key --replace");
        site.run("witness key --dir d --replace").ok();
        server.post(ROUTE, log.request(3, 5)).text(200);
    }
}

#[test]
fn nothing_is_signed_while_the_guard_cannot_be_written() {
    let (site, log) = witness_of_one("");
    let server = site.serve("");
    site.sh("ln -s nowhere/at/all d/witness-guard").ok();
    server.post(ROUTE, log.request(0, 3)).refuses(503, "witness-guard");
    shown(&server, &log).text(404);
    site.sh("rm d/witness-guard").ok();
    assert_eq!(stored_size(&server, &log), 3);
    server.post(ROUTE, log.request(3, 3)).text(200);
}

#[test]
fn a_doubted_clock_gives_503_and_moves_nothing() {
    let (site, log) = witness_of_one("");
    let server = Server::start(&site, &format!("{} pgp-notary serve --dir d --listen 127.0.0.1:0", site.fake_clock()));
    server.post(ROUTE, log.request(0, 3)).text(200);
    for jump in ["-1h", "+300d"] {
        site.shift_clock(jump);
        server.post(ROUTE, log.request(3, 5)).refuses(503, "has jumped");
    }
    site.shift_clock("+0");
    assert_eq!(stored_size(&server, &log), 3);
}

#[test]
fn a_clock_behind_the_last_cosignature_is_doubted_though_our_log_is_idle() {
    let (site, log) = witness_of_one("");
    site.serve("").stop();
    let faked = site.fake_clock();
    site.shift_clock("+1h");
    // Without its note of the clock, as after a reboot, a server knows only the log's time.
    site.sh("rm d/clock.json").ok();
    let server = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    server.post(ROUTE, log.request(0, 3)).text(200);
    server.stop();
    site.sh("rm d/clock.json").ok();
    site.serve("").post(ROUTE, log.request(3, 5)).refuses(503, "behind a cosignature");
}
