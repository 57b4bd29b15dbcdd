//! The clients that Debian packages, each by its recipe.

use super::recipes::Reader;

const CLIENTS: [&str; 4] = ["openssl", "jarsigner", "osslsigncode", "Bouncy Castle"];

#[test]
fn debians_clients_work_with_a_software_key_and_only_under_its_root() {
    let reader = Reader::of_default_authority();
    reader.get_and_verify(&CLIENTS);

    reader.trust_another_root();
    reader.verify("openssl").gives(1, "certificate verify error");
    // jarsigner's status for the chain of a timestamp.
    assert_eq!(reader.verify("jarsigner").status, 64);
    assert_eq!(reader.verify("osslsigncode").status, 1);
    assert!(reader.site.text("report").contains("Timestamp Server Signature verification: failed"));
    reader.verify("Bouncy Castle").gives(1, "unable to find valid certification path");
}

#[test]
fn debians_clients_work_with_softhsm() {
    Reader::of_softhsm().get_and_verify(&CLIENTS);
}

#[test]
fn debians_clients_work_with_a_card() {
    Reader::of_card().get_and_verify(&CLIENTS);
}

#[test]
fn debians_clients_pass_on_an_access_token_in_the_address() {
    Reader::with_access_token().get_and_verify(&CLIENTS);
}

#[test]
fn openssl_and_bouncy_castle_work_with_each_other_algorithm() {
    for (algorithm, key) in [("rsa2048", "2048 bit"), ("rsa4096", "4096 bit"), ("p256", "P-256"), ("p384", "P-384")] {
        let reader = Reader::of_software_key(&format!("--algorithm {algorithm}"));
        reader.site.sh("curl -sSf $PGP_NOTARY_SERVER/v1/rfc3161/chain | openssl x509 -noout -text").gives(0, key);
        reader.get_and_verify(&["openssl", "Bouncy Castle"]);
    }
}

#[test]
fn openssl_and_bouncy_castle_refuse_another_document() {
    let reader = Reader::of_software_key("--algorithm p256");
    reader.get_token("openssl");
    reader.get_token("Bouncy Castle");
    reader.site.write("doc", "another document");
    reader.verify("openssl").gives(1, "message imprint mismatch");
    reader.verify("Bouncy Castle").gives(1, "the token is for another document");
}
