//! A token key under a CA that openssl runs.

use super::*;

const EXTENSIONS: &str = "keyUsage=critical,digitalSignature\nextendedKeyUsage=critical,timeStamping\n\
    subjectKeyIdentifier=hash\nauthorityKeyIdentifier=keyid\n";

/// With a key that waits, its `request`, and a CA `middle` below `root`.
fn waiting() -> (Site, String) {
    let site = Site::new("");
    let key = site.add_token_key(&format!("{P256} --outside-ca"));
    site.run("key csr --dir d -o request").ok();
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 9000";
    site.sh(&format!("{new} -subj /CN=root -keyout root.key -out root")).ok();
    site.sh(&format!("{new} -subj /CN=middle -keyout middle.key -out middle -CA root -CAkey root.key")).ok();
    (site, key)
}

fn issue(site: &Site, extensions: &str, more: &str) {
    site.write("extensions", extensions);
    site.sh(&format!(
        "openssl x509 -req -in request -CA middle -CAkey middle.key -days 400 -extfile extensions -out leaf {more}"
    ))
    .ok();
}

#[test]
fn its_tokens_verify_under_that_root_once_the_certificate_is_imported() {
    let (site, key) = waiting();
    assert!(states(&site) == ["pending"] && !site.path("d/rfc3161-root-key.asc").exists());
    let server = site.serve("");
    issue(&site, EXTENSIONS, "-outform der");
    site.run("key import-certificate --dir d root leaf middle").gives(0, "unless given -attime");
    site.run("key import-certificate --dir d leaf middle root").ok();
    get_token(&site, &server, "token");
    openssl_verify(&site, "token", "root").ok();
    assert_eq!(site.events("token-key-certified").len(), 1);
    assert_eq!(server.get("/v1/rfc3161/root").text(200), site.text("root"));
    assert_eq!(server.get("/v1/rfc3161/crl").status, 404);

    site.run("key rotate --dir d --rfc3161").gives(2, "must wait for its certificate");
    site.run("key crl --dir d").gives(2, "no root of its own");
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(0, "until CN=middle revokes");
    site.run("key import-certificate --dir d leaf middle root").gives(2, "cannot be undone");
}

#[test]
fn a_certificate_that_clients_would_refuse_is_refused() {
    let (site, _) = waiting();
    for (from, to, more, cause) in [
        ("critical,timeStamping", "timeStamping", "", "critical"),
        ("timeStamping", "timeStamping,codeSigning", "", "extended key usage"),
        ("extendedKeyUsage", "#", "", "extended key usage"),
        ("digitalSignature", "nonRepudiation", "", "digitalSignature"),
        ("keyUsage=", "#", "", "digitalSignature"),
        ("=hash", "=none", "", "subject key identifier"),
        ("=keyid", "=none", "", "authority key identifier"),
        ("subjectKey", "1.2.3.4=critical,ASN1:NULL\nsubjectKey", "", "1.2.3.4"),
        ("", "", "-sha1", "SHA"),
        ("", "", "-days -1", "expired"),
    ] {
        issue(&site, &EXTENSIONS.replacen(from, to, 1), more);
        site.run("key import-certificate --dir d leaf middle root").gives(2, "would refuse").gives(2, cause);
    }
    issue(&site, EXTENSIONS, "");
    site.run("key import-certificate --dir d leaf middle").gives(2, "no root");
    site.run("key import-certificate --dir d leaf root").gives(2, "middle");
    site.run("key import-certificate --dir d middle root").gives(2, "none of these");
    site.run("key import-certificate --dir d request").gives(2, "no X.509 certificate");
    site.sh("openssl req -x509 -newkey ed25519 -noenc -days 900 -subj /CN=root -keyout middle.key -out middle").ok();
    issue(&site, EXTENSIONS, "");
    site.run("key import-certificate --dir d leaf middle").gives(2, "Ed25519");
    assert_eq!(states(&site), ["pending"]);
}

#[test]
fn the_certificate_from_its_own_root_is_revoked_too() {
    let (site, _) = waiting();
    let key = site.add_token_key(P256);
    let server = site.serve("");
    get_token(&site, &server, "earlier");
    site.sh(&format!("pgp-notary key csr --dir d {key} >request")).ok();
    issue(&site, EXTENSIONS, "");
    site.run("key import-certificate --dir d leaf middle root").ok();
    get_token(&site, &server, "later");
    openssl_verify(&site, "later", "root").ok();
    site.run(&format!("key revoke --dir d --rfc3161 {key}")).gives(0, "until CN=middle revokes");
    openssl_verify_with_crl(&site, &server, "earlier").gives(1, "revoked");
}
