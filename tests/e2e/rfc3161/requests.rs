//! What the server makes of a request: what it echoes, what it rejects, and where it listens.

use crate::*;
use base64::prelude::*;
use serde_json::json;

const POLICY: &str = "1.2.840.113556.1.8000.2554.34700.37830.26838.17148.34097.1280328.3812565";
const SHA256: &str = "0609608648016503040201";
const VERSION: &str = "020101";

/// In hex, as all DER is here.
fn field(tag: &str, contents: &str) -> String {
    match contents.len() / 2 {
        length @ ..0x80 => format!("{tag}{length:02x}{contents}"),
        length @ ..0x100 => format!("{tag}81{length:02x}{contents}"),
        length => format!("{tag}82{length:04x}{contents}"),
    }
}

fn imprint(algorithm: &str, octets: usize) -> String {
    field("30", &(field("30", algorithm) + &field("04", &"5a".repeat(octets))))
}

/// A request with a good imprint, and these fields after it.
fn request(rest: &str) -> String {
    with_imprint(&imprint(SHA256, 32), rest)
}

fn with_imprint(imprint: &str, rest: &str) -> String {
    field("30", &format!("{VERSION}{imprint}{rest}"))
}

fn send(server: &Http, request: &str) -> Reply {
    server.post("/v1/rfc3161", hex::decode(request).unwrap())
}

fn served(settings: &str) -> (Site, Server) {
    let site = Site::with_tokens();
    site.configure(settings);
    let server = site.serve("");
    site.write("root.pem", server.get("/v1/rfc3161/root").text(200));
    site.write("chain.pem", server.get("/v1/rfc3161/chain").text(200));
    (site, server)
}

/// openssl compares the imprint, the policy and the nonce with the request's.
#[track_caller]
fn assert_answers(site: &Site, reply: &Reply, request: &str) {
    site.write("query", hex::decode(request).unwrap());
    site.write("reply", &reply.body);
    site.sh("openssl ts -verify -queryfile query -in reply -CAfile root.pem -untrusted chain.pem")
        .gives(0, "Verification: OK");
}

#[test]
fn a_token_names_the_index_and_the_second_of_its_receipt_entry() {
    let (site, server) = served("");
    site.sh("openssl ts -query -data doc -sha256 -cert -out query").ok();
    let token = server.post("/v1/rfc3161", site.read("query")).token();
    let entry = server.get(&format!("/v1/entries/{}", token.index().unwrap())).json(200);
    let logged: jiff::Timestamp = entry["time"].as_str().unwrap().parse().unwrap();
    assert_eq!((entry["kind"].as_str(), logged.as_second() as u64), (Some("receipt"), token.time()));
    site.write("receipt", server.get(&format!("/v1/entries/{}/proof", token.index().unwrap())).body);
    site.run("verify doc -e receipt --cert d/certificate.asc").gives(0, "good receipt");
    assert_eq!(server.metric("rfc3161_tokens_total"), 1.0);
}

#[test]
fn each_kind_of_software_key_signs_in_strict_der() {
    for (algorithm, hash) in [("rsa2048", "sha256"), ("p256", "sha256"), ("p384", "sha384")] {
        let site = Site::new("");
        site.add_token_key(&format!("--algorithm {algorithm}"));
        let server = site.serve("");
        site.write("root.pem", server.get("/v1/rfc3161/root").text(200));
        site.write("chain.pem", server.get("/v1/rfc3161/chain").text(200));
        assert_answers(&site, &send(&server, &request("0101ff")), &request("0101ff"));
        site.sh("openssl ts -reply -in reply -out again; cmp reply again").ok();
        site.sh("openssl ts -reply -in reply -token_out | openssl cms -cmsout -print -inform DER | grep -A1 digestAlgorithm:")
            .gives(0, hash);
    }
}

#[test]
fn the_imprint_and_the_nonce_come_back_byte_for_byte() {
    let (site, server) = served("");
    let imprints = [
        imprint(SHA256, 32),
        imprint(&format!("{SHA256}0500"), 32),
        imprint("0609608648016503040202", 48),
        imprint("06096086480165030402030500", 64),
    ];
    let nonces = ["00".into(), format!("00{}", "ee".repeat(32)), "80000001".into(), "7f".repeat(128)];
    for (imprint, nonce) in imprints.iter().zip(nonces.map(|nonce| field("02", &nonce))) {
        let request = with_imprint(imprint, &nonce);
        let reply = send(&server, &request);
        // The nonce follows the accuracy of 11 s.
        assert!(
            hex::encode(&reply.body).contains(imprint) && hex::encode(&reply.body).contains(&format!("02010b{nonce}"))
        );
        assert_answers(&site, &reply, &request);
    }
}

