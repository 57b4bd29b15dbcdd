//! One version's client, and the other's server.

use super::*;
use serde_json::Value;

/// Runs `job` with the released client and today's server, and then the other way round.
fn across(access: &str, job: fn(&Site, &Server)) {
    for (client, server) in [(Released, Today), (Today, Released)] {
        println!("client: {client:?}, server: {server:?}");
        let site = authority(server, "");
        let server = site.serve(&format!("--access {access}"));
        switch(&site, client);
        job(&site, &server);
    }
}

#[test]
#[ignore = "make compat"]
fn a_receipt_is_got_and_verified_across_versions() {
    across("open", |site, _| {
        site.run("stamp doc pin").ok();
        site.run("stamp admin-pin").ok();
        for file in ["doc", "pin", "admin-pin"] {
            site.run(&format!("verify {file}")).gives(0, "good receipt");
        }
        site.run("verify pin -e doc.tlog-proof").gives(1, "rule mismatch");
    });
}

#[test]
#[ignore = "make compat"]
fn an_upload_is_stamped_and_verified_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary stamp --upload doc; pgp-notary stamp --upload --inline doc").ok();
        site.run("verify doc -e doc.timestamp.asc").gives(0, "good timestamp");
        site.run("verify doc.timestamp.pgp").gives(0, "good timestamp");
        site.run("verify pin -e doc.timestamp.asc").gives(1, "rule mismatch");
    });
}

#[test]
#[ignore = "make compat"]
fn a_signature_is_confirmed_and_verified_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary confirm doc.sig; pgp-notary confirm --embed doc.sig -o embedded").ok();
        site.run("verify doc.sig").gives(0, "good confirmation");
        site.run("verify doc -e embedded --signer alice.asc").gives(0, "the signature existed by");
    });
}

#[test]
#[ignore = "make compat"]
fn lost_evidence_is_found_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary stamp doc -o receipt; pgp-notary stamp --upload pin -o timestamp").ok();
        site.sh("pgp-notary log find doc; cmp doc.tlog-proof receipt").ok();
        site.sh("pgp-notary log find pin; cmp pin.timestamp.asc timestamp").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn every_page_of_the_log_is_exported_across_versions() {
    across("open", |site, server| {
        server.stamp().text(201);
        server.receipts(0..1000).text(201);
        let export = site.run("log export").ok();
        let indexes = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["index"].as_u64());
        assert!(indexes.eq((0..server.size()).map(Some)));
        assert_eq!(site.run("log export --format csv").ok().lines().count() as u64, server.size() + 1);
    });
}

#[test]
#[ignore = "make compat"]
fn a_report_is_got_and_verified_across_versions() {
    across("open", |site, server| {
        server.receipts(0..3).text(201);
        site.run("log report --token-file token -o report").ok();
        site.run("verify report --domain audit-report@pgp-notary.invalid").gives(0, "good additional-data");
        let report: Value = serde_json::from_slice(&site.read("report")).unwrap();
        assert_eq!(report["counts"]["by_kind"]["receipt"], 3);
    });
}

#[test]
#[ignore = "make compat"]
fn a_token_admits_across_versions() {
    across("authenticated", |site, _| {
        site.run("stamp doc").gives(3, "refused (401)");
        site.run("stamp doc --token-file token").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn a_login_starts_and_ends_across_versions() {
    across("authenticated", |site, _| {
        site.run("login --key alice.key").gives(0, "as alice");
        site.sh("pgp-notary stamp doc; pgp-notary logout").ok();
        site.run("stamp pin").gives(3, "refused (401)");
    });
}

#[test]
#[ignore = "make compat"]
fn a_monitor_keeps_its_mirror_from_run_to_run_across_versions() {
    across("open", |site, server| {
        site.run("log monitor --mirror mirror").ok();
        for batch in [301 - server.size(), 3] {
            server.receipts(0..batch).text(201);
            site.run("log monitor --mirror mirror").gives(0, &format!("entries, {batch} more than"));
        }
        assert_mirrored(site, server, &["0/000", "0/001.p/48", "1/000.p/1", "entries/000", "entries/001.p/48"]);
    });
}

#[test]
#[ignore = "make compat"]
fn the_released_monitor_passes_on_a_log_with_tokens_and_their_keys_events() {
    let site = authority(Today, "");
    let first = site.events("token-key-added")[0]["key"].as_str().unwrap().to_string();
    let server = site.serve("");
    for command in ["list", "rotate --algorithm p256", &format!("revoke {first}")] {
        switch(&site, Today);
        site.run(&format!("key {command} --dir d --rfc3161")).ok();
        let index = server.ask_for_token().token().index().unwrap();
        server.get(&format!("/v1/entries/{index}/proof")).text(200);
        switch(&site, Released);
        site.run("log monitor --mirror mirror").gives(0, &format!("{} entries", index + 1));
    }
    assert_mirrored(&site, &server, &[&format!("entries/000.p/{}", server.size())]);
}

#[test]
#[ignore = "make compat"]
fn the_released_binary_takes_witnessed_receipts_checkpoints_and_stores() {
    let site = authority(Released, "");
    site.witnessed_by(&["w1", "w2", "w3"].map(Witness::start), 3);
    switch(&site, Today);
    let server = site.serve("");
    site.run("stamp doc --policy policy").ok();
    assert_eq!(site.text("doc.tlog-proof").matches("\n— w").count(), 6);
    switch(&site, Released);
    site.run("verify doc --cert d/certificate.asc").gives(0, "good receipt");
    site.sh("pgp-notary inspect doc.tlog-proof; pgp-notary log monitor; pgp-notary stamp pin").ok();
    server.stop();
    site.sh("sed -i /^witness_policy/d d/notary.toml").ok();
    site.serve("").stamp().text(201);
    site.audit();
}
