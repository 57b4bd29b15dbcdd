//! The RFC 3161 token keys of an added authority.

use super::*;

/// With `doc.tsr`, and the fingerprint of its key.
fn with_token() -> (Site, Notary, String) {
    let site = Site::new("");
    let key = site.add_token_key("--algorithm p256");
    let d = serve(&site, "d");
    site.run(&format!("stamp --rfc3161 doc --server {} --cert d/certificate.asc", d.url)).ok();
    (site, d, key)
}

#[test]
fn a_token_verifies_while_its_authority_is_added() {
    let (site, d, key) = with_token();
    d.add(&site).gives(0, &format!("new token key {key}"));
    site.run("verify doc").gives(0, "existed by");
    notary(&site, "e").add(&site).ok();
    site.run(&format!("trust remove {}", d.fingerprint)).ok();
    site.run("verify doc").gives(1, "not among the trusted");
}

#[test]
fn an_update_brings_the_token_keys_of_a_plain_pin() {
    let (site, d, key) = with_token();
    d.pin(&site).ok();
    site.run("trust update").gives(0, &format!("new token key {key}"));
    site.run("verify doc").gives(0, "existed by");
}

#[test]
fn an_update_brings_a_token_keys_revocation() {
    let (site, d, key) = with_token();
    d.add(&site).ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).ok();
    site.run("trust update").gives(0, &format!("the token key {key} is revoked"));
    site.run("verify doc").gives(1, "is revoked");
    assert_eq!(list(&site)[0]["token_keys"], serde_json::json!([{"fingerprint": key, "revoked": true}]));
}

#[test]
fn an_update_fails_if_the_events_cannot_be_read() {
    let (site, d, _) = with_token();
    let server = Http::clone(&d.server);
    let url = mock(
        move |asked| if asked.path.starts_with("/v1/entries") { Reply::new(500, "") } else { asked.pass_to(&server) },
    );
    d.add_from(&site, &format!("{url} --max-wait 0")).gives(0, "may have been missed");
    site.run("trust update --max-wait 0").gives(3, "may have been missed");
}

#[test]
fn a_log_for_users_only_gives_its_token_keys_to_a_user() {
    let (site, d, key) = with_token();
    d.server.stop();
    site.run("access add --dir d alice --role client --token >token").ok();
    let server = site.serve("--access authenticated");
    site.unset("PGP_NOTARY_SERVER");
    let add = format!("trust add {} --fingerprint {}", server.url, d.fingerprint);
    site.run(&add).gives(0, "only to its users");
    site.run(&format!("{add} --token-file token")).gives(0, &format!("new token key {key}"));
}
