//! The signer's certificate, its chain, and the files that name the trusted ones.

use super::pki::*;

const ROOT: &str = "--cert root.pem";

/// A token by a `tsa` with these extensions.
fn with_leaf(extensions: &str) -> Pki {
    let pki = Pki::new();
    pki.issue("tsa", "root", extensions);
    pki.sign("tsa", "");
    pki
}

/// A token by a `tsa` below an intermediate, `ca`, with these extensions.
pub fn with_intermediate(extensions: &str) -> Pki {
    let pki = Pki::new();
    pki.issue("ca", "root", extensions);
    pki.issue("tsa", "ca", TSA);
    pki.sign("tsa", "-certfile ca.pem");
    pki
}

#[test]
fn the_signer_needs_the_purpose_of_timestamping() {
    for extensions in ["keyUsage = digitalSignature", "extendedKeyUsage = critical, anyExtendedKeyUsage"] {
        with_leaf(extensions).refuses(ROOT, "extended-key-usage", "lacks the extended key usage timeStamping");
    }
}

#[test]
fn the_signers_purpose_must_be_critical_even_if_it_is_trusted_itself() {
    let pki = with_leaf("extendedKeyUsage = timeStamping");
    pki.refuses(ROOT, "extended-key-usage", "not critical");
    pki.refuses("--cert tsa.pem", "extended-key-usage", "not critical");
}

#[test]
fn the_signers_purpose_must_be_alone() {
    with_leaf("extendedKeyUsage = critical, timeStamping, codeSigning").refuses(
        ROOT,
        "extended-key-usage",
        "not alone",
    );
}

#[test]
fn the_signers_key_usage_is_for_signatures_or_absent() {
    let purpose = "extendedKeyUsage = critical, timeStamping";
    with_leaf(purpose).accepts(ROOT);
    with_leaf(&format!("{purpose}\nkeyUsage = nonRepudiation")).accepts(ROOT);
    with_leaf(&format!("{purpose}\nkeyUsage = keyAgreement")).refuses(ROOT, "key-usage", "digitalSignature");
}

#[test]
fn an_unknown_critical_extension_fails_any_certificate_of_the_chain() {
    with_leaf(&format!("{TSA}\n1.2.3.4 = ASN1:NULL")).accepts(ROOT);
    let unknown = "1.2.3.4 = critical, ASN1:NULL";
    with_leaf(&format!("{TSA}\n{unknown}")).refuses(ROOT, "critical-extension", "CN=tsa");
    with_intermediate(&format!("{CA}\n{unknown}")).refuses(ROOT, "critical-extension", "CN=ca");
}

#[test]
fn the_signers_dates_are_judged_at_the_tokens_time() {
    let pki = Pki::new();
    let stamp = |time| {
        pki.state("doc", time, "");
        pki.sign("tsa", "");
    };
    for time in ["20200101000000Z", "20220101000000Z"] {
        stamp(time);
        pki.accepts(ROOT);
    }
    stamp("20191231235959Z");
    pki.refuses(ROOT, "certificate-dates", "\"CN=tsa\" is valid only from 2020");
    stamp("20220101000001Z");
    pki.refuses(ROOT, "certificate-dates", "\"CN=tsa\" expired");
}

#[test]
fn the_dates_of_an_intermediate_and_of_the_root_count_too() {
    for name in ["ca", "root"] {
        let pki = with_intermediate(CA);
        pki.issue_with(name, "root", CA, "-enddate 20210101000000Z");
        pki.sign("tsa", "-certfile ca.pem");
        pki.refuses(ROOT, "certificate-dates", &format!("\"CN={name}\" expired"));
    }
}

#[test]
fn an_issuer_must_be_a_ca() {
    for extensions in ["basicConstraints = CA:FALSE", "keyUsage = keyCertSign", TSA] {
        let pki = with_intermediate(extensions);
        pki.refuses(ROOT, "chain", "is not a CA's");
        pki.refuses("--cert ca.pem", "chain", "is not a CA's");
    }
}

#[test]
fn an_issuers_usages_must_allow_it() {
    with_intermediate("basicConstraints = CA:TRUE\nkeyUsage = cRLSign").refuses(ROOT, "key-usage", "keyCertSign");
    with_intermediate(&format!("{CA}\nextendedKeyUsage = timeStamping, codeSigning")).accepts(ROOT);
    with_intermediate(&format!("{CA}\nextendedKeyUsage = serverAuth")).refuses(ROOT, "extended-key-usage", "CN=ca");
}

#[test]
fn a_path_length_is_kept() {
    let pki = with_intermediate("basicConstraints = CA:TRUE, pathlen:0");
    pki.issue("root", "root", "basicConstraints = CA:TRUE, pathlen:1");
    pki.accepts(ROOT);
    pki.issue("root", "root", "basicConstraints = CA:TRUE, pathlen:0");
    pki.refuses(ROOT, "chain", "allows 0 CAs below it, not 1");
}

#[test]
fn constraints_on_names_or_policies_are_unsupported() {
    for constraint in ["nameConstraints = permitted;DNS:a.test", "policyConstraints = requireExplicitPolicy:0"] {
        with_intermediate(&format!("{CA}\n{constraint}")).refuses(ROOT, "unsupported", "constraints");
    }
}

