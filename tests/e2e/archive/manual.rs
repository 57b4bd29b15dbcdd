//! The three jobs of docs/using.md, run as they are written.

use super::*;

/// The commands under a heading.
fn job(heading: &str) -> String {
    let manual = std::fs::read_to_string(repository("docs/using.md")).unwrap();
    let (_, section) = manual.split_once(&format!("### {heading}\n")).unwrap();
    section.split("```").nth(1).unwrap().strip_prefix("sh\n").unwrap().into()
}

fn authority() -> (Site, Server) {
    let site = Site::new("");
    let server = site.serve("");
    site.unset("PGP_NOTARY_SERVER");
    site.set("ADDRESS", &server.url);
    site.set(
        "FINGERPRINT",
        site.sh("gpg --show-keys --with-colons d/certificate.asc | grep ^fpr | sed -n 1p | cut -d: -f10").ok().trim(),
    );
    (site, server)
}

#[test]
fn a_release_verifies_on_another_machine() {
    let (site, _server) = authority();
    site.gpg_key("alice", "sign");
    site.sh("mkdir release; cp doc release/app.tar").ok();
    site.sh(&job("A release")).gives(0, "2 good");
    site.set("XDG_CONFIG_HOME", site.path("another").display());
    site.sh(&job("Its download, on another machine")).gives(0, "2 good").gives(0, "is signed by alice");
}

#[test]
fn a_nightly_archive_tells_of_changes_and_losses() {
    let (site, _server) = authority();
    let night = job("A nightly archive");
    site.sh("mkdir archive; cp doc pin archive; touch archive/x.tmp").ok();
    site.sh(&night).gives(0, "2 good");
    site.sh(&format!("echo more >>archive/doc\n{night}")).gives(0, "changed: archive/doc");
    site.sh(&format!("rm archive/pin\n{night}")).gives(1, "missing: archive/pin");
}
