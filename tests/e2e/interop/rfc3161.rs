//! RFC 3161 clients, each by its recipe.

use crate::rfc3161::recipes::{Block, Reader, recipe};

const CLIENTS: [&str; 4] = ["pyHanko", "rfc3161-client", "c2pa-python", "sigstore-js"];

struct PyHanko {
    lenient: Block,
    strict: Block,
    long_term: Block,
}

impl PyHanko {
    fn checks() -> Self {
        let [_, lenient, strict, long_term] = recipe("pyHanko").try_into().unwrap();
        Self { lenient, strict, long_term }
    }
}

fn with_tools(reader: Reader) -> Reader {
    super::install_tools(&reader.site);
    reader
}

#[test]
#[ignore = "make interop"]
fn pinned_clients_work_with_a_software_key_and_only_under_its_root() {
    let reader = with_tools(Reader::of_software_key(""));
    reader.get_and_verify(&CLIENTS);

    reader.trust_another_root();
    let pyhanko = PyHanko::checks();
    reader.run(&pyhanko.lenient).gives(1, "TIMESTAMP_TOKEN<INTACT:UNTRUSTED>");
    reader.run(&pyhanko.strict).gives(1, "TIMESTAMP_TOKEN<INTACT:UNTRUSTED>");
    reader.run(&pyhanko.long_term).gives(1, "timestamp chain failed");
    reader.verify("rfc3161-client").gives(1, "VerificationError");
    reader.verify("c2pa-python").gives(1, "timeStamp.untrusted");
    reader.verify("sigstore-js").gives(2, "verification failed");
    reader.site.sh("openssl x509 -in chain.pem -out leaf.pem; cat leaf.pem root.pem >chain.pem").ok();
    reader.run(&recipe("sigstore-js")[2]).gives(1, "timestamp could not be verified");
}

#[test]
#[ignore = "make interop"]
fn pinned_clients_work_with_softhsm() {
    with_tools(Reader::of_softhsm()).get_and_verify(&CLIENTS);
}

#[test]
#[ignore = "make interop"]
fn pinned_clients_work_with_a_card() {
    with_tools(Reader::of_card()).get_and_verify(&CLIENTS);
}

#[test]
#[ignore = "make interop"]
fn pinned_clients_pass_on_an_access_token_in_the_address() {
    with_tools(Reader::with_access_token()).get_and_verify(&CLIENTS);
}

#[test]
#[ignore = "make interop"]
fn without_a_distribution_point_pyhanko_signs_and_validates_but_not_strictly() {
    let reader = with_tools(Reader::of_default_authority());
    reader.get_token("pyHanko");
    let pyhanko = PyHanko::checks();
    reader.run(&pyhanko.lenient).gives(0, "TIMESTAMP_TOKEN<INTACT:TRUSTED>,EXTENDED_WITH_LTA_UPDATES");
    reader.run(&pyhanko.strict).gives(1, "no revocation information");
}

#[test]
#[ignore = "make interop"]
fn strict_pyhanko_learns_of_a_revocation_from_the_distribution_point() {
    let reader = with_tools(Reader::of_software_key("--algorithm p256"));
    reader.get_token("pyHanko");
    let strict = &PyHanko::checks().strict;
    reader.run(strict).gives(0, "TIMESTAMP_TOKEN<INTACT:TRUSTED>");

    let crl = || reader.server.get("/v1/rfc3161/crl").body;
    let before = crl();
    let key = reader.site.events("token-key-added")[0]["key"].take();
    reader.site.run(&format!("key revoke --dir d --rfc3161 {}", key.as_str().unwrap())).ok();
    crate::eventually("the server has the new CRL", || crl() != before);
    reader.run(strict).gives(1, "revoked");
}
