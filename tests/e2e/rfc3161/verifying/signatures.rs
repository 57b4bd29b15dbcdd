//! What a token states, and its signature.

use super::pki::*;
use tsa_core::digest::Algorithm;
use tsa_core::rfc3161::{Error, Request, Token};
use tsa_core::x509::{Bundle, Trust};

const ROOT: &str = "--cert root.pem";
/// 1.2.840.113549.1.9, under which CMS has its attributes.
const PKCS9: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09";

/// Has `openssl ts` answer the request in `query` with `reply`.
fn answer(pki: &Pki) {
    pki.issue_with("root", "root", CA, "-enddate 20990101000000Z");
    pki.issue_with("tsa", "root", TSA, "-enddate 20990101000000Z");
    pki.write(
        "ts.conf",
        "[tsa]\ndefault_tsa = own\n[own]\nserial = serial\nsigner_digest = sha256\ndefault_policy = 1.2.3.4\n\
        digests = sha256, sha384, sha512\naccuracy = secs:1, millisecs:500, microsecs:100\ntsa_name = yes\n\
        ordering = yes\nclock_precision_digits = 6\n",
    );
    pki.sh(
        "echo 7F >serial; openssl ts -reply -config ts.conf -signer tsa.pem -inkey tsa.key -queryfile query -out reply",
    )
    .ok();
}

fn trust(pki: &Pki) -> Trust {
    let mut trust = Trust::default();
    trust.add_bundle(Bundle::read(&pki.read("root.pem")).unwrap());
    trust
}

fn now() -> u64 {
    tsa_core::time::seconds(std::time::SystemTime::now())
}

#[test]
fn openssl_answers_our_request_with_a_token_that_we_read() {
    let pki = Pki::new();
    for (algorithm, nonce) in [(Algorithm::Sha256, 0), (Algorithm::Sha384, 0x7f), (Algorithm::Sha512, u64::MAX)] {
        let mut request = Request::new(algorithm.hash(&pki.read("doc")[..]).unwrap());
        request.nonce = Some(nonce);
        request.wants_certificate = nonce != 0;
        pki.write("query", request.to_der());
        answer(&pki);

        let token = Token::read(&pki.read("reply")).unwrap();
        assert_eq!((token.imprint(), token.nonce()), (Some(request.digest), Some(nonce)));
        assert_eq!((token.serial(), token.index(), token.policy()), (&[0, 0x80][..], Some(0x80), "1.2.3.4"));
        assert_eq!(token.certificates().len(), usize::from(request.wants_certificate));
        assert_eq!(token.verify(&trust(&pki), now()).is_ok(), request.wants_certificate);
        assert_eq!(pki.accepts("-e reply --cert tsa.pem")["results"][0]["accuracy_ms"], 1501);
    }
}

#[test]
fn a_rejection_gives_its_status_failure_and_text() {
    let pki = Pki::new();
    pki.sh("openssl ts -query -sha1 -data doc -out query").ok();
    answer(&pki);
    let Err(Error::Rejected(rejection)) = Token::read(&pki.read("reply")) else { panic!("it is no rejection") };
    assert_eq!((rejection.status, rejection.failures), (2, vec![0]));
    pki.refuses("-e reply --cert root.pem", "rejected", "rejection, badAlg: Message digest algorithm is not supported");
}

#[test]
fn a_token_in_a_reply_counts_only_if_it_is_granted() {
    let pki = Pki::new();
    pki.sh("openssl ts -reply -token_in -in doc.tst -out reply").ok();
    pki.accepts("-e reply --cert root.pem");
    pki.patch("reply", b"\x30\x03\x02\x01\x00", b"\x30\x03\x02\x01\x01");
    pki.accepts("-e reply --cert root.pem");
    pki.patch("reply", b"\x30\x03\x02\x01\x01", b"\x30\x03\x02\x01\x09");
    pki.refuses("-e reply --cert root.pem", "rejected", "status 9");
}

#[test]
fn the_time_of_a_token_is_its_second_without_fraction_or_accuracy() {
    let pki = Pki::new();
    pki.state("doc", "20210601120000.999Z", "accuracy = SEQUENCE:accuracy\n[accuracy]\nseconds = INTEGER:11");
    pki.sign("tsa", "");
    assert_eq!(pki.accepts(ROOT)["time"], "2021-06-01T12:00:00Z");
    pki.run("verify doc --cert root.pem").gives(0, "at 2021-06-01T12:00:00Z (accurate to 11 s)");
}

#[test]
fn a_time_that_is_not_in_utc_is_malformed() {
    let pki = Pki::new();
    pki.state("doc", "20210601120000-0800", "");
    pki.sign("tsa", "");
    pki.refuses(ROOT, "malformed", "the token's time");
}

#[test]
fn a_token_from_the_future_is_not_valid() {
    let pki = Pki::new();
    pki.issue_with("tsa", "root", TSA, "-enddate 20990101000000Z");
    pki.state("doc", "20980101000000Z", "");
    pki.sign("tsa", "");
    pki.refuses("--cert tsa.pem", "future", "2098");
}

