//! The commands, the library and the page, against a log that has witnesses.

mod finding;
mod library;
mod monitoring;
mod page;
mod stamping;
mod verifying;

use crate::*;
use std::sync::{Arc, Mutex};
use tsa_core::log::Receipt;

/// A served authority with one witness, and the file `policy` that demands it.
fn witnessed() -> (Site, Server, Witness) {
    let site = Site::new("");
    let (server, witness) = begin_witnessing(&site);
    (site, server, witness)
}

fn begin_witnessing(site: &Site) -> (Server, Witness) {
    let witness = Witness::start("w1");
    site.witnessed_by([&witness], 1);
    let server = site.serve("--rate-limit off");
    await_quorum(&server);
    (server, witness)
}

/// The same after `script` has run against that authority without witnesses. `alice` can sign in it.
fn witnessed_after(script: &str) -> (Site, Server, Witness) {
    let site = Site::with_tokens();
    if script.contains("gpg") {
        site.gpg_key("alice", "sign");
    }
    let server = site.serve("--rate-limit off");
    site.sh(script).ok();
    server.stop();
    let (server, witness) = begin_witnessing(&site);
    (site, server, witness)
}

/// Either of two witnesses is the server's quorum, and the file `policy` demands both.
fn stricter() -> (Site, Server, [Witness; 2]) {
    let (site, witnesses) = (Site::new(""), ["w1", "w2"].map(Witness::start));
    site.witnessed_by(&witnesses, 1);
    write_policy(&site, "policy", &witnesses);
    let server = site.serve("--rate-limit off");
    (site, server, witnesses)
}

/// It demands all of these.
fn write_policy(site: &Site, name: &str, witnesses: &[Witness]) {
    site.write(name, format!("log {}\n{}", site.log_key(), Witness::policy(witnesses, witnesses.len())));
}

fn await_quorum(server: &Http) {
    eventually("the whole log is witnessed", || {
        let log = server.get("/v1/info").json(200)["log"].take();
        log["witnessed"] == log["size"]
    });
}

fn receipt(site: &Site, name: &str) -> Receipt {
    Receipt::parse(&site.read(name)).unwrap()
}

fn is_cosigned(site: &Site, name: &str) -> bool {
    site.text(name).contains("— w1 ")
}

/// Makes the folder `a`, with this many files.
fn folder(site: &Site, files: usize) {
    site.sh(&format!("mkdir -p a; for n in $(seq {files}); do echo $n >a/$n; done")).ok();
}

/// Puts a gateway before the server, which can answer in its place. Gives the method and path of each request.
fn gateway(
    site: &Site,
    server: &Server,
    mut answer: impl FnMut(&Asked, &Http) -> Option<Reply> + Send + 'static,
) -> Arc<Mutex<Vec<String>>> {
    let (http, requests) = (Http::new(&server.url), Arc::<Mutex<Vec<String>>>::default());
    let seen = requests.clone();
    let url = mock(move |asked| {
        seen.lock().unwrap().push(format!("{} {}", asked.method, asked.path));
        answer(&asked, &http).unwrap_or_else(|| asked.pass_to(&http))
    });
    site.set("PGP_NOTARY_SERVER", url);
    requests
}

fn count(requests: &Mutex<Vec<String>>, words: &str) -> usize {
    requests.lock().unwrap().iter().filter(|request| request.contains(words)).count()
}
