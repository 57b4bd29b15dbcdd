//! Crashes and a failing disk. `log/tests.rs` in the binary fails each store operation in turn.

use crate::*;
use std::time::Duration;

/// `disturb` runs under load before each kill, with the kill's number.
fn kill_under_load(site: &Site, times: u32, seed: u64, disturb: impl Fn(u32, &Server)) {
    let (mut random, mut acknowledged) = (fastrand::Rng::with_seed(seed), Acknowledged::default());
    site.add_token_key("--algorithm p256");
    for number in 0..times {
        site.await_free_card();
        let server = site.serve("--rate-limit off");
        let load = Load::with_tokens(&server.url, 9, acknowledged);
        load.await_more(1);
        load.await_tokens(1);
        disturb(number, &server);
        std::thread::sleep(Duration::from_micros(random.u64(..150_000)));
        drop(server);
        acknowledged = load.finish();
    }
    site.await_free_card();
    acknowledged.assert_kept(&site.serve("--rate-limit off"));
    println!(
        "{times} kills with seed {seed}: {} entries, {} of them tokens', and {} checkpoints kept; {}",
        acknowledged.entries.len(),
        acknowledged.tokens.len(),
        acknowledged.checkpoints.len(),
        site.audit()
    );
}

/// Of each `period` kills, one comes with a crash of PostgreSQL, one with a pulled card, and one with a crash of pcscd.
fn kill_on_card_and_postgres(times: u32, period: u32, seed: u64) {
    let (cards, database) = (Cards::new(1), Postgres::start());
    let site = Site::on_card(&cards, &format!("--database {}", database.url()));
    site.sh("sed -i /^signatures_per_hour/d d/notary.toml").ok();
    site.configure("signatures_per_hour = 10000000");
    kill_under_load(&site, times, seed, |number, server| {
        let (file, cause) = match number % period {
            0 => return database.control(&["restart", "--mode=immediate"]),
            1 => ("0/pulled", "not present"),
            2 => ("stopped", "cannot reach pcscd"),
            _ => return,
        };
        cards.set(file, "");
        server.await_unready(cause);
        cards.clear(file);
    });
    assert!(site.events("counter-gap").iter().all(|gap| gap["halted"] == false));
}

#[test]
fn sigkill_loses_nothing_that_was_acknowledged() {
    kill_under_load(&Site::new(""), 10, 1, |_, _| {});
    kill_on_card_and_postgres(4, 4, 1);
}

#[test]
#[ignore = "a soak: `make soak`"]
fn soak_sigkill() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u32>().unwrap());
    let (kills, seed) = (number("KILLS", 250).max(2), number("SEED", 1).into());
    kill_under_load(&Site::new(""), kills - kills / 2, seed, |_, _| {});
    kill_on_card_and_postgres(kills / 2, 20, seed);
}

#[test]
fn sighup_does_not_end_the_server() {
    let site = Site::new("");
    let server = site.serve("");
    server.process.signal(rustix::process::Signal::HUP);
    eventually("it is noticed", || server.log().contains("ignoring SIGHUP"));
    server.stamp().text(201);
    server.stop();
}

#[test]
fn a_failing_write_or_fsync_releases_nothing_and_service_resumes() {
    for (calls, error) in [("fsync,fdatasync", "EIO"), ("pwrite64", "ENOSPC"), ("pwrite64", "EIO")] {
        let site = Site::new("");
        let server = site.serve("--rate-limit off");
        let load = Load::start(&server.url, 4, Default::default());
        load.await_more(20);
        traced(&site, &server, &format!("-e trace={calls} -e inject={calls}:error={error}"), || {
            server.await_unready("database failed");
            let size = server.size();
            server.stamp().refuses(503, "database");
            server.receipts(0..1).refuses(503, "database");
            assert_eq!(server.size(), size);
        });
        load.await_more(20);
        drop(server);
        load.finish().assert_kept(&site.serve(""));
        site.audit();
    }
}

/// Runs `work` while strace is attached to the server, and gives the trace too.
fn traced<T>(site: &Site, server: &Server, options: &str, work: impl FnOnce() -> T) -> (T, String) {
    site.write("attached", "");
    let strace = format!("exec strace -f -y -o trace -p {} {options} 2>>attached", server.process.0.id());
    let mut tracer = Process(site.command(&strace).spawn().unwrap());
    eventually("strace is attached", || site.text("attached").contains("attached"));
    let outcome = work();
    tracer.signal(rustix::process::Signal::TERM);
    tracer.0.wait().unwrap();
    (outcome, site.text("trace"))
}

