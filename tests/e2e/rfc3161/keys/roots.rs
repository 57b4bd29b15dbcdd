//! One root follows another, and the certificates of the old one still find its CRL.

use super::*;

/// The same as [`openssl_verify_with_crl`], with the CRL that a certificate of `root` points to.
fn openssl_verify_under(site: &Site, server: &Server, file: &str, root: &str) -> Outcome {
    let crl =
        format!("curl -sSf '{}/v1/rfc3161/crl?root={}' | openssl crl -inform der", server.url, root_id(site, root));
    site.sh(&format!("{crl} | cat {root} - >trust; openssl ts -verify -data doc -in {file} -CAfile trust -crl_check"))
}

#[test]
fn a_lost_root_is_replaced_only_when_that_is_asked_for() {
    let (site, _) = with_token_key();
    site.run("key add --dir d --rfc3161 --new-root").gives(2, "move it away first");
    site.sh(&format!("rm d/rfc3161-root-key.asc; cp {ROOT} old-root")).ok();
    site.run("key rotate --dir d --rfc3161").gives(2, "--new-root");
    site.run(&format!("key rotate --dir d --rfc3161 --new-root {P256}")).ok();
    let server = site.serve("");
    get_token(&site, &server, "token");
    openssl_verify_with_crl(&site, &server, "token").ok();
    openssl_verify(&site, "token", "old-root").gives(1, "FAILED");
}

#[test]
fn an_earlier_roots_crl_is_served_renewed_and_added_to() {
    let (site, key) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "old");
    site.sh(&format!("mv d/rfc3161-root-key.asc old-key; cp {ROOT} old-root")).ok();
    site.run(&format!("key rotate --dir d --rfc3161 --new-root {P256}"))
        .gives(0, "not over the key of an earlier root");
    get_token(&site, &server, "new");
    openssl_verify_under(&site, &server, "old", "old-root").ok();
    server.get("/v1/rfc3161/crl?root=00000000").refuses(404, "no CRL of that root");

    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(3, "is not the key of the root");
    site.run("doctor --dir d").gives(0, "does not list").gives(0, "with that earlier root's key");
    site.run("key crl --dir d --root-key old-key").gives(0, "1 revoked");
    openssl_verify_under(&site, &server, "old", "old-root").gives(1, "revoked");
    openssl_verify_under(&site, &server, "new", ROOT).ok();
    let copy = format!("d/rfc3161-{}.crl", root_id(&site, "old-root"));
    site.run(&format!("key revoke --dir d --rfc3161 --root-key old-key {key}")).gives(0, &copy);
    site.sh(&format!("openssl crl -inform der -in {copy} -CAfile old-root -noout -text")).gives(0, "Key Compromise");
}

#[test]
fn an_earlier_root_does_not_come_back() {
    let (site, _) = with_token_key();
    site.sh("mv d/rfc3161-root-key.asc old-key").ok();
    site.add_token_key(&format!("--new-root {P256}"));
    site.sh("mv old-key d/rfc3161-root-key.asc").ok();
    site.run("doctor --dir d").gives(0, "it is not the key of the root in use");
    site.run("key add --dir d --rfc3161 --new-root").gives(2, "move it away first");
}

#[test]
fn a_new_root_whose_first_key_failed_is_used_when_the_command_is_run_again() {
    let (site, _) = with_token_key();
    site.sh("mv d/rfc3161-root-key.asc old-key").ok();
    for _ in 0..2 {
        let failed = site
            .run("key add --dir d --rfc3161 --new-root --pkcs11-module ./absent.so --pkcs11-token t --pin-file pin");
        assert!(failed.stderr.contains("absent.so"), "{}", failed.stderr);
    }
    site.run("doctor --dir d").gives(0, "no token key has that root");
    site.sh("cp d/rfc3161-root-key.asc new-key").ok();
    site.add_token_key(&format!("--new-root {P256}"));
    site.sh("head -n $(wc -l <d/rfc3161-root.pem) new-key | cmp - d/rfc3161-root.pem").ok();
}

#[test]
fn a_successor_serves_the_old_roots_crl_and_takes_up_a_later_one() {
    let (site, key) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "earlier");
    server.stop();
    site.sh("mv d old").ok();
    let succeed = "--succeed old/certificate.asc --primary-key old/primary-key.asc --old-keys revoke --reason stolen";
    site.run(&format!("init --dir d --origin next {succeed}")).ok();
    let renew = "key crl --dir d --root-key old/rfc3161-root-key.asc";
    site.run(renew).gives(2, "name its last CRL");
    site.run(&format!("{renew} --crl old/rfc3161.crl")).gives(0, "0 revoked");
    let server = site.serve("");
    let verify = || openssl_verify_under(&site, &server, "earlier", "old/rfc3161-root.pem");
    verify().ok();

    site.sh(&format!("pgp-notary key revoke --dir old --rfc3161 {key}; cp old/rfc3161.crl d")).ok();
    eventually("it is taken up", || verify().stderr.contains("revoked"));
    site.run(renew).gives(0, "1 revoked");
    get_token(&site, &server, "good");
    openssl_verify_with_crl(&site, &server, "good").ok();

    site.sh("cp old/rfc3161-root-key.asc d").ok();
    site.run("key rotate --dir d --rfc3161 --new-root").gives(2, "move it away first");
}

#[test]
fn a_restore_takes_back_no_revocation_under_an_earlier_logs_root() {
    let (site, key) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "void");
    server.stop();
    site.sh("mv d old").ok();
    site.init("").ok();
    let renew = "pgp-notary key crl --dir d --root-key old/rfc3161-root-key.asc --crl old/rfc3161.crl";
    site.sh(&format!("{renew}; pgp-notary log backup --dir d backup")).ok();
    site.sh(&format!("pgp-notary key revoke --dir old --rfc3161 {key}; {renew}")).ok();
    site.sh("rm d/log.sqlite*; pgp-notary log restore --dir d backup").gives(0, "may be served again");
    openssl_verify_under(&site, &site.serve(""), "void", "old/rfc3161-root.pem").gives(1, "revoked");
}

#[test]
fn a_revocation_from_another_log_of_the_same_root_is_not_passed_over() {
    let (site, own) = with_token_key();
    let root = "--root-key d/rfc3161-root-key.asc";
    site.run("init --dir other --origin o --no-rfc3161").ok();
    site.run(&format!("key add --dir other --rfc3161 {P256} {root} --crl d/rfc3161.crl")).ok();
    let key = site.run("key list --dir other --rfc3161 --json").json()["keys"][0]["fingerprint"].take();
    site.run(&format!("key revoke --dir other --rfc3161 {root} {}", key.as_str().unwrap())).ok();
    site.run(&format!("key revoke --dir d --rfc3161 {own}")).ok();
    site.sh("cp other/rfc3161.crl d").ok();
    let server = site.serve("");
    eventually("it warns", || server.log().contains("has a revocation that the served one lacks"));
    site.run("doctor --dir d").gives(1, "has a revocation that the served one lacks");
    site.run("key crl --dir d").gives(0, "2 revoked");
    site.run("doctor --dir d").ok();
}
