//! Today's binary against an RFC 3161 server, with the same kind of key on both sides.

use crate::Target::{AtLeast, AtMost};
use crate::compare::in_turn;
use crate::software::{SECONDS, prepare};
use crate::token::Token;
use crate::wrk::{Run, Work, checked, meanwhile};
use crate::{median_pair, row, serve};
use pgp_notary_tests::{Http, Site};
use std::cell::RefCell;
use std::time::{Duration, Instant};

const CONNECTIONS: u32 = 64;
const HEALTH_PAUSE: Duration = Duration::from_millis(10);

pub struct Key {
    name: &'static str,
    algorithm: &'static str,
    /// What `openssl x509 -text` says of such a key.
    description: &'static str,
    /// Each work, with its name and the least ratio to the peer's rate.
    rows: &'static [(Work, &'static str, f64)],
}

pub const P256: Key = Key {
    name: "P-256",
    algorithm: "p256",
    description: "NIST CURVE: P-256",
    rows: &[
        (Work::Token, "Tokens", 2.0),
        (Work::Timestamp, "Timestamps of 1 KiB", 2.0),
        (Work::Confirmation, "Confirmations", 1.5),
        (Work::Receipt, "Single receipts", 1.5),
    ],
};

/// The mathematics bounds both sides.
pub const RSA_3072: Key = Key {
    name: "RSA-3072",
    algorithm: "rsa3072",
    description: "Public-Key: (3072 bit)",
    rows: &[(Work::Token, "Tokens", 0.9), (Work::Timestamp, "Timestamps of 1 KiB", 0.9)],
};

pub fn peer(url: &str, key: &Key, rounds: usize) {
    let algorithm = format!("--algorithm {}", key.algorithm);
    let site = Site::new(&algorithm);
    Token::get(&Http::new(url), "").keep_signer(&site, "peer.pem", key.description);
    site.add_token_key(&algorithm);
    let server = serve(&site);
    prepare(&site, &server);
    site.write("root.pem", server.get("/v1/rfc3161/root").text(200));
    Token::get(&server, "/v1/rfc3161").keep_signer(&site, "leaf.pem", key.description);

    let mut granted = 0.0;
    for &(work, name, least) in key.rows {
        let waits = RefCell::new(Vec::new());
        let ours = || checked(&site, &server.url, work, CONNECTIONS, SECONDS);
        let measure = |side| match side {
            0 => meanwhile(ours, HEALTH_PAUSE, || waits.borrow_mut().extend(health_waits(&server))),
            _ => checked(&site, url, Work::PeerToken, CONNECTIONS, SECONDS),
        };
        let pairs: Vec<_> = (0..rounds).map(|round| in_turn(round, measure)).collect();
        granted += pairs.iter().map(|[ours, _]| ours.succeeded).sum::<f64>();
        let name = format!("{name} with {}", key.name);
        print_ratios(&name, &pairs, least);
        print_health(&name, waits.into_inner());
    }
    // A rejection has the status 200 too. One of the peer's would only count in its favour.
    let metrics = server.get("/metrics").text(200);
    let mut rejections = metrics.lines().filter(|line| line.starts_with("pgp_notary_rfc3161_rejections_total"));
    assert!(rejections.all(|line| line.ends_with(" 0")), "the server rejected requests");
    server.stop();
    assert!(site.audit()["entries"].as_f64().unwrap() >= granted, "the log has fewer entries than there were replies");
}

/// Asks `/healthz` once. A slow reply also stands for the requests that were due while it was awaited.
fn health_waits(server: &Http) -> impl Iterator<Item = Duration> + use<> {
    let asked = Instant::now();
    server.get("/healthz").text(200);
    std::iter::successors(Some(asked.elapsed()), |wait| wait.checked_sub(HEALTH_PAUSE))
}

fn print_ratios(name: &str, pairs: &[[Run; 2]], least: f64) {
    let [rate, theirs] = median_pair(pairs.iter().map(|runs| runs.map(|run| run.rate)));
    row(&format!("{name} ÷ the peer"), &format!("{rate:.0} and {theirs:.0} a second"), rate / theirs, AtLeast(least));

    let [p99, theirs] = median_pair(pairs.iter().map(|runs| runs.map(|run| run.p99)));
    row(&format!("{name}, p99 ÷ the peer's"), &format!("{p99:.1} and {theirs:.1} ms"), p99 / theirs, AtMost(2.0));
}

fn print_health(name: &str, mut waits: Vec<Duration>) {
    waits.sort();
    let milliseconds = |percent: usize| waits[waits.len() * percent / 100].as_secs_f64() * 1e3;
    let measured = format!("{} samples, median {:.1} ms", waits.len(), milliseconds(50));
    row(&format!("{name}, p99 of `/healthz` meanwhile, in ms"), &measured, milliseconds(99), AtMost(20.0));
}
