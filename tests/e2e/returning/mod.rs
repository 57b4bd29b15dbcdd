//! A client or a monitor that comes back to a log which has forked, was rolled back or has a successor.

mod client;
mod monitor;
mod successor;

use crate::*;
use std::collections::BTreeMap;
use std::ops::Range;
use tsa_core::certificate::Keyring;
use tsa_core::log::{Leaf, Receipt};

const WARNING: &str = "has forked or was rolled back";
const KNOWN: &str = "home/pgp-notary/checkpoints/*/notary.test.checkpoint";

/// An authority in `d` with one entry, and a copy of it in `copy`.
fn with_copy() -> Site {
    let site = Site::new("");
    site.serve("").stop();
    site.sh("cp -a d copy").ok();
    site
}

/// Serves a folder, and makes that the server of the client commands.
fn serve(site: &Site, folder: &str) -> Server {
    site.serve_at(0, &format!("--dir {folder}"))
}

/// The client has had a checkpoint of 12 entries, and the server is back at one.
fn rolled_back() -> (Site, Server) {
    let site = with_copy();
    let server = serve(&site, "d");
    server.receipts(0..10).text(201);
    site.run("stamp pin").ok();
    server.stop();
    let server = serve(&site, "copy");
    (site, server)
}

fn receipt(site: &Site, name: &str) -> Receipt {
    Receipt::parse(&site.read(name)).unwrap()
}

fn known(site: &Site) -> String {
    site.sh(&format!("cat {KNOWN}")).ok()
}

/// The contents of the files that a command says it kept.
fn proofs(site: &Site, outcome: &Outcome) -> Vec<String> {
    outcome.stderr.lines().filter_map(|line| line.strip_prefix("Kept as proof: ")).map(|path| site.text(path)).collect()
}

#[track_caller]
fn assert_quiet(outcome: Outcome) {
    assert!(outcome.status == 0 && !outcome.stderr.contains("warning"), "{outcome:#?}");
}

/// Every file of a folder with its digest.
fn contents(site: &Site, folder: &str) -> String {
    site.sh(&format!("find {folder} -type f | sort | xargs sha256sum")).ok()
}