#[test]
fn the_certificate_comes_only_when_asked_for_and_the_root_never() {
    let (_site, server) = served("");
    for (cert_req, certificates) in [("", 0), ("010100", 0), ("0101ff", 1), ("010101", 1)] {
        assert_eq!(send(&server, &request(cert_req)).token().certificates().len(), certificates, "{cert_req}");
    }
}

#[test]
fn a_token_names_the_policy_that_was_asked_for_if_that_is_accepted() {
    let uuid = "2.25.340282366920938463463374607431768211455";
    let (site, server) = served(&format!("rfc3161_accepted_policies = ['1.2.3.4.5.6', '{uuid}']"));
    assert_eq!(server.ask_for_token().token().policy(), POLICY);
    assert_eq!(server.get("/v1/info").json(200)["rfc3161"]["policy"], POLICY);
    for policy in [POLICY, "1.2.3.4.5.6", uuid] {
        site.sh(&format!("openssl ts -query -data doc -tspolicy {policy} -out query")).ok();
        let request = hex::encode(site.read("query"));
        assert_answers(&site, &send(&server, &request), &request);
    }
}

#[test]
fn the_policy_and_the_accuracy_follow_the_settings() {
    let site = Site::with_tokens();
    site.configure("accuracy_ms = 250");
    site.set("PGP_NOTARY_RFC3161_POLICY", "1.3.6.1.4.1.32473.1");
    site.set("PGP_NOTARY_RFC3161_ACCEPTED_POLICIES", "1.2.3, 1.2.4");
    let server = site.serve("");
    let token = server.ask_for_token().token();
    assert_eq!((token.policy(), token.accuracy().unwrap().as_millis()), ("1.3.6.1.4.1.32473.1", 1250));
    assert_eq!(send(&server, &request("06022a04")).token().policy(), "1.2.4");
}

#[test]
fn a_policy_that_is_no_identifier_stops_the_start() {
    let site = Site::new("");
    site.configure("rfc3161_policy = 'ours'");
    site.run("serve --dir d").gives(2, "(rfc3161_policy): an object identifier is");
}

