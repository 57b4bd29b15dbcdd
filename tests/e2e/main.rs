//! Tests of the real binary. They are one test binary, which keeps the build short.

#![allow(clippy::fn_params_excessive_bools, reason = "a fixture is switched between sound and spoilt")]
#![allow(clippy::print_stdout, reason = "a test says which case it is at")]
#![allow(clippy::too_many_lines, reason = "a test tells one story from top to bottom")]

mod access;
mod archive;
mod authority;
mod card_makes;
mod cards;
mod clock;
mod cluster;
mod compat;
mod corpus;
mod coverage;
mod databases;
mod drill;
mod environment;
mod evidence;
mod faults;
mod home;
mod input;
mod interop;
mod interrupted;
mod keys;
mod layers;
mod library;
mod limits;
mod log;
mod mail;
mod network;
mod packages;
mod pins;
mod restore;
mod returning;
mod revoking;
mod rfc3161;
mod shipping;
mod succession;
mod tokens;
mod trust;
mod witnessed;
mod witnessed_clients;
mod witnessing;

use pgp_notary_tests::*;
use tsa_core::signature::Signature;

fn signatures(bytes: &[u8]) -> Vec<Signature> {
    tsa_core::input::read(bytes, &Default::default()).unwrap().signatures().cloned().collect()
}

/// Bouncy Castle's verdict, such as "good 0x40".
fn bouncy_castle(site: &Site, signature: &str, subject: &str) -> String {
    let libraries = "/usr/share/java/bcpg.jar:/usr/share/java/bcprov.jar:/usr/share/java/bcutil.jar";
    site.sh(&format!(
        "java -cp {libraries} {} d/certificate.asc {signature} {subject}",
        repository("tests/oracles/Check.java").display()
    ))
    .ok()
    .trim()
    .into()
}

/// Gets all three kinds of evidence with curl and with the client, and verifies them offline.
fn main_job(site: &Site, server: Server) {
    site.sh("echo disable-scdaemon >gnupg/gpg-agent.conf").ok();
    site.gpg_key("alice", "sign");
    site.sh("gpg --detach-sign doc; sed 's/t$/T/' doc >other").ok();
    site.sh("curl -sSf --data-binary @doc $PGP_NOTARY_SERVER/v1/timestamps >curl.asc; curl -sSf --data-binary @doc.sig $PGP_NOTARY_SERVER/v1/confirmations >curl-confirmation.asc").ok();
    site.sh("pgp-notary stamp doc; pgp-notary stamp --upload doc; pgp-notary confirm doc.sig").ok();
    server.stop();

    let verdict = site.run("verify doc --cert d/certificate.asc --json").json();
    assert_eq!(verdict["results"].as_array().unwrap().iter().filter(|result| result["valid"] == true).count(), 2);
    for arguments in ["doc -e curl.asc", "doc.sig", "doc.sig -e curl-confirmation.asc"] {
        site.run(&format!("verify {arguments}")).gives(0, "existed by");
    }
    site.run("verify doc --signer alice.asc").gives(0, "the signature existed by");
    for evidence in ["doc.timestamp.asc", "doc.tlog-proof"] {
        site.run(&format!("verify other -e {evidence}")).gives(1, "cryptographic stage");
    }
    site.sh("head -c -1 doc >changed; printf x >>changed; pgp-notary verify changed -e curl.asc")
        .gives(1, "does not match");
    site.sh("gpg --detach-sign other; pgp-notary verify other.sig -e curl-confirmation.asc").gives(1, "does not match");
    site.run("init --dir stranger --origin notary.test --no-rfc3161").ok();
    for file in ["doc", "doc.sig"] {
        site.run(&format!("verify {file} --cert stranger/certificate.asc")).gives(1, "issuer stage");
    }
    for file in
        ["d/certificate.asc", "d/revocation.asc", "doc.timestamp.asc", "doc.tlog-proof", "doc.sig.confirmation.asc"]
    {
        let report = site.run(&format!("inspect {file}")).ok();
        assert!(!report.contains("deprecated") && !report.contains("note:"), "{report}");
    }
    assert_eq!(site.audit()["entries"], 6);
}
