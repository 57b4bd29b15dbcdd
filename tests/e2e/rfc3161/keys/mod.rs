//! The life of token keys, with openssl as the judge.

mod outside_ca;
mod restoring;
mod revoking;
mod roles;
mod roots;

use crate::*;
use serde_json::Value;

const P256: &str = "--algorithm p256";
const ROOT: &str = "d/rfc3161-root.pem";

/// With a token key in software, and its fingerprint.
fn with_token_key() -> (Site, String) {
    let site = Site::new("");
    let key = site.add_token_key(P256);
    (site, key)
}

fn listed(site: &Site) -> Vec<Value> {
    site.run("key list --dir d --rfc3161 --json").json()["keys"].as_array().unwrap().clone()
}

/// The digits that end a root's name.
fn root_id(site: &Site, root: &str) -> String {
    site.sh(&format!("openssl x509 -in {root} -noout -subject")).ok().split_whitespace().last().unwrap().into()
}

fn states(site: &Site) -> Vec<String> {
    listed(site).iter().map(|key| key["state"].as_str().unwrap().into()).collect()
}

/// Gets a token for `doc` into `file`, as soon as the server grants one.
fn get_token(site: &Site, server: &Server, file: &str) {
    let ask =
        format!("openssl ts -query -data doc -cert | curl -sSf --data-binary @- {}/v1/rfc3161 >{file}", server.url);
    let script = format!("{ask}; openssl ts -reply -in {file} -text");
    eventually("it grants a token", || site.sh(&script).stdout.contains("Status: Granted."));
}

fn openssl_verify(site: &Site, file: &str, root: &str) -> Outcome {
    site.sh(&format!("openssl ts -verify -data doc -in {file} -CAfile {root}"))
}

/// The same, with the folder's root and the CRL that the server gives.
fn openssl_verify_with_crl(site: &Site, server: &Server, file: &str) -> Outcome {
    let crl = format!("curl -sSf {}/v1/rfc3161/crl | openssl crl -inform der", server.url);
    site.sh(&format!("{crl} | cat {ROOT} - >trust; openssl ts -verify -data doc -in {file} -CAfile trust -crl_check"))
}

#[test]
fn init_makes_an_rsa_key_under_a_root_whose_key_has_the_primary_keys_password() {
    let site = Site::empty();
    site.run("init --dir d --origin notary.test --password-file pin").gives(0, "rfc3161-root-key.asc offline");
    assert_eq!((&listed(&site)[0]["algorithm"], site.keys().len()), (&"rsa3072".into(), 1));
    let server = site.serve("");
    get_token(&site, &server, "token");
    openssl_verify_with_crl(&site, &server, "token").gives(0, "Verification: OK");
    site.write("chain", listed(&site)[0]["chain"].as_str().unwrap());
    site.sh(&format!("openssl verify -x509_strict -purpose timestampsign -CAfile {ROOT} chain")).ok();
    site.sh("openssl x509 -in chain -noout -checkend $((30 * 365 * 86400))").ok();
    assert_eq!(server.get("/v1/info").json(200)["keys"].as_array().unwrap().len(), 1);

    site.run("key crl --dir d").gives(2, "--password-file");
    site.run("key crl --dir d --password-file admin-pin").gives(2, "password is wrong");
    site.run("key crl --dir d --password-file pin").ok();
}

#[test]
fn no_software_key_appears_beside_one_in_hardware() {
    let site = Site::with_hsm();
    site.run(&format!("init --dir d --origin notary.test {}", Site::SOFTHSM)).ok();
    assert!(listed(&site).is_empty() && !site.path(ROOT).exists());
}

#[test]
fn without_the_flag_the_key_commands_ignore_token_keys() {
    let (site, key) = with_token_key();
    site.sh("pgp-notary key rotate --dir d; pgp-notary key extend --dir d; pgp-notary key add --dir d --only").ok();
    site.run("key retire --dir d").gives(0, "Destroyed");
    site.run(&format!("key revoke --dir d {key}")).gives(2, "only commands with --rfc3161");
    site.run(&format!("key revoke --dir d --rfc3161 {}", site.keys()[0])).gives(2, "no token key");
    assert!(!site.keys().contains(&key));
    assert_eq!((states(&site), &listed(&site)[0]["device"]), (vec!["active".into()], &"software".into()));
}

