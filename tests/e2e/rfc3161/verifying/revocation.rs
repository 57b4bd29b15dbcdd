//! CRLs, by RFC 3161, section 4.

use super::certificates::with_intermediate;
use super::pki::*;

const WITH_CRL: &str = "--cert root.pem --crl root.crl";
const AFTER_THE_TOKEN: &str = "210601120001Z";
const WITH_THE_TOKEN: &str = "210601120000Z";

/// The CRL of `root` revokes `tsa` as compromised.
fn compromised() -> Pki {
    let pki = Pki::new();
    pki.revoke("root", "tsa", &format!("{AFTER_THE_TOKEN},keyCompromise"));
    pki
}

#[test]
fn a_compromise_or_no_reason_voids_every_token() {
    let pki = Pki::new();
    for reason in ["", ",keyCompromise", ",CACompromise", ",certificateHold"] {
        pki.revoke("root", "tsa", &format!("{AFTER_THE_TOKEN}{reason}"));
        pki.refuses(WITH_CRL, "key-compromised", "whatever its date");
    }
}

#[test]
fn a_retirement_voids_only_tokens_from_its_second_on() {
    let pki = Pki::new();
    for reason in ["unspecified", "affiliationChanged", "superseded", "cessationOfOperation"] {
        pki.revoke("root", "tsa", &format!("{AFTER_THE_TOKEN},{reason}"));
        pki.accepts(WITH_CRL);
        pki.revoke("root", "tsa", &format!("{WITH_THE_TOKEN},{reason}"));
        pki.refuses(WITH_CRL, "key-retired", reason);
    }
}

#[test]
fn a_revoked_intermediate_voids_the_tokens_below_it_even_if_it_is_trusted_itself() {
    let pki = with_intermediate(CA);
    pki.revoke("root", "ca", &format!("{AFTER_THE_TOKEN},CACompromise"));
    for trusted in ["", "--cert ca.pem", "--cert tsa.pem"] {
        pki.refuses(&format!("{WITH_CRL} {trusted}"), "key-compromised", "CN=ca");
    }
}

#[test]
fn another_certificate_does_not_save_a_compromised_key() {
    let pki = compromised();
    pki.sh("cat root.pem tsa.pem >chain.pem").ok();
    pki.issue("tsa", "root", TSA);
    pki.sign("tsa", "");
    pki.refuses("--cert chain.pem --crl root.crl", "key-compromised", "CN=tsa");
}

#[test]
fn an_expired_crl_still_revokes_and_a_newer_one_does_not_undo_it() {
    let pki = compromised();
    pki.crl("root", "-crl_lastupdate 20210701000000Z -crl_nextupdate 20210801000000Z");
    pki.sh("mv root.crl old.crl; rm root.revoked").ok();
    pki.crl("root", "");
    pki.accepts(WITH_CRL);
    pki.refuses(&format!("{WITH_CRL} --crl old.crl"), "key-compromised", "keyCompromise");
}

