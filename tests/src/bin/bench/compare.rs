//! Today's binary against another build of itself.

use crate::Target::AtLeast;
use crate::wrk::{Work, checked};
use crate::{median_pair, row, serve};
use pgp_notary_tests::{Site, binary};
use std::path::Path;

/// So many rounds share two servers. One process can be lucky for life, and a log grows.
const ROUNDS_IN_A_BLOCK: usize = 12;

/// Measures sides 0 and 1. They take turns to go first, since a run leaves work for the next.
pub fn in_turn<T>(round: usize, measure: impl Fn(usize) -> T) -> [T; 2] {
    if round.is_multiple_of(2) {
        return [measure(0), measure(1)];
    }
    let second = measure(1);
    [measure(0), second]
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
pub fn spread(ratios: &[f64]) -> String {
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