#[test]
fn a_root_is_not_trusted_for_being_in_the_token_or_in_the_system() {
    let pki = Pki::new();
    pki.sign("tsa", "-certfile root.pem");
    pki.issue("other", "other", CA);
    pki.set("SSL_CERT_FILE", pki.path("root.pem").display());
    pki.refuses("--cert other.pem", "unknown-issuer", "ends in the root \"CN=root\"");
    pki.run("verify doc").gives(2, "no authority is trusted");
}

#[test]
fn a_root_of_the_same_name_vouches_for_nothing() {
    let pki = with_leaf(&format!("{TSA}\nauthorityKeyIdentifier = none"));
    pki.key("root", P256);
    pki.issue("root", "root", CA);
    pki.refuses(ROOT, "chain", "is not signed by the key of \"CN=root\"");
}

#[test]
fn a_trusted_signer_vouches_for_no_sibling() {
    let pki = Pki::new();
    pki.accepts("--cert tsa.pem");
    pki.issue("sibling", "root", TSA);
    pki.sign("sibling", "-certfile root.pem");
    pki.refuses("--cert tsa.pem", "unknown-issuer", "CN=root");
}

#[test]
fn a_chain_file_supplies_what_the_token_lacks() {
    let pki = with_intermediate(CA);
    pki.sign("tsa", "");
    pki.refuses(ROOT, "unknown-issuer", "whose issuer \"CN=ca\"");
    pki.sign("tsa", "-nocerts");
    pki.refuses(ROOT, "unknown-issuer", "neither in the token");
    pki.sh("cat ca.pem root.pem tsa.pem >chain.pem").ok();
    pki.accepts("--cert chain.pem");
}

#[test]
fn a_second_path_serves_where_the_first_has_expired() {
    let pki = with_intermediate(CA);
    pki.issue_with("ca", "root", CA, "-enddate 20210101000000Z");
    pki.sh("cat root.pem ca.pem >chain.pem").ok();
    pki.accepts("--cert chain.pem");
}

#[test]
fn certificates_that_issue_one_another_end_the_search() {
    let pki = with_intermediate(CA);
    pki.sh(
        "for serial in $(seq 14); do openssl req -x509 -key ca.key -subj /CN=ca -set_serial $serial; done >many.pem",
    )
    .ok();
    pki.sign("tsa", "-certfile many.pem");
    pki.refuses(ROOT, "unsupported", "tangled");
}

#[test]
fn a_ca_can_sign_with_ed25519_or_pss() {
    for (algorithm, options) in [("ED25519", ""), (RSA, "-sigopt rsa_padding_mode:pss"), ("RSA-PSS", "")] {
        let pki = Pki::new();
        pki.key("root", algorithm);
        pki.issue("root", "root", CA);
        pki.issue_with("tsa", "root", TSA, options);
        pki.sign("tsa", "");
        pki.accepts(ROOT);
        pki.sh("openssl x509 -in tsa.pem -outform DER -out tsa.der").ok();
        pki.spoil_signature("tsa.der");
        pki.sh("openssl x509 -inform DER -in tsa.der -out tsa.pem").ok();
        pki.sign("tsa", "");
        pki.refuses(ROOT, "chain", "is not signed by");
    }
}

#[test]
fn a_weak_key_or_hash_fails_a_chain_but_a_roots_own_hash_does_not() {
    let pki = Pki::new();
    pki.issue_with("root", "root", CA, "-md sha1");
    pki.accepts(ROOT);
    pki.issue_with("tsa", "root", TSA, "-md sha1");
    pki.sign("tsa", "");
    pki.refuses(ROOT, "policy", "SHA1");
    pki.key("tsa", "RSA -pkeyopt rsa_keygen_bits:1024");
    pki.issue("tsa", "root", TSA);
    pki.sign("tsa", "");
    pki.refuses(ROOT, "policy", "RSA1024");
}

#[test]
fn a_root_is_read_however_it_was_saved() {
    let pki = Pki::new();
    for script in [
        "openssl x509 -in root.pem -outform DER",
        "openssl x509 -in root.pem -text; cat root.key",
        r"printf '\xef\xbb\xbf'; sed 's/$/\r/' root.pem",
        "iconv -t UTF-16 root.pem",
        "sed 's/^/> /' root.pem",
        "tr '\n' ' ' <root.pem",
    ] {
        pki.sh(&format!("({script}) >saved")).ok();
        pki.accepts("--cert saved");
    }
    pki.run("verify doc --cert doc").gives(2, "no OpenPGP certificate, and no X.509 one");
}

#[test]
fn a_root_in_an_openpgp_user_id_is_not_trusted() {
    let pki = Pki::new();
    pki.gpg_key("alice", "sign");
    let root = pki.read("root.pem");
    let user_id = [&[0xcd, 0xff], &(root.len() as u32).to_be_bytes()[..], &root].concat();
    pki.write("user-id", user_id);
    pki.sh("gpg --export alice | cat - user-id >alice.pgp; cat alice.asc root.pem >both").ok();
    for file in ["alice.pgp", "both"] {
        pki.refuses(&format!("--cert {file}"), "unknown-issuer", "CN=root");
        pki.run(&format!("verify doc --cert {file}")).gives(1, "X.509 certificates and CRLs are ignored");
    }
}
