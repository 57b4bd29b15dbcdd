//! `trust`, and which authorities `verify` then believes.

mod add;
mod believing;
mod library;
mod remove;
mod tokens;
mod update;

use crate::*;
use serde_json::Value;
use tsa_core::certificate::Keyring;

/// An authority that runs, and that the home folder does not know.
pub struct Notary {
    pub server: Server,
    pub url: String,
    pub fingerprint: String,
}

/// Makes and serves an authority in `folder`, with a receipt for the file `FOLDER.txt`.
pub fn notary(site: &Site, folder: &str) -> Notary {
    site.run(&format!("init --dir {folder} --origin {folder}.test --no-rfc3161")).ok();
    serve(site, folder)
}

fn serve(site: &Site, folder: &str) -> Notary {
    let server = Server::start(site, &format!("pgp-notary serve --dir {folder} --listen 127.0.0.1:0"));
    let url = server.url.clone();
    site.write(&format!("{folder}.txt"), folder);
    site.run(&format!("stamp {folder}.txt --server {url} --cert {folder}/certificate.asc")).ok();
    Notary { server, url, fingerprint: fingerprint(site, folder) }
}

pub fn fingerprint(site: &Site, folder: &str) -> String {
    let keyring = Keyring::read(&site.read(&format!("{folder}/certificate.asc"))).unwrap();
    keyring.certificates()[0].primary().fingerprint()
}

/// The pin's file that is named after the whole of an address.
pub fn pin_of(url: &str) -> String {
    let name = url.replace('%', "%25").replace(':', "%3A").replace('/', "%2F").replace('@', "%40");
    format!("home/pgp-notary/pins/{name}")
}

/// Revokes the first key of `d`, and gives its fingerprint. `old.asc` is the certificate from
/// before, and `new.asc` has the revocation.
pub fn revoke(site: &Site, notary: &Notary) -> String {
    let key = site.keys().remove(0);
    let old = notary.server.get("/v1/certificate").body;
    site.run(&format!("key revoke --dir d {key}")).ok();
    site.write("old.asc", &old);
    await_change(site, notary, &old);
    key
}

fn await_change(site: &Site, notary: &Notary, old: &[u8]) {
    eventually("the server shows the change", || notary.server.get("/v1/certificate").body != old);
    site.write("new.asc", notary.server.get("/v1/certificate").body);
}

impl Notary {
    pub fn add(&self, site: &Site) -> Outcome {
        self.add_from(site, &self.url)
    }

    pub fn add_from(&self, site: &Site, source: &str) -> Outcome {
        site.run(&format!("trust add {source} --fingerprint {}", self.fingerprint))
    }

    /// Pins it at first contact.
    pub fn pin(&self, site: &Site) -> Outcome {
        site.run(&format!("stamp doc -o - --server {}", self.url))
    }
}

fn list(site: &Site) -> Vec<Value> {
    site.run("trust list --json").json()["authorities"].as_array().unwrap().clone()
}

/// The name and digest of each file in the home folder.
fn stored(site: &Site) -> String {
    site.sh("mkdir -p home; find home -type f -exec sha256sum {} + | sort").ok()
}