/// Each with the failure as openssl names it, and words of its text.
fn bad_requests() -> Vec<(String, &'static str, &'static str)> {
    let (algorithm, format) = ("unrecognized or unsupported algorithm", "the data submitted has the wrong format");
    let (refused, extension) = ("transaction not permitted or supported", "the requested extension is not supported");
    let good = request("");
    let signature = field("30", &format!("06092a864886f70d010701{}", field("a0", &field("04", &"5a".repeat(256)))));
    let legacy = hex::decode(field("30", &format!("060a2b060104018237030201{signature}"))).unwrap();
    let json =
        |more: &str| hex::encode(format!(r#"{{"artifactHash": "{}", {more}}}"#, BASE64_STANDARD.encode([1; 32])));
    vec![
        (with_imprint(&imprint("06052b0e03021a0500", 20), ""), algorithm, "SHA-1 is too weak"),
        (
            with_imprint(&imprint("0609608648016503040208", 32), ""),
            algorithm,
            "2.16.840.1.101.3.4.2.8 is not supported",
        ),
        (with_imprint(&imprint(&format!("{SHA256}020101"), 32), ""), algorithm, "parameters"),
        (with_imprint(&imprint(SHA256, 31), ""), format, "has 32 bytes, and the request's has 31"),
        (request("06052a03040506"), "the requested TSA policy is not supported", "1.2.3.4.5.6 is not offered"),
        (request(&field("a0", &field("30", "06022a030400"))), extension, "has an extension"),
        (good.replacen(VERSION, "020102", 1), refused, "version"),
        (request(&field("02", &"7f".repeat(129))), refused, "the limit is 128"),
        (request("02020001"), format, "nonce"),
        (request("0102ffff"), format, "certReq"),
        (request("0101ff020101"), format, "not a TimeStampReq in DER"),
        (format!("{good}00"), format, "not a TimeStampReq in DER"),
        (good[..good.len() - 2].into(), format, "not a TimeStampReq in DER"),
        (format!("3080{}0000", &good[4..]), format, "not a TimeStampReq in DER"),
        (format!("3081{}", &good[2..]), format, "not a TimeStampReq in DER"),
        (String::new(), format, "it is empty"),
        (hex::encode(BASE64_STANDARD.encode(legacy)), refused, "`osslsigncode -ts URL` or `jsign --tsmode RFC3161`"),
        (json(r#""hashAlgorithm": "sha1""#), algorithm, "use SHA-256"),
        (json(r#""hashAlgorithm": "sha512""#), format, "wrong length"),
        (json(r#""hashAlgorithm": "sha256", "extensions": [{}]"#), extension, "has an extension"),
        (json(r#""nonce": 1"#), format, "hashAlgorithm"),
    ]
}

#[test]
fn a_bad_request_gets_its_failure_and_its_cause_and_is_not_logged() {
    let (site, server) = served("");
    let size = server.size();
    for (request, failure, words) in bad_requests() {
        let reply = send(&server, &request);
        assert_eq!((reply.status, reply.header("content-type")), (200, "application/timestamp-reply"));
        site.write("reply", reply.body);
        site.sh("openssl ts -reply -in reply -text")
            .gives(0, "Status: Rejected")
            .gives(0, &format!("Failure info: {failure}"))
            .gives(0, words);
    }
    assert_eq!((server.size(), server.metric("rfc3161_rejections_total")), (size, bad_requests().len() as f64));
    assert!(server.stop().contains(r#"status=200 code="badAlg""#));
}

#[test]
fn a_request_of_over_16_kib_is_not_read() {
    let (_site, server) = served("");
    server.post("/v1/rfc3161", [0; 16 << 10]).rejects(Rejected::BadDataFormat, "not a TimeStampReq");
    server.post("/v1/rfc3161", [0; (16 << 10) + 1]).refuses(413, "16 KiB");
}

#[test]
fn sigstores_json_gets_the_token_that_its_der_would() {
    let (site, server) = served("rfc3161_accepted_policies = ['1.2.3']");
    let asked = json!({
        "artifactHash": BASE64_STANDARD.encode([0x5a; 32]),
        "hashAlgorithm": "sha256",
        "certificates": true,
        "nonce": u64::MAX,
        "tsaPolicyOID": "1.2.3",
    });
    let reply = server.with("Content-Type", "application/json").post("/api/v1/timestamp", asked.to_string());
    assert_answers(&site, &reply, &request("06022a03020900ffffffffffffffff0101ff"));
    assert_eq!(reply.token().certificates().len(), 1);
    assert_eq!(server.get("/api/v1/timestamp/certchain").text(200), site.text("chain.pem"));
}

#[test]
fn a_request_is_taken_whatever_its_type_and_over_http_1_0() {
    let (site, server) = served("");
    site.write("query", hex::decode(request("")).unwrap());
    for (options, path) in [
        ("--http1.0", "/v1/rfc3161"),
        ("-H Content-Type:", "/v1/rfc3161/"),
        ("-H Transfer-Encoding:chunked", "/api/v1/timestamp"),
        ("-H 'Content-Type: Application/Timestamp-Query; charset=binary'", "/"),
    ] {
        let head = site.sh(&format!("curl -sSf {options} --data-binary @query -D- -o reply {}{path}", server.url)).ok();
        assert!(head.contains("content-type: application/timestamp-reply\r\n"), "{head}");
        assert!(head.contains(&format!("content-length: {}\r\n", site.read("reply").len())), "{head}");
        site.sh("openssl ts -verify -queryfile query -in reply -CAfile root.pem -untrusted chain.pem").ok();
    }
}

#[test]
fn the_root_stays_the_page_and_takes_no_document() {
    let (_site, server) = served("");
    assert!(server.get("/").text(200).contains("<html"));
    let binary = server.with("Content-Type", "application/octet-stream");
    for client in [&*server, &binary] {
        client.post("/", hex::decode(request("")).unwrap()).refuses(405, "application/timestamp-query");
    }
    let (legacy, ..) = bad_requests().into_iter().find(|(.., words)| words.contains("jsign")).unwrap();
    binary.post("/", hex::decode(legacy).unwrap()).rejects(Rejected::BadRequest, "signtool /tr");
}

#[test]
fn the_line_that_serve_prints_gets_a_token() {
    let (site, server) = served("");
    eventually("it is printed", || server.log().contains("-text\n"));
    let log = server.log();
    let line = log.lines().filter_map(|line| line.strip_prefix("Try: ")).find(|line| line.starts_with("openssl ts"));
    site.sh(&format!("cp doc README.md; {}", line.unwrap())).gives(0, "Status: Granted");
}