/// A failed write stores nothing. After a failed sync, a crash can leave the commit stored.
#[test]
fn each_write_and_sync_of_a_commit_fails_in_turn() {
    let (site, mut released) = (Site::new(""), Vec::new());
    let receipt = |server: &Server| server.post("/v1/receipts", format!(r#"{{"digest":"{}"}}"#, sha256("x")));
    let mut server = site.serve("");
    for (call, crashes) in [("pwrite64", false), ("pwrite64", true), ("fdatasync", false), ("fdatasync", true)] {
        for nth in 1.. {
            let inject = format!("-P $PWD/d/log.sqlite-wal -e trace={call} -e inject={call}:error=EIO:when={nth}");
            let (reply, trace) = traced(&site, &server, &inject, || receipt(&server));
            if reply.status == 201 {
                assert!(nth > 1 && !trace.contains("INJECTED"), "{trace}");
                released.push(reply);
                break;
            }
            reply.refuses(503, "database failed");
            if crashes {
                drop(server);
                server = site.serve("");
            }
            server.await_ready();
            released.push(receipt(&server));
        }
    }
    for reply in released {
        assert_eq!(server.get(&format!("/v1/entries/{}/proof", reply.index())).text(200), reply.text(201));
    }
    site.audit();
}

#[test]
fn a_reply_waits_for_its_fsync() {
    let site = Site::new("");
    let server = site.serve("");
    let (_, trace) =
        traced(&site, &server, "-e trace=fsync,fdatasync,write,writev,sendto", || server.stamp().text(201));
    assert!(
        trace[..trace.find("201 Created").unwrap()]
            .lines()
            .any(|line| line.contains("sync(") && line.contains("log.sqlite-wal")),
        "{trace}"
    );
}

#[test]
fn a_full_disk_refuses_until_there_is_room() {
    let site = Site::new("");
    let script = "mount -t tmpfs -o size=2m none small; cp -a d/* small; head -c 1200k /dev/zero >small/ballast; exec pgp-notary serve --dir small --listen 127.0.0.1:0 --rate-limit off";
    site.sh("mkdir small").ok();
    let server = Server::start(&site, &format!("unshare -Urm sh -ec '{script}'"));
    let inside = format!("/proc/{}/root{}", server.process.0.id(), site.path("small").display());
    let load = Load::start(&server.url, 4, Default::default());
    eventually("the disk is full", || {
        Some(server.stamp()).is_some_and(|reply| reply.status == 503 && reply.text(503).contains("disk is full"))
    });
    let acknowledged = load.finish();
    acknowledged.assert_kept(&server);
    site.sh(&format!("rm {inside}/ballast")).ok();
    server.receipts(0..1).text(201);
    server.process.signal(rustix::process::Signal::STOP);
    site.sh(&format!("rm -r d; cp -a {inside} d; rm d/*-shm")).ok();
    site.run("log restore --dir d --nothing-missing 'the server was frozen'").ok();
    acknowledged.assert_kept(&site.serve(""));
    site.audit();
}

#[test]
fn a_damaged_newer_or_foreign_database_is_refused_and_untouched() {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..1000).text(201);
    server.stop();
    site.run("init --dir other --origin notary.test --no-rfc3161").ok();
    let cases = [
        ("printf 'not a database' | dd of=c/log.sqlite conv=notrunc", 1, "damaged: c/log.sqlite"),
        ("dd if=/dev/zero of=c/log.sqlite bs=4096 seek=12 count=1 conv=notrunc", 1, "damaged: c/log.sqlite"),
        ("truncate -s 40000 c/log.sqlite", 1, "damaged: c/log.sqlite"),
        (": >c/log.sqlite", 1, "c/log.sqlite is cut off"),
        ("printf '\\0\\0\\0\\2' | dd of=c/log.sqlite bs=1 seek=60 conv=notrunc", 2, "schema version 2, from a newer"),
        ("cp other/log.sqlite c", 2, "not this data folder's own"),
    ];
    for (spoil, status, words) in cases {
        site.sh(&format!("rm -rf c; cp -a d c; {spoil}; cp c/log.sqlite before")).ok();
        site.run("serve --dir c --listen 127.0.0.1:0").gives(status, words);
        assert!(site.read("c/log.sqlite") == site.read("before"), "{spoil}");
    }
    site.sh("rm c/log.sqlite*; pgp-notary serve --dir c").gives(2, "cannot open the log's database");
    site.audit();
}

#[test]
fn a_data_folder_of_format_1_opens_whole() {
    let site = Site::empty();
    site.sh(&format!("tar --no-same-owner -xzf {}", repository("tests/fixtures/folder-1.tar.gz").display())).ok();
    let summary: serde_json::Value = serde_json::from_slice(&site.read("audit.json")).unwrap();
    assert_eq!(site.audit(), summary);
    site.sh("pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)").ok();
    let server = site.serve("--access authenticated");
    site.set("PGP_NOTARY_TOKEN", site.text("token").trim());
    site.sh("pgp-notary log find old -o found; cmp found old.tlog-proof; pgp-notary stamp doc; pgp-notary verify old; pgp-notary key rotate --dir d; pgp-notary log monitor").ok();
    server.stop();
    site.audit();
}
