//! Which token keys `verify` trusts with no flags.

use super::*;

const PINS: &str = "home/pgp-notary/token-keys";

/// With `doc.tsr`, whose key is pinned.
fn stamped() -> (Site, Server) {
    let site = authority();
    let server = site.serve("");
    site.run("stamp --rfc3161 doc").ok();
    (site, server)
}

#[test]
fn pins_count_for_a_token_when_they_count_for_a_receipt() {
    let (site, server) = stamped();
    let stranger = stranger(&site);
    site.run(&format!("stamp --rfc3161 pin --server {}", stranger.url)).ok();
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(2, "several authorities are pinned");
    site.run(&format!("verify doc --server {}", server.url)).ok();
    site.run(&format!("verify doc --server {}", stranger.url)).gives(1, "not among the trusted");
    site.run("verify doc --cert d/certificate.asc").gives(1, "not among the trusted");
    site.sh(&format!("rm home/pgp-notary/pins/*; pgp-notary verify doc --server {}", server.url))
        .gives(2, "no authority");
}

#[test]
fn verify_says_how_to_pin_the_key_of_another_clients_token() {
    let site = authority();
    let server = site.serve("");
    site.write("doc.tsr", reply_for(&site, &server, "doc"));
    site.run("stamp pin").ok();
    site.run("verify doc").gives(1, "`pgp-notary log find --token FILE -o -` pins its token keys");
    site.sh("pgp-notary log find --token doc.tsr -o -; pgp-notary verify doc").gives(0, "existed by");
}

#[test]
fn under_cert_a_token_is_checked_and_nothing_is_pinned() {
    let site = authority();
    let _server = site.serve("");
    site.run("stamp --rfc3161 doc --cert d/certificate.asc").ok();
    site.run("log find --token doc.tsr --cert d/certificate.asc").ok();
    assert!(!site.path("home").exists());
}

#[test]
fn the_certificates_pin_is_the_same_with_and_without_tokens() {
    let site = authority();
    let _server = site.serve("");
    let pins = || site.sh("sha256sum home/pgp-notary/pins/*").ok();
    site.run("stamp doc").ok();
    let before = pins();
    site.run("stamp --rfc3161 doc").ok();
    assert_eq!(pins(), before);
}

