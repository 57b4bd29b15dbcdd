//! A software Ed25519 key and SQLite.

use crate::Target::{self, AtLeast, AtMost};
use crate::wrk::{Work, checked, wrk};
use crate::{measure, median, median_pair, megabytes, row, serve, timed};
use pgp_notary_tests::{Server, Site};
use std::os::unix::fs::FileExt;

pub const ROUNDS: usize = 9;
pub const SECONDS: u32 = 2;
const SINGLE_REQUESTS: [(Work, &str); 3] = [
    (Work::Timestamp, "Timestamps of 1 KiB"),
    (Work::Confirmation, "Confirmations"),
    (Work::Receipt, "Single receipts"),
];

/// Gives the site a binary signature over `doc`.
pub fn prepare(site: &Site, server: &Server) {
    let stamp = server.post("/v1/timestamps", site.read("doc")).body;
    site.write(
        "signature",
        tsa_core::input::read(&stamp[..], &Default::default()).unwrap().signatures().next().unwrap().to_packet(),
    );
}

pub fn rates() {
    let site = Site::new("");
    let server = serve(&site);
    prepare(&site, &server);
    let ours = |work, connections| checked(&site, &server.url, work, connections, SECONDS);
    for (work, name) in SINGLE_REQUESTS {
        let rounds: Vec<_> = (0..ROUNDS).map(|_| (ours(Work::Health, 64), ours(work, 64))).collect();
        let [rate, health] = median_pair(rounds.iter().map(|(health, run)| [run.rate, health.rate]));
        let measured = format!("{rate:.0} and {health:.0} a second");
        row(&format!("{name} ÷ `/healthz`"), &measured, rate / health, AtLeast(0.35));
        row(&format!("{name}, p99 in ms"), "", median(rounds.iter().map(|(_, run)| run.p99)), Target::None);
    }
    let [bulk, health] =
        median_pair((0..ROUNDS).map(|_| [ours(Work::Bulk, 8).rate * 1e3, ours(Work::Health, 64).rate]));
    row(
        "Bulk receipts ÷ `/healthz`",
        &format!("{bulk:.0} digests and {health:.0} a second"),
        bulk / health,
        AtLeast(2.0),
    );

    let file = std::fs::File::create(site.path("d/probe")).unwrap();
    let signature = 1e3 * server.metric("signing_seconds_sum") / server.metric("signing_seconds_count");
    let round = |_| {
        let sync = || file.write_all_at(&[fastrand::u8(..); 4096], 0).and_then(|()| file.sync_all()).unwrap();
        let parts = 1e3 * timed(1000, sync) + ours(Work::Health, 1).median + signature;
        [ours(Work::Timestamp, 1).median, parts]
    };
    let [alone, parts] = median_pair((0..ROUNDS).map(round));
    row(
        "One connection, median ÷ (fsync + round trip + signature)",
        &format!("{alone:.3} and {parts:.3} ms"),
        alone / parts,
        AtMost(2.0),
    );
    server.stop();
    site.audit();
}

pub fn files() {
    let site = Site::new("");
    let server = serve(&site);
    site.sh("head -c 1G /dev/urandom >big; sync big").ok();
    let (openssl, _) = measure(&site, 5, "openssl dgst -sha256 big");
    let (upload, _) =
        measure(&site, 5, "curl -sSf -X POST -T big -o big.timestamp.asc $PGP_NOTARY_SERVER/v1/timestamps");
    let stamp = measure(&site, 5, "pgp-notary stamp big -o -");
    site.run("stamp big").ok();
    let verify = measure(&site, 5, "pgp-notary verify big");
    for (name, (seconds, memory), least) in [
        ("1 GiB upload", (upload, megabytes(&server, "VmHWM")), 0.7),
        ("`stamp` of 1 GiB", stamp, 0.9),
        ("`verify` of 1 GiB", verify, 0.9),
    ] {
        row(
            &format!("{name}, speed ÷ `openssl dgst`"),
            &format!("{seconds:.2} and {openssl:.2} s"),
            openssl / seconds,
            AtLeast(least),
        );
        row(&format!("{name}, peak MB"), "", memory, AtMost(64.0));
    }
}

/// Overload, and a million verifications.
pub fn pressure() {
    let site = Site::new("");
    let server = serve(&site);
    prepare(&site, &server);
    let (mut verified, mut early) = (0.0, None);
    for _ in 0..60 {
        verified += checked(&site, &server.url, Work::Verify, 8, 10).succeeded;
        early.get_or_insert((verified, megabytes(&server, "VmRSS")));
        if verified >= 1e6 {
            break;
        }
    }
    let ((first, before), after) = (early.unwrap(), megabytes(&server, "VmRSS"));
    row(
        "Memory after many verifications ÷ after few",
        &format!("{after:.0} MB after {verified:.0}, {before:.0} MB after {first:.0}"),
        after / before,
        AtMost(1.25),
    );

    // The server works on 32 such requests at once.
    let [normal, flood] = [32, 320].map(|connections| wrk(&site, &server.url, Work::Bulk, connections, 8));
    let measured = format!(
        "{:.0} served, {:.0} refused, median {:.0} ms, p99 {:.0} ms, peak {:.0} MB",
        flood.succeeded,
        flood.refused,
        flood.median,
        flood.p99,
        megabytes(&server, "VmHWM")
    );
    row("Bulk rate at 10 × capacity ÷ at capacity", &measured, flood.rate / normal.rate, Target::None);
    server.stop();
    site.audit();

    let server = site.serve("--rate-limit 6000");
    let flood = wrk(&site, &server.url, Work::Timestamp, 640, 4);
    let measured = format!(
        "{:.0} served, {:.0} refused, peak {:.0} MB",
        flood.succeeded,
        flood.refused,
        megabytes(&server, "VmHWM")
    );
    row("640 connections past the rate limit, p99 in ms", &measured, flood.p99, Target::None);
    site.audit();
}