#[test]
fn a_crl_counts_in_der_and_within_a_cert_file() {
    let pki = compromised();
    pki.sh("openssl crl -in root.crl -outform DER -out der; cat root.crl root.pem >both
        (cat root.pem; iconv -t UTF-16 root.crl) >mixed")
        .ok();
    for arguments in ["--cert root.pem --crl der", "--cert root.pem --cert der", "--cert both", "--cert mixed"] {
        pki.refuses(arguments, "key-compromised", "keyCompromise");
    }
}

#[test]
fn a_crl_that_names_the_issuer_and_does_not_verify_fails_the_token() {
    let pki = Pki::new();
    pki.crl("root", "");
    pki.sh("openssl crl -in root.crl -outform DER -out der").ok();
    pki.accepts("--cert root.pem --crl der");
    pki.spoil_signature("der");
    pki.refuses("--cert root.pem --crl der", "crl", "is not signed by that CA's key");
    pki.refuses("--cert tsa.pem --crl root.crl", "crl", "without that CA's certificate");
}

#[test]
fn two_trusted_roots_of_one_name_can_each_have_a_crl() {
    let pki = Pki::new();
    pki.sh("mv root.pem first.pem; rm root.key").ok();
    pki.issue("root", "root", CA);
    pki.crl("root", "");
    pki.refuses("--cert first.pem --crl root.crl", "crl", "another CA's");
    let verdict = pki.accepts(&format!("--cert first.pem {WITH_CRL}"));
    assert!(verdict["notes"][0].as_str().unwrap().starts_with("no CRL was checked"), "{verdict}");
}

#[test]
fn a_crl_that_cannot_be_used_fails_the_token() {
    let pki = Pki::new();
    pki.crl("root", "-crlexts unknown");
    pki.refuses(WITH_CRL, "critical-extension", "the CRL of \"CN=root\"");
    pki.crl("root", "-md sha1");
    pki.refuses(WITH_CRL, "policy", "the CRL of \"CN=root\"");
    pki.issue("root", "root", "basicConstraints = CA:TRUE\nkeyUsage = keyCertSign");
    pki.crl("root", "");
    pki.refuses(WITH_CRL, "crl", "cRLSign");
}

#[test]
fn a_damaged_crl_is_an_error_wherever_it_stands() {
    let pki = compromised();
    for (damage, words) in [
        ("sed 1d", "BEGIN line"),
        ("sed 1s/-//", "BEGIN line"),
        ("sed '$d'", "no END line"),
        ("sed 3d", "cut short"),
        ("sed '3s/./!/'", "not base64"),
    ] {
        pki.sh(&format!("{damage} root.crl >damaged; cat root.pem damaged >both")).ok();
        pki.run("verify doc --cert root.pem --crl damaged").gives(2, words);
        pki.run("verify doc --cert both").gives(2, words);
    }
    pki.run("verify doc --cert root.pem --crl root.pem").gives(2, "holds no CRL");
    pki.run("verify doc --cert root.pem --crl doc").gives(2, "holds no X.509 certificate or CRL");
}

#[test]
fn a_certificate_beside_a_crl_is_not_trusted() {
    let pki = Pki::new();
    pki.crl("root", "");
    pki.issue("other", "other", CA);
    pki.sh("cat root.pem root.crl >both").ok();
    pki.refuses("--cert other.pem --crl both", "unknown-issuer", "CN=root");
    pki.accepts("--cert tsa.pem --crl both");
}

#[test]
fn a_note_says_what_no_current_and_complete_crl_covers() {
    let pki = with_intermediate(CA);
    let notes = |arguments| pki.accepts(arguments)["notes"].to_string().replace("\\\"", "");
    let both = "--cert root.pem --crl root.crl --crl ca.crl";
    assert!(notes("--cert root.pem").contains("no CRL was checked for CN=tsa or CN=ca,"));
    pki.crl("root", "");
    assert!(notes(WITH_CRL).contains("no CRL was checked for CN=tsa,"));
    pki.crl("ca", "");
    assert_eq!(notes(both), "null");
    pki.crl("ca", "-crlexts partial");
    assert!(notes(both).contains("no CRL was checked for CN=tsa,"));
    pki.crl("ca", "-crl_lastupdate 20210701000000Z -crl_nextupdate 20210801000000Z");
    assert!(notes(both).contains("the CRL of CN=ca expired at 2021-08-01"));
    pki.issue("other", "other", CA);
    pki.crl("other", "");
    assert!(notes("--cert root.pem --crl other.crl").contains("the CRL of CN=other is about no certificate"));
}

#[test]
fn a_crl_in_der_after_pem_is_an_error() {
    let pki = compromised();
    pki.sh("openssl crl -in root.crl -outform DER | cat root.pem - >both").ok();
    pki.run("verify doc --cert both").gives(2, "it holds DER after text");
    pki.sh("head -c -1 both >cut; pgp-notary verify doc --cert cut").gives(2, "it holds DER after text");
    pki.sh("echo ともだち | cat - root.pem | iconv -f UTF-8 -t UTF-16 >commented").ok();
    pki.accepts("--cert commented");
}

#[test]
fn a_certificate_put_into_the_token_cannot_stand_in_for_a_revoked_intermediate() {
    let pki = with_intermediate(CA);
    pki.revoke("root", "ca", &format!("{AFTER_THE_TOKEN},CACompromise"));
    pki.crl("ca", "");
    pki.issue("ca", "ca", CA);
    pki.sign("tsa", "-certfile ca.pem");
    pki.refuses(&format!("--cert tsa.pem {WITH_CRL} --crl ca.crl"), "crl", "without that CA's certificate");
    let notes = pki.accepts(&format!("--cert tsa.pem {WITH_CRL}"))["notes"].to_string();
    assert!(notes.contains("is about no certificate") && !notes.contains("CN=ca"), "{notes}");
}

#[test]
fn a_crl_of_the_issuers_key_revokes_however_it_spells_the_name() {
    let pki = Pki::new();
    pki.sh("cp root.key other.key").ok();
    pki.issue("other", "other", CA);
    pki.revoke("other", "tsa", &format!("{AFTER_THE_TOKEN},keyCompromise"));
    pki.refuses("--cert root.pem --crl other.crl", "key-compromised", "CN=tsa");
}

#[test]
fn another_issuers_crl_that_lists_the_serial_number_counts_only_if_it_is_indirect() {
    let pki = Pki::new();
    pki.crl("root", "");
    pki.issue("other", "other", CA);
    pki.revoke("other", "tsa", &format!("{AFTER_THE_TOKEN},keyCompromise"));
    let both = format!("{WITH_CRL} --crl other.crl");
    assert!(pki.accepts(&both)["notes"][0].as_str().unwrap().contains("is about no certificate"));
    pki.crl("other", "-crlexts unknown -md sha1");
    pki.accepts(&both);

    // openssl writes no indirect CRL, so the entry's reason is relabelled as a certificateIssuer.
    pki.sh("openssl crl -in other.crl -outform DER -out der").ok();
    let mut der = pki.read("der");
    let at = position(&der, &[6, 3, 0x55, 0x1d, 21]);
    der[at + 4] = 29;
    pki.write("other.crl", der);
    pki.refuses(&both, "unsupported", "an indirect CRL");
}
