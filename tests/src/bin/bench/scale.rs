//! A log of ten million entries against one of a million.

use crate::Target::{self, AtLeast, AtMost};
use crate::wrk::{Work, checked};
use crate::{measure, median_pair, megabytes, row, serve, timed};
use pgp_notary_tests::{Site, sha256};
use tsa_core::log::tree::{Frontier, leaf_hash};

struct Figures {
    entries: f64,
    memory: f64,
    bytes: f64,
    /// By digest, by time, and of a proof.
    look_ups: [f64; 3],
    audit: (f64, f64),
}

fn grown(target: u64) -> (Site, Figures) {
    let site = Site::new("");
    let server = serve(&site);
    server.receipts(0..1000).text(201);
    while server.size() + 1_000_000 < target {
        checked(&site, &server.url, Work::Bulk, 8, 1);
    }
    while server.size() < target {
        let size = server.size();
        server.receipts(size..size + 1000).text(201);
    }
    let size = server.size();
    std::thread::sleep(std::time::Duration::from_secs(1));
    server.stop();

    let server = serve(&site);
    let memory = megabytes(&server, "VmRSS");
    let mut times: Vec<_> = (0..101)
        .map(|_| {
            server.get(&format!("/v1/entries/{}", fastrand::u64(..size))).json(200)["time"]
                .as_str()
                .unwrap()
                .to_string()
        })
        .collect();
    let found = |path: String| {
        let reply = server.get(&path).text(200);
        assert!(reply.contains(r#""index":"#) || reply.contains("\nindex "), "{reply}");
    };
    let look_ups = [
        timed(101, || found(format!("/v1/entries?digest={}", sha256(fastrand::u64(..1000).to_string())))),
        timed(101, || found(format!("/v1/entries?since={}", times.pop().unwrap()))),
        timed(101, || found(format!("/v1/entries/{}/proof", fastrand::u64(..size)))),
    ];
    server.stop();
    let bytes = site.sh("cat d/log.sqlite* | wc -c").ok().trim().parse().unwrap();
    let audit = measure(&site, 3, "pgp-notary log audit --dir d");
    (site, Figures { entries: size as f64, memory, bytes, look_ups, audit })
}

pub fn scale() {
    let [(small_site, small), (large_site, large)] = [1_000_000, 10_000_000].map(grown);
    let both = |unit, figure: fn(&Figures) -> f64| {
        (format!("{:.1} and {:.1} {unit}", figure(&large), figure(&small)), figure(&large) / figure(&small))
    };
    let compare = |what: &str, (measured, ratio): (String, f64)| {
        row(&format!("{what}, 10 million ÷ 1 million"), &measured, ratio, AtMost(1.25))
    };

    let start_up = |site| {
        let mut server = None;
        let seconds = timed(1, || server = Some(serve(site)));
        server.unwrap().stop();
        seconds * 1e3
    };
    let [start, small_start] = median_pair((0..15).map(|_| [&large_site, &small_site].map(start_up)));

    let servers = [&large_site, &small_site].map(|site| (site, serve(site)));
    let round = |_| servers.each_ref().map(|(site, server)| checked(site, &server.url, Work::Timestamp, 64, 2).rate);
    let [rate, small_rate] = median_pair((0..5).map(round));
    row(
        "Write rate, 10 million ÷ 1 million",
        &format!("{rate:.0} and {small_rate:.0} timestamps a second"),
        rate / small_rate,
        AtLeast(0.85),
    );
    compare("Start-up", (format!("{start:.1} and {small_start:.1} ms"), start / small_start));
    compare("Memory", both("MB", |figures| figures.memory));
    for (at, name) in ["by digest", "by time", "of a proof"].iter().enumerate() {
        row(
            &format!("Look-up {name} at 10 million, ms"),
            &format!("{:.2} ms at 1 million", small.look_ups[at] * 1e3),
            large.look_ups[at] * 1e3,
            AtMost(20.0),
        );
    }
    row(
        "Bytes on disk for a bulk receipt",
        &format!("{:.0} entries", large.entries),
        large.bytes / large.entries,
        AtMost(150.0),
    );
    compare("`log audit`, time an entry", both("ns", |figures| figures.audit.0 / figures.entries * 1e9));
    compare("`log audit`, memory", both("MB", |figures| figures.audit.1));
    let hashing = timed(3, || {
        let mut tree = Frontier::default();
        for index in 0..small.entries as u64 {
            tree.push(leaf_hash(&[index as u8; 43]), |_, _, _| {});
        }
        std::hint::black_box(tree.root());
    });
    row(
        "`log audit` of a million ÷ hashing their tree",
        &format!("{:.2} and {hashing:.2} s", small.audit.0),
        small.audit.0 / hashing,
        AtMost(10.0),
    );

    let [(_, server), _] = servers;
    let added = server.size() as f64 - large.entries;
    server.stop();
    let bytes: f64 = large_site.sh("cat d/log.sqlite* | wc -c").ok().trim().parse().unwrap();
    row("Bytes on disk for a timestamp", &format!("{added:.0} entries"), (bytes - large.bytes) / added, Target::None);
    large_site.audit();
}