#[test]
fn rotating_and_retiring_destroy_the_key_and_leave_its_tokens_good() {
    let (site, first) = with_token_key();
    let server = site.serve("");
    get_token(&site, &server, "first");
    site.run("key rotate --dir d --rfc3161 --algorithm p384").gives(0, "Destroyed");
    get_token(&site, &server, "second");
    site.sh("mkdir offline; mv d/rfc3161-root-key.asc d/primary-key.asc offline").ok();
    site.run("key retire --dir d --rfc3161").gives(0, "no token key is in service");
    site.run("key crl --dir d --primary-key offline/primary-key.asc").gives(0, "0 revoked");
    for file in ["first", "second"] {
        openssl_verify_with_crl(&site, &server, file).gives(0, "Verification: OK");
    }
    assert_eq!(site.sh("ls d/keys | wc -l").ok().trim(), "2");

    let (added, retired) = (site.events("token-key-added"), site.events("token-key-retired"));
    assert_eq!((added.len(), retired.len(), &retired[0]["key"]), (2, 2, &first.as_str().into()));
    assert_eq!(added[0]["chain"], retired[0]["chain"]);
    let leaf = retired[0]["chain"][0].as_str().unwrap();
    let key_info =
        format!("base64 -d <<<{leaf} | openssl x509 -inform der -noout -pubkey | openssl pkey -pubin -outform der");
    assert!(site.sh(&format!("{key_info} | sha256sum")).ok().to_uppercase().starts_with(&first));
}

#[test]
fn a_key_in_an_hsm_or_on_a_card_is_rotated_and_destroyed_under_a_running_server() {
    let cards = Cards::new(1);
    let on_card = "--card auto --replace-key --pin-file pin --admin-pin-file admin-pin";
    for (site, device) in [(Site::with_hsm(), Site::SOFTHSM), (Site::beside(&cards), on_card)] {
        site.init("").ok();
        site.add_token_key(&format!("{P256} {device}"));
        let server = site.serve("--pin-file pin");
        get_token(&site, &server, "first");
        site.run("key rotate --dir d --rfc3161").gives(2, "the old key is in hardware");
        site.run(&format!("key rotate --dir d --rfc3161 {P256} {device}")).gives(0, "Destroyed");
        get_token(&site, &server, "second");
        site.run("doctor --dir d --pin-file pin").gives(0, listed(&site)[1]["fingerprint"].as_str().unwrap());
        site.run("key retire --dir d --rfc3161 --pin-file pin --admin-pin-file admin-pin").gives(0, "Destroyed");
        for file in ["first", "second"] {
            openssl_verify(&site, file, ROOT).ok();
        }
        assert!(site.events("counter-gap").is_empty());
        if device == Site::SOFTHSM {
            assert_eq!(crate::tokens::objects(&site), 0);
        }
    }
}

#[test]
fn a_distribution_point_is_named_only_with_a_public_url() {
    let (site, _) = with_token_key();
    site.configure("public_url = 'http://notary.test/base/'");
    site.run("doctor --dir d").gives(0, "does not say that its CRL is at http://notary.test/base/v1/");
    site.add_token_key(&format!("{P256} --subject 'CN=Zürich stamps,O=Example,C=CH'"));
    let text = |key: usize| {
        site.write("chain", listed(&site)[key]["chain"].as_str().unwrap());
        site.sh("openssl x509 -in chain -noout -subject -nameopt RFC2253,-esc_msb -ext crlDistributionPoints").ok()
    };
    assert!(!text(0).contains("URI"));
    let point = format!("URI:http://notary.test/base/v1/rfc3161/crl?root={}\n", root_id(&site, ROOT));
    assert!(text(1).contains(&point), "{}", text(1));
    assert_eq!(site.run("doctor --dir d").ok().matches("does not say").count(), 1);
    assert!(text(1).contains("CN=Zürich stamps,O=Example,C=CH"), "{}", text(1));
}

#[test]
fn doctor_warns_of_the_roots_key_and_before_the_crl_is_due() {
    let (site, _) = with_token_key();
    site.run("doctor --dir d").gives(0, "rfc3161-root-key.asc is on this machine");
    site.sh("mv d/rfc3161-root-key.asc root-key").ok();
    site.run("key crl --dir d").gives(2, "--root-key");
    site.run("key crl --dir d --root-key root-key --next-update never").gives(2, "in the future");
    site.run("key crl --dir d --root-key root-key --next-update 10d").ok();
    let said = site.run("doctor --dir d").gives(0, "expires at").stdout;
    assert!(!said.contains("root-key"), "{said}");
    let faked = site.fake_clock();
    site.shift_clock("+11d");
    site.sh(&format!("{faked} pgp-notary doctor --dir d")).gives(1, "strict clients refuse");
    site.run("key crl --dir d --root-key root-key").ok();
    site.run("doctor --dir d").gives(0, "the next is due by");
}