#[test]
fn a_changed_time_does_not_fit_the_message_digest() {
    let pki = Pki::new();
    pki.patch("doc.tst", TIME.as_bytes(), b"20200601120000Z");
    pki.refuses(ROOT, "mismatch", "not what was signed");
    pki.run("inspect doc.tst").gives(1, "not what was signed");
}

#[test]
fn each_algorithm_verifies_and_notices_a_changed_signature() {
    let pki = Pki::new();
    for (algorithm, options) in [
        (RSA, "-md sha512"),
        (RSA, "-keyopt rsa_padding_mode:pss"),
        (RSA, "-md sha384 -keyopt rsa_padding_mode:pss -keyopt rsa_pss_saltlen:0 -keyopt rsa_mgf1_md:sha256"),
        // Its encoded message is an octet shorter than its modulus.
        ("RSA -pkeyopt rsa_keygen_bits:2049 -pkeyopt rsa_keygen_primes:3", "-keyopt rsa_padding_mode:pss"),
        (P256, "-keyid"),
        ("EC -pkeyopt ec_paramgen_curve:P-384", "-md sha384"),
        ("EC -pkeyopt ec_paramgen_curve:P-521", "-md sha512"),
    ] {
        println!("{algorithm} {options}");
        pki.key("tsa", algorithm);
        pki.issue("tsa", "root", TSA);
        pki.sign("tsa", options);
        pki.accepts(ROOT);
        pki.spoil_signature("doc.tst");
        pki.refuses(ROOT, "mismatch", "does not verify");
    }
}

#[test]
fn a_pss_signature_holds_only_for_its_own_attributes_and_salt_length() {
    let pki = Pki::new();
    pki.key("tsa", RSA);
    pki.issue("tsa", "root", TSA);
    let options = "-keyopt rsa_padding_mode:pss -keyopt rsa_pss_saltlen:32";
    let signing_time = [PKCS9, b"\x05"].concat();
    for (old, new) in
        [(&signing_time[..], &[PKCS9, b"\x7f"].concat()[..]), (b"\xa2\x03\x02\x01\x20", b"\xa2\x03\x02\x01\x1f")]
    {
        pki.sign("tsa", options);
        pki.patch("doc.tst", old, new);
        pki.refuses(ROOT, "mismatch", "does not verify");
    }
}

#[test]
fn signed_attributes_are_verified_in_the_order_in_which_they_came() {
    let pki = Pki::new();
    pki.key("tsa", RSA);
    pki.issue("tsa", "root", TSA);
    pki.sign("tsa", "");
    // The attributes have a length of one octet after 0x81, and the content type comes first.
    let mut token = pki.read("doc.tst");
    let start = position(&token, &[PKCS9, b"\x03"].concat()) - 4;
    let (length, first) = (token[start - 1], 2 + usize::from(token[start + 1]));
    let attributes = &mut token[start..start + usize::from(length)];
    attributes.rotate_left(first);
    pki.write("attributes", [&[0x31, 0x81, length], &*attributes].concat());
    pki.write("doc.tst", &token);
    pki.refuses(ROOT, "mismatch", "does not verify");

    pki.sh("head -c -256 doc.tst >new; openssl dgst -sha256 -sign tsa.key attributes >>new; mv new doc.tst").ok();
    pki.accepts(ROOT);
}

#[test]
fn a_token_has_exactly_one_signer() {
    let pki = Pki::new();
    pki.issue("second", "root", TSA);
    pki.sign("tsa", "-signer second.pem -inkey second.key");
    pki.refuses(ROOT, "signers", "this has 2");
}

#[test]
fn a_signature_over_another_content_type_is_no_token() {
    let pki = Pki::new();
    pki.sign_as("1.2.840.113549.1.9.16.1.5", "tsa", "-cades");
    pki.refuses(ROOT, "malformed", "not a token");
    // Nothing signs the first mention of the type.
    pki.patch("doc.tst", &[PKCS9, b"\x10\x01\x05"].concat(), &[PKCS9, b"\x10\x01\x04"].concat());
    pki.refuses(ROOT, "attributes", "is signed as 1.2.840.113549.1.9.16.1.5");
}

#[test]
fn a_token_needs_its_signed_attributes() {
    let pki = Pki::new();
    pki.patch("doc.tst", &[b"\x09", PKCS9, b"\x04"].concat(), &[b"\x09", PKCS9, b"\x7f"].concat());
    pki.refuses(ROOT, "attributes", "lack the message digest");
    pki.sign_as(TST_INFO, "tsa", "");
    pki.refuses(ROOT, "signing-certificate", "name no certificate");
    pki.sign_as(TST_INFO, "tsa", "-noattr");
    pki.refuses(ROOT, "malformed", "signed attributes is missing");
}

