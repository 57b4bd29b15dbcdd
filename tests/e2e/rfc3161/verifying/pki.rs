//! Another authority, made with openssl. `openssl ts` refuses to break rules, so tokens are put
//! together with `openssl cms`.

use crate::*;
use serde_json::Value;
use std::ops::Deref;

pub const CA: &str = "basicConstraints = critical, CA:TRUE\nkeyUsage = critical, keyCertSign, cRLSign";
pub const TSA: &str = "extendedKeyUsage = critical, timeStamping\nkeyUsage = critical, digitalSignature";
pub const P256: &str = "EC -pkeyopt ec_paramgen_curve:P-256";
pub const RSA: &str = "RSA -pkeyopt rsa_keygen_bits:2048";
pub const TST_INFO: &str = "1.2.840.113549.1.9.16.1.4";
/// What a token states unless a test says otherwise. Every certificate has expired since.
pub const TIME: &str = "20210601120000Z";
const DATES: &str = "-startdate 20200101000000Z -enddate 20220101000000Z";

const CONFIG: &str = "
[ca]
default_ca = own
[own]
database = $ENV::INDEX
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = default
policy = names
[names]
commonName = supplied
[unknown]
1.2.3.4 = critical, ASN1:NULL
[partial]
issuingDistributionPoint = critical, @users
[users]
onlyuser = TRUE
";

/// Each name has NAME.key and NAME.pem. The token for `doc` is `doc.tst`.
pub struct Pki(pub Site);

impl Deref for Pki {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.0
    }
}

impl Pki {
    /// With `root`, `tsa` below it, and a good token.
    pub fn new() -> Self {
        Self::within(Site::empty())
    }

    pub fn within(site: Site) -> Self {
        let pki = Self(site);
        pki.write("ca.conf", CONFIG);
        pki.issue("root", "root", CA);
        pki.issue("tsa", "root", TSA);
        pki.state("doc", TIME, "");
        pki.sign("tsa", "");
        pki
    }

    pub fn key(&self, name: &str, algorithm: &str) {
        self.sh(&format!("openssl genpkey -algorithm {algorithm} -out {name}.key")).ok();
    }

    pub fn issue(&self, name: &str, issuer: &str, extensions: &str) {
        self.issue_with(name, issuer, extensions, "");
    }

    /// `options` are those of `openssl ca`. A name that has a key keeps it.
    pub fn issue_with(&self, name: &str, issuer: &str, extensions: &str, options: &str) {
        if !self.path(&format!("{name}.key")).exists() {
            self.key(name, P256);
        }
        self.write("extensions", extensions);
        let signer = if name == issuer { "-selfsign".into() } else { format!("-cert {issuer}.pem") };
        self.sh(&format!(
            ": >issued; openssl req -new -key {name}.key -subj /CN={name} -out {name}.csr
            INDEX=issued openssl ca -batch -notext -config ca.conf {signer} -keyfile {issuer}.key \
                -extfile extensions {DATES} {options} -in {name}.csr -out {name}.pem"
        ))
        .ok();
    }

    /// Writes the TSTInfo `info`. `more` are further fields, as `openssl asn1parse -genconf` takes them.
    pub fn state(&self, file: &str, time: &str, more: &str) {
        self.state_with("sha256", file, time, more);
    }

    pub fn state_with(&self, hash: &str, file: &str, time: &str, more: &str) {
        let digest = self.sh(&format!("openssl dgst -{hash} -r {file} | cut -d' ' -f1")).ok();
        self.write(
            "info.conf",
            format!(
                "asn1 = SEQUENCE:info\n[hash]\noid = OID:{hash}\n\
                [imprint]\nhash = SEQUENCE:hash\ndigest = FORMAT:HEX,OCTETSTRING:{digest}\n\
                [info]\nversion = INTEGER:1\npolicy = OID:2.25.329800735698586629295641978511506172918\n\
                imprint = SEQUENCE:imprint\nserial = INTEGER:7\ntime = GENTIME:{time}\n{more}\n"
            ),
        );
        self.sh("openssl asn1parse -genconf info.conf -noout -out info").ok();
    }

    /// Makes `doc.tst` of `info`. `options` are those of `openssl cms`.
    pub fn sign(&self, name: &str, options: &str) {
        self.sign_as(TST_INFO, name, &format!("-cades {options}"));
    }

    pub fn sign_as(&self, content_type: &str, name: &str, options: &str) {
        self.sh(&format!(
            "openssl cms -sign -binary -nodetach -nosmimecap -econtent_type {content_type} -in info \
                -signer {name}.pem -inkey {name}.key {options} -outform DER -out doc.tst"
        ))
        .ok();
    }

    /// Writes ISSUER.crl, which revokes `name`. `entry` is a date, with a reason after a comma.
    pub fn revoke(&self, issuer: &str, name: &str, entry: &str) {
        let serial = self.sh(&format!("openssl x509 -in {name}.pem -noout -serial | cut -d= -f2")).ok();
        let line = format!("R\t220101000000Z\t{entry}\t{}\tunknown\t/CN={name}\n", serial.trim());
        self.write(&format!("{issuer}.revoked"), line);
        self.crl(issuer, "");
    }

    /// Writes ISSUER.crl again. `options` are those of `openssl ca`.
    pub fn crl(&self, issuer: &str, options: &str) {
        self.sh(&format!(
            "touch {issuer}.revoked; INDEX={issuer}.revoked openssl ca -gencrl -config ca.conf -cert {issuer}.pem \
                -keyfile {issuer}.key -crldays 30 {options} -out {issuer}.crl"
        ))
        .ok();
    }

    /// Replaces the first `old` in a file.
    #[track_caller]
    pub fn patch(&self, file: &str, old: &[u8], new: &[u8]) {
        let bytes = self.read(file);
        let at = position(&bytes, old);
        self.write(file, [&bytes[..at], new, &bytes[at + old.len()..]].concat());
    }

    /// A certificate, a CRL or a token ends in its signature.
    pub fn spoil_signature(&self, file: &str) {
        let mut bytes = self.read(file);
        *bytes.last_mut().unwrap() ^= 1;
        self.write(file, bytes);
    }

    /// The verdict on `doc`.
    #[track_caller]
    pub fn accepts(&self, arguments: &str) -> Value {
        let verdict = self.run(&format!("verify doc --json {arguments}")).json();
        assert!(verdict["covers"] == "file" && verdict["results"][0]["kind"] == "token", "{verdict:#}");
        verdict
    }

    #[track_caller]
    pub fn refuses(&self, arguments: &str, rule: &str, words: &str) {
        let outcome = self.run(&format!("verify doc --json {arguments}")).gives(1, "is not valid");
        assert_refused(&serde_json::from_str(&outcome.stdout).unwrap(), rule, words);
    }
}

#[track_caller]
pub fn assert_refused(verdict: &Value, rule: &str, words: &str) {
    let result = &verdict["results"][0];
    assert!(verdict["valid"] == false && verdict["time"].is_null(), "{verdict:#}");
    assert!(result["kind"] == "token" && result["rule"] == rule, "wanted {rule}: {verdict:#}");
    assert!(result["reason"].as_str().unwrap().contains(words), "wanted {words:?}: {verdict:#}");
}

#[track_caller]
pub fn position(bytes: &[u8], part: &[u8]) -> usize {
    bytes.windows(part.len()).position(|window| window == part).unwrap()
}
