//! Today's binary against an RFC 3161 server, and against another build of itself.

use crate::Target::{AtLeast, AtMost};
use crate::software::{ROUNDS, SECONDS, SINGLE_REQUESTS, prepare};
use crate::wrk::{Work, checked};
use crate::{median_pair, row, serve};
use pgp_notary_tests::{Http, Site, binary};
use std::path::Path;

/// So many rounds share two servers. One process can be lucky for life, and a log grows.
const ROUNDS_IN_A_BLOCK: usize = 12;

/// Measures sides 0 and 1. They take turns to go first, since a run leaves work for the next.
fn in_turn<T>(round: usize, measure: impl Fn(usize) -> T) -> [T; 2] {
    if round.is_multiple_of(2) {
        return [measure(0), measure(1)];
    }
    let second = measure(1);
    [measure(0), second]
}

/// The peer must really grant the request that wrk sends.
fn check_peer(url: &str) {
    let request = [&hex::decode("30360201013031300d060960864801650304020105000420").unwrap()[..], &[7; 32]].concat();
    let reply = Http::new(url).with("Content-Type", "application/timestamp-query").post("", request).body;
    assert!(
        reply[..12].windows(5).any(|status| status == [0x30, 3, 2, 1, 0])
            && reply.windows(32).any(|run| run == [7; 32]),
        "the peer grants no timestamp"
    );
    let ecdsa = [0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x04, 0x03];
    assert!(
        reply.windows(ecdsa.len()).any(|run| run == ecdsa),
        "the peer does not sign with ECDSA: give it a P-256 key"
    );
}

/// RFC 3161 servers sign with P-256, so here we do too.
pub fn peer(url: &str) {
    check_peer(url);
    let site = Site::new("--algorithm p256");
    let server = serve(&site);
    prepare(&site, &server);
    for (work, name) in SINGLE_REQUESTS {
        let sides = [(server.url.as_str(), work), (url, Work::Peer)];
        let measure = |side: usize| checked(&site, sides[side].0, sides[side].1, 64, SECONDS);
        let rounds: Vec<_> = (0..ROUNDS).map(|round| in_turn(round, measure)).collect();

        let [rate, theirs] = median_pair(rounds.iter().map(|runs| runs.map(|run| run.rate)));
        let measured = format!("{rate:.0} and {theirs:.0} a second");
        row(&format!("{name} with P-256 ÷ the peer"), &measured, rate / theirs, AtLeast(1.5));

        let [p99, theirs] = median_pair(rounds.iter().map(|runs| runs.map(|run| run.p99)));
        let measured = format!("{p99:.1} and {theirs:.1} ms");
        row(&format!("{name} with P-256, p99 ÷ the peer's"), &measured, p99 / theirs, AtMost(2.0));
    }
    server.stop();
    site.audit();
}

/// Many rounds of a second each, since a machine's speed drifts less within a short round.
pub fn baseline(other: &Path, rounds: usize) {
    let binaries = [&binary("pgp-notary"), other];
    for (work, connections, name, unit, each) in [
        (Work::Timestamp, 64, "Timestamps of 1 KiB", "timestamps", 1.0),
        (Work::Bulk, 8, "Bulk receipts", "digests", 1000.0),
    ] {
        let mut pairs = Vec::new();
        for (number, first) in (0..rounds).step_by(ROUNDS_IN_A_BLOCK).enumerate() {
            pairs.extend(block(binaries, number, ROUNDS_IN_A_BLOCK.min(rounds - first), work, connections));
        }
        let mut ratios: Vec<_> = pairs.iter().map(|[today, other]| today / other).collect();
        ratios.sort_by(f64::total_cmp);
        let [today, other] = median_pair(pairs).map(|rate| rate * each);
        let measured = format!("{today:.0} and {other:.0} {unit} a second; {}", spread(&ratios));
        row(&format!("{name} ÷ the baseline"), &measured, today / other, AtLeast(0.95));
    }
}

/// Pairs of rates from two new authorities, each made, served and audited by its own binary.
fn block(binaries: [&Path; 2], number: usize, rounds: usize, work: Work, connections: u32) -> Vec<[f64; 2]> {
    let sides = in_turn(number, |side| {
        let site = Site::empty();
        site.use_binary(binaries[side]);
        site.init("").ok();
        (serve(&site), site)
    });
    let measure = |side: usize| {
        let (server, site) = &sides[side];
        checked(site, &server.url, work, connections, 1).rate
    };
    // The first round only warms them up.
    in_turn(number, measure);
    let pairs = (1..=rounds).map(|round| in_turn(number + round, measure)).collect();
    for (server, site) in sides {
        server.stop();
        site.audit();
    }
    pairs
}

/// The quartiles of sorted ratios, and the sign test's 95% interval for their median.
fn spread(ratios: &[f64]) -> String {
    let count = ratios.len();
    let without = |ends: usize| format!("{:.3} to {:.3}", ratios[ends], ratios[count - 1 - ends]);
    let quartiles = format!("{count} rounds, half of them from {}", without(count / 4));
    // The rank of the lower bound, by the normal approximation of the binomial distribution.
    let rank = ((count + 1) as f64 / 2.0 - 0.98 * (count as f64).sqrt()) as usize;
    if rank == 0 {
        return quartiles;
    }
    format!("{quartiles}; the median is {} with 95% confidence", without(rank - 1))
}