#[test]
fn another_certificate_for_the_same_key_does_not_fit_the_esscertid() {
    let pki = Pki::new();
    pki.sign("tsa", "-nocerts -keyid");
    pki.accepts("--cert tsa.pem");
    pki.issue("tsa", "root", TSA);
    pki.refuses("--cert tsa.pem", "signing-certificate", "another certificate");
}

#[test]
fn an_esscertid_of_version_1_binds_the_certificate_too() {
    let pki = Pki::new();
    pki.sh("openssl ts -query -data doc -out query").ok();
    answer(&pki);
    pki.sh("echo 'ess_cert_id_alg = sha1' >>ts.conf
        openssl ts -reply -config ts.conf -signer tsa.pem -inkey tsa.key -queryfile query -out reply
        openssl asn1parse -inform DER -in reply | grep 'signingCertificate *$'
        openssl x509 -in tsa.pem -outform DER -out twin.der")
        .ok();
    pki.accepts("-e reply --cert tsa.pem");
    pki.spoil_signature("twin.der");
    pki.refuses("-e reply --cert twin.der", "signing-certificate", "another certificate");
}

#[test]
fn the_name_in_a_token_must_be_one_of_its_signers() {
    let pki = Pki::new();
    pki.issue("tsa", "root", &format!("{TSA}\nsubjectAltName = DNS:tsa.test"));
    let directory = |name| {
        format!(
            "tsa = EXPLICIT:0,EXPLICIT:4,SEQUENCE:name\n[name]\npart = SETWRAP,SEQUENCE:part\n\
            [part]\ntype = OID:commonName\nvalue = PRINTABLE:{name}"
        )
    };
    let dns = |name| format!("tsa = EXPLICIT:0,IMPLICIT:2,IA5:{name}");
    for (own, other) in [(directory("TSA"), directory("root")), (dns("tsa.test"), dns("other.test"))] {
        pki.state("doc", TIME, &own);
        pki.sign("tsa", "");
        pki.accepts(ROOT);
        pki.state("doc", TIME, &other);
        pki.sign("tsa", "");
        pki.refuses(ROOT, "authority-name", "another authority");
    }
}

#[test]
fn an_unknown_extension_fails_a_token_only_if_it_is_critical() {
    let pki = Pki::new();
    let extension = |critical| {
        format!(
            "list = IMPLICIT:1,SEQUENCE:list\n[list]\none = SEQUENCE:one\n[one]\nid = OID:1.2.3.4\n{critical}\nvalue = OCT:x"
        )
    };
    pki.state("doc", TIME, &extension(""));
    pki.sign("tsa", "");
    pki.accepts(ROOT);
    pki.state("doc", TIME, &extension("critical = BOOL:TRUE"));
    pki.sign("tsa", "");
    pki.refuses(ROOT, "critical-extension", "1.2.3.4");
}

#[test]
fn a_weak_hash_fails_in_an_imprint_and_in_a_signature() {
    let pki = Pki::new();
    pki.sign("tsa", "-md sha1");
    pki.refuses(ROOT, "policy", "the token's signature");
    pki.state_with("sha1", "doc", TIME, "");
    pki.sign("tsa", "");
    pki.refuses(ROOT, "policy", "the token's imprint");
}

#[test]
fn an_unknown_hash_or_curve_and_ber_are_unsupported() {
    let pki = Pki::new();
    pki.sign("tsa", "-stream");
    pki.refuses(ROOT, "unsupported", "indefinite length");
    pki.key("koblitz", "EC -pkeyopt ec_paramgen_curve:secp256k1");
    pki.issue("koblitz", "root", TSA);
    pki.sign("koblitz", "");
    pki.refuses(ROOT, "unsupported", "the curve 1.3.132.0.10");
    pki.state_with("sha512-256", "doc", TIME, "");
    pki.sign("tsa", "");
    pki.refuses(ROOT, "unsupported", "the hash algorithm 2.16.840.1.101.3.4.2.6");
}

#[test]
fn a_token_that_is_cut_short_or_goes_on_is_malformed() {
    let pki = Pki::new();
    pki.sh("head -c -1 doc.tst >short; cat doc.tst doc >long").ok();
    pki.refuses("-e short --cert root.pem", "malformed", "cut short");
    pki.refuses("-e long --cert root.pem", "malformed", "11 bytes too many");
}

#[test]
fn no_changed_bit_makes_a_valid_token_state_anything_else() {
    let pki = Pki::new();
    let (bytes, trust) = (pki.read("doc.tst"), trust(&pki));
    let statement = |token: &Token| (token.imprint(), token.time(), token.index(), token.policy().to_string());
    let original = statement(&Token::read(&bytes).unwrap());
    let mut refused = 0;
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 1 << (at % 8);
        match Token::read(&changed) {
            Ok(token) if token.verify(&trust, now()).is_ok() => assert_eq!(statement(&token), original, "byte {at}"),
            _ => refused += 1,
        }
    }
    // Nothing signs the versions, the list of hashes, or the case of the issuer's name.
    assert!(bytes.len() - refused < 24, "only {refused} of {}", bytes.len());
}
