//! This authority's own tokens, and `POST /v1/verify`.

use super::pki::*;
use crate::*;
use serde_json::Value;

const UNTIL_2099: &str = "-enddate 20990101000000Z";

/// Gets `doc.tsr`, which holds no certificate.
fn stamp(site: &Site) {
    site.sh("openssl ts -query -data doc | curl -sSf --data-binary @- -H 'Content-Type: application/timestamp-query' \
            $PGP_NOTARY_SERVER/v1/rfc3161 >doc.tsr")
        .ok();
}

fn ask(site: &Site, parts: &str) -> Value {
    site.sh(&format!("curl -sSf {parts} $PGP_NOTARY_SERVER/v1/verify")).json()
}

fn verdict(site: &Site) -> Value {
    ask(site, "-F evidence=@doc.tsr -F document=@doc")
}

#[test]
fn the_server_and_the_command_give_a_token_the_second_of_its_entry() {
    let site = Site::new("");
    site.add_token_key("--algorithm p256");
    let server = site.serve("");
    stamp(&site);
    site.write("chain.pem", server.get("/v1/rfc3161/chain").text(200));
    site.sh("curl -sSf $PGP_NOTARY_SERVER/v1/rfc3161/crl >crl").ok();

    let offline = site.run("verify doc --cert chain.pem --crl crl --json").json();
    assert!(offline["notes"].is_null() && offline["results"][0]["accuracy_ms"] == 11_000, "{offline}");
    assert_eq!(verdict(&site), offline);
    let digest = sha256(site.read("doc"));
    assert_eq!(ask(&site, &format!("-F evidence=@doc.tsr -F digest={digest}")), offline);
    let entry = &server.get(&format!("/v1/entries?digest={digest}")).json(200)["entries"][0];
    assert_eq!(entry["time"].as_str().unwrap()[..19], offline["time"].as_str().unwrap()[..19]);
    assert!(!site.run("inspect chain.pem").ok().contains("note:"));
}

#[test]
fn the_frozen_token_verifies() {
    let folder = repository("tests/vectors/rfc3161");
    let verify = "pgp-notary verify document.txt -e token.tsr --cert root.der --crl crl.pem --json";
    assert_eq!(Site::empty().sh(&format!("cd {}; {verify}", folder.display())).json()["time"], "2026-01-01T00:00:00Z");
}

#[test]
fn the_server_keeps_a_retired_keys_tokens_and_voids_a_revoked_keys() {
    let site = Site::new("");
    let key = site.add_token_key("--algorithm p256");
    let server = site.serve("");
    stamp(&site);
    site.write("chain.pem", server.get("/v1/rfc3161/chain").text(200));
    site.add_token_key("--algorithm p256");
    let offline = "curl -sSf $PGP_NOTARY_SERVER/v1/rfc3161/crl >crl; pgp-notary verify doc --cert chain.pem --crl crl";

    site.run(&format!("key retire --dir d --rfc3161 {key}")).ok();
    assert_eq!(verdict(&site)["valid"], true);
    site.sh(offline).ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).ok();
    assert_refused(&verdict(&site), "key-compromised", "whatever");
    site.sh(offline).gives(1, "keyCompromise");
}

#[test]
fn under_an_outside_ca_the_server_trusts_only_its_own_unrevoked_certificate() {
    let pki = Pki::within(Site::new(""));
    pki.issue_with("root", "root", CA, UNTIL_2099);
    let key = pki.add_token_key("--algorithm p256 --outside-ca");
    pki.write("extensions", TSA);
    pki.sh(&format!(
        "pgp-notary key csr --dir d >own.csr
        INDEX=issued openssl ca -batch -notext -config ca.conf -cert root.pem -keyfile root.key -extfile extensions \
            -startdate 20200101000000Z {UNTIL_2099} -in own.csr -out own.pem
        cat root.pem >>own.pem; pgp-notary key import-certificate --dir d own.pem"
    ))
    .ok();
    let _server = pki.serve("");
    pki.accepts("--cert root.pem");
    assert_refused(&ask(&pki, "-F evidence=@doc.tst -F document=@doc"), "unknown-issuer", "CN=root");

    stamp(&pki);
    assert_eq!(verdict(&pki)["valid"], true);
    pki.run(&format!("key revoke --dir d --rfc3161 {key}")).ok();
    assert_refused(&verdict(&pki), "key-compromised", &key);
}
