//! The benchmarks: `bench [--peer URL] [--peer-rsa URL] [--baseline BINARY] [--rounds N] [PART…]`. Every
//! target but that of `/healthz` under load is a ratio within one run, or a size.
//!
//! The parts are `rates`, `files`, `archive`, `scale`, `pressure`, `witnesses`, `card` and `cluster`, and with their options
//! `peer` and `baseline`. The default is all.

#![allow(clippy::print_stdout, reason = "the table is its output")]
#![allow(clippy::too_many_lines, reason = "a part reads in the order of its rows")]

mod archive;
mod compare;
mod hardware;
mod peer;
mod scale;
mod software;
mod token;
mod witnesses;
mod wrk;

use pgp_notary_tests::{Server, Site};
use std::path::Path;
use std::time::Instant;

/// Measures, and prints its rows.
type Part = Box<dyn Fn()>;

pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

/// Prints one row of the table.
pub fn row(what: &str, measured: &str, value: f64, target: Target) {
    let (target, holds) = match target {
        Target::AtLeast(least) => (format!("≥ {least}"), value >= least),
        Target::AtMost(most) => (format!("≤ {most}"), value <= most),
        Target::None => (String::new(), true),
    };
    let value = if value >= 100.0 { format!("{value:.0}") } else { format!("{value:.2}") };
    println!("| {what} | {measured} | {value} | {target}{} |", if holds { "" } else { " **missed**" });
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Of pairs that were each measured side by side, the one with the median ratio. A machine's speed
/// drifts, so figures from different rounds must not be divided.
pub fn median_pair(pairs: impl IntoIterator<Item = [f64; 2]>) -> [f64; 2] {
    let mut pairs: Vec<_> = pairs.into_iter().collect();
    pairs.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    pairs[pairs.len() / 2]
}

/// The median time of some runs, in seconds.
pub fn timed(runs: usize, mut work: impl FnMut()) -> f64 {
    median((0..runs).map(|_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    }))
}

/// A command's median seconds, and its peak memory in MB.
pub fn measure(site: &Site, runs: usize, command: &str) -> (f64, f64) {
    let seconds = timed(runs, || _ = site.sh(&format!("/usr/bin/time -f %M -o peak {command} >/dev/null")).ok());
    (seconds, site.text("peak").trim().parse::<f64>().unwrap() * 1024.0 / 1e6)
}

pub fn megabytes(server: &Server, name: &str) -> f64 {
    server.memory(name) as f64 / 1e6
}

/// A server with the default settings, except that it has no rate limit.
pub fn serve(site: &Site) -> Server {
    site.serve("--rate-limit off")
}

/// The first line of /proc/stat, up to the time that a virtual machine's host stole.
fn processor_ticks() -> Vec<f64> {
    std::fs::read_to_string("/proc/stat")
        .unwrap()
        .split_whitespace()
        .skip(1)
        .take(8)
        .map(|ticks| ticks.parse().unwrap())
        .collect()
}

/// Takes an option and its value out of the arguments.
fn take_option(arguments: &mut Vec<String>, name: &str) -> Option<String> {
    let at = arguments.iter().position(|word| word == name)?;
    assert!(at + 1 < arguments.len(), "{name} needs a value");
    arguments.remove(at);
    Some(arguments.remove(at))
}

fn is_loopback(url: &str) -> bool {
    let url: ureq::http::Uri = url.parse().expect("a peer is a URL");
    matches!(url.host(), Some("127.0.0.1" | "localhost" | "[::1]"))
}

fn main() {
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments == ["--raw-card"] {
        return hardware::print_raw_rate();
    }
    let mut peers = Vec::new();
    for (option, key) in [("--peer", peer::P256), ("--peer-rsa", peer::RSA_3072)] {
        if let Some(url) = take_option(&mut arguments, option) {
            assert!(is_loopback(&url), "load goes only to loopback");
            peers.push((url, key));
        }
    }
    let baseline = take_option(&mut arguments, "--baseline");
    let rounds = take_option(&mut arguments, "--rounds").map(|text| text.parse().expect("ROUNDS is a number"));
    assert!(rounds.is_none_or(|rounds| (1..=1000).contains(&rounds)), "ROUNDS is from 1 to 1000");
    assert!(baseline.as_ref().is_none_or(|path| Path::new(path).is_file()), "BASELINE names no file");

    let mut parts: Vec<(&str, Part)> = vec![
        ("rates", Box::new(software::rates)),
        ("files", Box::new(software::files)),
        ("archive", Box::new(archive::archive)),
        ("scale", Box::new(scale::scale)),
        ("pressure", Box::new(software::pressure)),
        ("witnesses", Box::new(witnesses::witnesses)),
        ("card", Box::new(hardware::card)),
        ("cluster", Box::new(hardware::cluster)),
    ];
    for (url, key) in peers {
        parts.push(("peer", Box::new(move || peer::peer(&url, &key, rounds.unwrap_or(software::ROUNDS)))));
    }
    if let Some(path) = baseline {
        parts.push(("baseline", Box::new(move || compare::baseline(Path::new(&path), rounds.unwrap_or(48)))));
    }
    for word in &arguments {
        let is_part = parts.iter().any(|(name, _)| name == word);
        assert!(is_part, "there is no part {word}; `peer` needs PEER or PEER_RSA, and `baseline` needs BASELINE");
    }
    println!("| Work | Measured | Result | Target |\n|---|---|---:|---|");
    let before = processor_ticks();
    for (name, part) in parts {
        if arguments.is_empty() || arguments.iter().any(|word| word == name) {
            part();
        }
    }
    let after = processor_ticks();
    let stolen = (after[7] - before[7]) / (after.iter().sum::<f64>() - before.iter().sum::<f64>());
    row("Processor time that the host took away, %", "", stolen * 100.0, Target::None);
}
