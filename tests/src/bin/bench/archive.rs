//! Folders of many small files, and of a few large ones.

use crate::Target::{AtLeast, AtMost};
use crate::{measure, median, median_pair, row, serve, timed};
use pgp_notary_tests::Site;

const FEW: usize = 20_000;
const MANY: usize = 200_000;
const IN_A_FOLDER: usize = 200;
const ROUNDS: usize = 5;

/// Seconds and peak MB.
type Cost = (f64, f64);

/// Distinct files of 2 KB, on the disk.
fn fill(site: &Site, folder: &str, count: usize) {
    let mut bytes = [0; 2048];
    for number in 0..count {
        let below = format!("{folder}/{}", number / IN_A_FOLDER);
        std::fs::create_dir_all(site.path(&below)).unwrap();
        fastrand::fill(&mut bytes);
        site.write(&format!("{below}/document-{number}.dat"), bytes);
    }
    site.sh("sync").ok();
}

fn seconds(site: &Site, script: &str) -> f64 {
    timed(1, || _ = site.sh(script).ok())
}

/// Of stamping a folder that has no receipt yet, stamping it again, and verifying it.
fn costs(site: &Site, folder: &str) -> [Cost; 3] {
    ["stamp", "stamp", "verify"].map(|command| measure(site, 1, &format!("pgp-notary {command} {folder}")))
}

pub fn archive() {
    let site = Site::new("");
    let server = serve(&site);
    fill(&site, "few", FEW);
    // Nothing is removed between rounds, since ext4 is slow to use an inode again that was just freed.
    let mut rounds = Vec::new();
    for round in 0..ROUNDS {
        let copy = seconds(&site, &format!("cp -r few copy{round}; sync"));
        let hash = seconds(&site, &format!("find copy{round} -type f -exec sha256sum {{}} + >/dev/null"));
        rounds.push((copy, hash, costs(&site, &format!("copy{round}"))));
    }
    let [stamp, copy] = median_pair(rounds.iter().map(|(copy, _, costs)| [costs[0].0, *copy]));
    row("`stamp` of 20,000 files ÷ `cp -r` and `sync`", &both(stamp, copy), stamp / copy, AtMost(3.0));
    for (at, what) in [(1, "`stamp` of them again"), (2, "`verify` of them")] {
        let [ours, hash] = median_pair(rounds.iter().map(|(_, hash, costs)| [costs[at].0, *hash]));
        row(&format!("{what} ÷ `sha256sum`"), &both(ours, hash), ours / hash, AtMost(4.0));
    }

    let first = median(rounds.iter().map(|(_, _, costs)| costs[0].0));
    fill(&site, "many", MANY);
    growth("`stamp`", measure(&site, 1, "pgp-notary stamp many"), first);
    for (command, what) in [("stamp", "`stamp` again"), ("verify", "`verify`")] {
        let [few, many] = ["copy0", "many"].map(|folder| fastest(&site, &format!("pgp-notary {command} {folder}")));
        growth(what, many, few.0);
    }
    large_files(&site);
    server.stop();
    site.audit();
}

/// The fastest time and the largest memory. A host may drop a large folder from its cache, and a
/// run that must read the disk cannot be compared with one that need not.
fn fastest(site: &Site, command: &str) -> Cost {
    let costs = (0..ROUNDS).map(|_| measure(site, 1, command));
    costs.fold((f64::MAX, 0.0), |best, cost| (best.0.min(cost.0), best.1.max(cost.1)))
}

fn growth(what: &str, (many, megabytes): Cost, few: f64) {
    let ratio = many / few / (MANY / FEW) as f64;
    row(&format!("{what}, time a file, 200,000 ÷ 20,000"), &both(many, few), ratio, AtMost(1.5));
    row(&format!("{what} of 200,000 files, peak MB"), "", megabytes, AtMost(150.0));
}

fn large_files(site: &Site) {
    site.sh("mkdir large; for name in 1 2 3 4; do head -c 256M /dev/urandom >large/$name; done; sync").ok();
    for command in ["stamp", "verify"] {
        for tool in ["sha256sum", "openssl dgst -sha256"] {
            let round = |_| {
                if command == "stamp" {
                    site.sh("rm -f large/*.tlog-proof").ok();
                }
                [format!("{tool} large/?"), format!("pgp-notary {command} large")].map(|script| seconds(site, &script))
            };
            let [theirs, ours] = median_pair((0..3).map(round));
            row(
                &format!("`{command}` of 4 × 256 MiB, speed ÷ `{tool}`"),
                &both(ours, theirs),
                theirs / ours,
                AtLeast(1.5),
            );
        }
    }
}

fn both(ours: f64, theirs: f64) -> String {
    format!("{ours:.2} and {theirs:.2} s")
}
