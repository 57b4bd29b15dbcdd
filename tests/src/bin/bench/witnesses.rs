//! An authority with three witnesses on loopback, each the real binary.

use crate::Target::{AtLeast, AtMost};
use crate::compare::{in_turn, spread};
use crate::wrk::{Work, checked};
use crate::{median_pair, row, serve};
use pgp_notary_tests::{Http, Server, Site, eventually, sha256};
use std::time::{Duration, Instant, SystemTime};
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::log::Policy;

/// Two runs of one binary differ by 5% or so, which is all that the target allows, so it takes many.
const BLOCKS: usize = 12;
const ROUNDS_IN_A_BLOCK: usize = 6;
/// So that each run has some rounds of the witnesses in it.
const SECONDS: u32 = 2;
const CLIENTS: usize = 50;
const RECEIPTS_EACH: usize = 20;

struct Authority {
    server: Server,
    site: Site,
    _witnesses: Vec<(Server, Site)>,
}

impl Authority {
    fn new(witnesses: usize) -> Self {
        let site = Site::new("");
        let witnesses = site.witnessed_by_authorities(witnesses);
        Self { server: serve(&site), site, _witnesses: witnesses }
    }

    /// It ends when the witnesses have caught up, so that their work falls in no other's run.
    fn rate(&self, work: Work, connections: u32, seconds: u32) -> f64 {
        let rate = checked(&self.site, &self.server.url, work, connections, seconds).rate;
        eventually("all is sealed and witnessed", || {
            let log = self.server.get("/v1/info").json(200)["log"].take();
            log["size"] == *log.get("witnessed").unwrap_or(&log["sealed"])
        });
        rate
    }
}

pub fn witnesses() {
    for (work, connections, name, unit, each) in [
        (Work::Timestamp, 64, "Timestamps of 1 KiB", "timestamps", 1.0),
        (Work::Bulk, 8, "Bulk receipts", "digests", 1000.0),
    ] {
        let mut pairs = Vec::new();
        for block in 0..BLOCKS {
            let sides = in_turn(block, |side| Authority::new([3, 0][side]));
            let measure = |side: usize| sides[side].rate(work, connections, SECONDS) * each;
            // The first round only warms them up.
            in_turn(block, measure);
            pairs.extend((1..=ROUNDS_IN_A_BLOCK).map(|round| in_turn(block + round, measure)));
        }
        let mut ratios: Vec<_> = pairs.iter().map(|[with, without]| with / without).collect();
        ratios.sort_by(f64::total_cmp);
        let [with, without] = median_pair(pairs);
        let measured = format!("{with:.0} and {without:.0} {unit} a second; {}", spread(&ratios));
        row(&format!("{name}, three witnesses ÷ none"), &measured, with / without, AtLeast(0.95));
    }

    let authority = Authority::new(3);
    latency(&authority, "A witnessed receipt, p99 in s");
    std::thread::scope(|scope| {
        scope.spawn(|| authority.rate(Work::Timestamp, 64, 25));
        latency(&authority, "The same under a full load of timestamps");
    });
}

/// Each receipt must verify under a policy that needs all three witnesses.
fn latency(authority: &Authority, name: &str) {
    let answers: Vec<_> = std::thread::scope(|scope| {
        let client = || {
            let http = Http::new(&authority.server.url);
            (0..RECEIPTS_EACH).map(|_| witnessed_receipt(&http)).collect::<Vec<_>>()
        };
        let clients: Vec<_> = (0..CLIENTS).map(|_| scope.spawn(client)).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    let mut verifier = Verifier::new(Default::default(), tsa_core::time::seconds(SystemTime::now()));
    verifier.policy = Some(Policy::parse(&authority.site.read("policy")).unwrap());
    let (batch, mut seconds) = (verifier.batch(), Vec::new());
    for (took, document, receipt) in answers {
        assert!(batch.verify(document.as_bytes(), &[Evidence::read("", receipt.into()).unwrap()]).unwrap().valid);
        seconds.push(took);
    }
    seconds.sort_by(f64::total_cmp);
    let count = seconds.len();
    let measured = format!("{count} receipts, median {:.2} s, longest {:.2} s", seconds[count / 2], seconds[count - 1]);
    row(name, &measured, seconds[count * 99 / 100], AtMost(1.5));
}

/// Its seconds, its document and its text. The pause makes it come at any moment of a round.
fn witnessed_receipt(http: &Http) -> (f64, String, String) {
    std::thread::sleep(Duration::from_millis(fastrand::u64(..1000)));
    let (document, started) = (fastrand::u128(..).to_string(), Instant::now());
    let receipt =
        http.post("/v1/receipts?witnessed=true", format!(r#"{{"digest":"{}"}}"#, sha256(&document))).text(201);
    (started.elapsed().as_secs_f64(), document, receipt)
}
