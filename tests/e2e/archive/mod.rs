//! Whole folders and checksum lists.

mod advice;
mod apart;
mod library;
mod lists;
mod manual;
mod stamping;
mod verifying;
mod versions;

use crate::*;
use serde_json::Value;

/// A served authority, and the folder `a` with the files `one`, `two` and `sub/three`.
fn archive() -> (Site, Server) {
    let site = Site::new("");
    let server = site.serve("--rate-limit off");
    site.sh("mkdir -p a/sub; echo 1 >a/one; echo 2 >a/two; echo 3 >a/sub/three").ok();
    (site, server)
}

fn stamped() -> (Site, Server) {
    let (site, server) = archive();
    site.run("stamp a").ok();
    (site, server)
}

/// Each line of `verify --json`.
#[track_caller]
fn verdicts(site: &Site, arguments: &str) -> Vec<Value> {
    let outcome = site.run(&format!("verify --json {arguments}"));
    let lines: Vec<Value> = outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for line in &lines {
        assert_eq!(line["valid"], line["state"] == "good", "{line}");
    }
    assert_eq!(outcome.status, i32::from(lines.iter().any(|line| line["state"] != "good")), "{outcome:#?}");
    lines
}

/// Such as "a/one good, a/two changed".
#[track_caller]
fn states(site: &Site, arguments: &str) -> String {
    let state = |line: &Value| format!("{} {}", line["file"].as_str().unwrap(), line["state"].as_str().unwrap());
    verdicts(site, arguments).iter().map(state).collect::<Vec<_>>().join(", ")
}

/// The files below a folder.
fn files_in(site: &Site, folder: &str) -> String {
    site.sh(&format!("cd {folder}; find . -type f -printf '%P\\n' | LC_ALL=C sort | xargs")).ok().trim().into()
}

const ALL_GOOD: &str = "a/one good, a/two good, a/sub/three good";
