//! A sample of an RFC 3161 server's work, which openssl judges.

use pgp_notary_tests::{Http, Site};

pub struct Token {
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Token {
    /// Sends a request like those of wrk.lua.
    pub fn get(server: &Http, path: &str) -> Self {
        let own = hex::encode(format!("{:024x}", fastrand::u64(..)));
        let imprint = format!("3031300d060960864801650304020105000420{}{own}", hex::encode("sampled:"));
        let request = hex::decode(format!("3053020101{imprint}0218{own}0101ff")).unwrap();
        // A peer may close an idle connection just as it is used again.
        let reply =
            server.with("Connection", "close").with("Content-Type", "application/timestamp-query").post(path, &request);
        assert_eq!(reply.status, 200, "{} grants no token", server.url);
        Self { request, reply: reply.body }
    }

    /// Demands that it answers its request, under the certificate in the file `trusted`.
    pub fn verify(&self, site: &Site, trusted: &str) {
        site.write("sample.tsq", &self.request);
        site.write("sample.tsr", &self.reply);
        site.sh(&format!("openssl ts -verify -queryfile sample.tsq -in sample.tsr -partial_chain -CAfile {trusted}"))
            .gives(0, "Verification: OK");
    }

    /// Writes the signer's certificate to `file`, and demands SHA-256 and a key that openssl describes so.
    pub fn keep_signer(&self, site: &Site, file: &str, key: &str) {
        site.write("sample.tsr", &self.reply);
        site.sh("openssl ts -reply -in sample.tsr -token_out -out sample.tst").ok();
        site.sh(&format!("openssl cms -verify -noverify -inform DER -in sample.tst -signer {file} -out sample.info"))
            .ok();
        site.sh(&format!("openssl x509 -in {file} -noout -text")).gives(0, key);
        site.sh("openssl cms -cmsout -print -inform DER -in sample.tst | grep -A1 digestAlgorithm:").gives(0, "sha256");
    }
}
