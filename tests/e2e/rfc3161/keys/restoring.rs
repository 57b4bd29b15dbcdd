//! Where indexes could repeat, the key that signed them does not go on.

use super::*;

#[test]
fn a_restore_on_the_operators_word_retires_the_token_keys() {
    let (site, key) = with_token_key();
    site.run("log restore --dir d --nothing-missing idle").gives(0, &format!("The token key {key} is retired"));
    site.run("doctor --dir d").gives(0, "not destroyed");
    let server = site.serve("");
    assert_eq!(server.get("/v1/rfc3161/ready").status, 503);
    site.run("key retire --dir d --rfc3161").gives(0, "Destroyed");
    site.add_token_key(P256);
    get_token(&site, &server, "token");
    openssl_verify_with_crl(&site, &server, "token").ok();
}

#[test]
fn a_restore_that_is_provably_whole_takes_the_token_keys_from_the_mirror() {
    let site = Site::new("");
    site.run("log backup --dir d backup").ok();
    let first = site.add_token_key(P256);
    let server = site.serve("");
    get_token(&site, &server, "void");
    site.run(&format!("key revoke --dir d --rfc3161 {first}")).ok();
    site.add_token_key(P256);
    site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").ok();
    server.stop();

    site.sh("rm d/log.sqlite*; pgp-notary log restore --dir d backup --from mirror").gives(0, "may be served again");
    assert_eq!(states(&site), ["revoked", "active"]);
    let server = site.serve("");
    get_token(&site, &server, "good");
    eventually("it has the folder's CRL", || server.get("/v1/rfc3161/crl").status == 200);
    openssl_verify_with_crl(&site, &server, "good").ok();
    openssl_verify_with_crl(&site, &server, "void").gives(1, "revoked");
}

#[test]
fn a_successor_can_keep_the_root_but_only_with_its_revocations() {
    let (site, old) = with_token_key();
    site.run(&format!("key revoke --dir d --rfc3161 {old}")).ok();
    site.sh("mv d old").ok();
    let succeed = "--succeed old/certificate.asc --primary-key old/primary-key.asc --old-keys revoke --reason stolen";
    site.run(&format!("init --dir d --origin next --no-rfc3161 {succeed}")).gives(0, "key revoke --rfc3161");
    let root = "--root-key old/rfc3161-root-key.asc";
    site.run(&format!("key add --dir d --rfc3161 {root}")).gives(2, "must not take back a revocation");
    assert_ne!(site.add_token_key(&format!("{P256} {root} --crl old/rfc3161.crl")), old);
    site.run(&format!("key crl --dir d {root}")).gives(0, "1 revoked");
    let server = site.serve("");
    get_token(&site, &server, "token");
    openssl_verify(&site, "token", "old/rfc3161-root.pem").ok();
}