#[test]
fn another_certificate_of_the_same_outside_ca_is_not_trusted() {
    let site = Site::new("");
    site.sh("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ca.key -out ca.pem -subj /CN=CA -days 9000 -addext keyUsage=keyCertSign,cRLSign
        printf 'extendedKeyUsage=critical,timeStamping\nkeyUsage=critical,digitalSignature\nsubjectKeyIdentifier=hash\nauthorityKeyIdentifier=keyid\n' >leaf.cnf
        pgp-notary init --dir other --origin other.test --no-rfc3161
        for folder in d other; do
            pgp-notary key add --dir $folder --rfc3161 --algorithm p256 --outside-ca
            pgp-notary key csr --dir $folder | openssl x509 -req -CA ca.pem -CAkey ca.key -days 8000 -extfile leaf.cnf | cat - ca.pem >$folder.pem
            pgp-notary key import-certificate --dir $folder $folder.pem
        done").ok();
    site.write("other.tsr", reply_for(&site, &serve(&site, "other"), "doc"));
    let _server = site.serve("");
    let stamped = site.run("stamp --rfc3161 doc").gives(0, "wrote doc.tsr");
    assert!(!stamped.stderr.contains("warning"), "{stamped:?}");
    site.run("verify doc").ok();
    site.run("verify doc -e other.tsr --cert ca.pem").ok();
    site.run("verify doc -e other.tsr").gives(1, "not among the trusted");
}

#[test]
fn a_revocation_comes_with_any_contact_and_outlasts_a_rollback() {
    let (site, server) = stamped();
    server.stop();
    site.sh("cp -a d copy").ok();
    revoke_token_key(&site);
    let server = site.serve("");
    // Only the event tells of it.
    intercept(&site, &server, |asked| asked.path.ends_with("/crl").then(|| Reply::new(404, "")));
    site.run("log find pin").gives(1, "no good entry");
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(1, "is revoked");

    let _copy = serve(&site, "copy");
    site.run("stamp --rfc3161 pin").gives(1, "is revoked");
    assert!(!site.path("pin.tsr").exists());
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(1, "is revoked");
}

#[test]
fn a_revocation_on_the_crl_alone_outlasts_an_older_crl() {
    let (site, server) = stamped();
    let older = server.get("/v1/rfc3161/crl").body;
    revoke_token_key(&site);
    intercept(&site, &server, |asked| lists_events(asked).then(|| Reply::new(401, "")));
    site.run("stamp pin").ok();
    site.run("verify doc").gives(1, "is revoked");
    intercept(&site, &server, move |asked| match asked.path.as_str() {
        path if path.starts_with("/v1/rfc3161/crl") => Some(Reply::new(200, older.clone())),
        _ => lists_events(asked).then(no_events),
    });
    site.run("stamp admin-pin").ok();
    site.run("verify doc").gives(1, "is revoked");
}

#[test]
fn a_crl_that_the_root_did_not_sign_changes_nothing() {
    let (site, server) = stamped();
    revoke_token_key(&site);
    let mut forged = server.get("/v1/rfc3161/crl").body;
    *forged.last_mut().unwrap() ^= 1;
    intercept(&site, &server, move |asked| match asked.path.as_str() {
        path if path.starts_with("/v1/rfc3161/crl") => Some(Reply::new(200, forged.clone())),
        _ => lists_events(asked).then(no_events),
    });
    site.run("stamp pin").ok();
    site.run("verify doc").ok();
}

#[test]
fn a_failed_update_is_a_warning_to_a_command_that_needs_no_token() {
    let (site, server) = stamped();
    intercept(&site, &server, |asked| lists_events(asked).then(|| Reply::new(500, "")));
    site.run("stamp pin").gives(0, "a revocation of the authority's token keys may have been missed");
}

#[test]
fn a_retired_keys_tokens_stay_good() {
    let (site, _server) = stamped();
    site.run(&format!("key retire --dir d --rfc3161 {}", token_key(&site))).ok();
    site.run("stamp pin").ok();
    site.run("verify doc").gives(0, "existed by");
}

#[test]
fn a_pin_falls_with_the_key_that_sealed_it_until_there_is_a_fresh_proof() {
    let (site, server) = stamped();
    server.stop();
    let sealer = site.keys().remove(0);
    site.sh(&format!("pgp-notary key add --dir d; pgp-notary key revoke --dir d {sealer}")).ok();
    let server = site.serve("");
    intercept(&site, &server, |asked| lists_events(asked).then(no_events));
    site.run("stamp pin").ok();
    site.run("verify doc").gives(1, "not among the trusted");
    site.set("PGP_NOTARY_SERVER", &server.url);
    site.run("stamp admin-pin").ok();
    site.run("verify doc").gives(0, "existed by");
}

#[test]
fn a_successors_keys_join_the_old_logs_which_make_no_new_tokens() {
    let (site, old) = stamped();
    succeed(&site);
    let new = serve(&site, "second");
    site.run("stamp --rfc3161 pin").gives(0, "has begun a new log");
    site.sh("pgp-notary verify doc; pgp-notary verify pin").ok();
    let old_log = Http::clone(&old);
    intercept(&site, &new, move |asked| (asked.path == ROUTE).then(|| asked.pass_to(&old_log)));
    site.run("stamp --rfc3161 admin-pin").gives(1, "no event of the authority's log has the certificate");
}

#[test]
fn a_damaged_pin_suspends_the_token_keys_and_no_receipt() {
    let (site, _server) = stamped();
    site.sh(&format!("pgp-notary stamp pin; for folder in {PINS}/*; do echo spoilt >$folder/0.tlog-proof; done")).ok();
    site.run("verify doc").gives(1, "0.tlog-proof is damaged");
    site.run("verify pin").ok();
    site.sh(&format!("rm {PINS}/*/0.tlog-proof; pgp-notary verify doc")).ok();
}

#[test]
fn a_revocation_under_an_earlier_logs_root_reaches_the_pins() {
    let (site, server) = stamped();
    server.stop();
    succeed(&site);
    revoke_token_key(&site);
    site.run("key crl --dir second --root-key d/rfc3161-root-key.asc --crl d/rfc3161.crl").ok();
    let _server = serve(&site, "second");
    site.run("stamp pin").ok();
    site.run("verify doc").gives(1, "is revoked");
}
