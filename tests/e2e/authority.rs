//! `init`, `serve` and the plain routes.

use crate::*;
use sequoia_openpgp::parse::Parse;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;
use tsa_core::certificate::{Keyring, key_packet, key_subject};
use tsa_core::codes::{KeyFlags, Type, subpacket};
use tsa_core::sign::Draft;

pub fn now() -> u64 {
    tsa_core::time::seconds(std::time::SystemTime::now())
}

/// Begins an upload of `length` bytes.
pub fn begin_upload(server: &Server, length: usize) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.strip_prefix("http://").unwrap()).unwrap();
    write!(stream, "POST /v1/timestamps HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n")
        .unwrap();
    stream
}

pub fn reply_to(mut stream: TcpStream) -> String {
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn the_main_job_works_in_both_profiles_and_with_other_algorithms() {
    for init in ["", "--profile rfc9580", "--algorithm p384", "--profile rfc9580 --algorithm rsa2048"] {
        let site = Site::new(init);
        main_job(&site, site.serve(""));
    }
}

#[test]
fn the_certificate_is_as_specified_and_others_read_it() {
    for (init, version) in [("", 4), ("--profile rfc9580", 6)] {
        let site = Site::new(init);
        let certificate = sequoia_openpgp::Cert::from_file(site.path("d/certificate.asc")).unwrap();
        let policy = sequoia_openpgp::policy::StandardPolicy::new();
        let valid = certificate.with_policy(&policy, None).unwrap();
        let subkey = valid.keys().subkeys().next().unwrap();
        let binding = subkey.binding_signature();
        assert_eq!(
            (subkey.key().version(), valid.primary_key().key_flags().unwrap().as_bitfield().as_bytes()),
            (version, &[1][..])
        );
        assert_eq!(binding.key_flags().unwrap().as_bitfield().as_bytes(), [0, 0x08, 0, 0x80]);
        assert_eq!(binding.notation("domsep").next().unwrap(), b"audit-report@pgp-notary.invalid");
        assert!(binding.notation("log-key@pgp-notary.invalid").next().unwrap().starts_with(b"notary.test+"));
        binding
            .embedded_signatures()
            .next()
            .unwrap()
            .verify_primary_key_binding(certificate.primary_key().key(), subkey.key())
            .unwrap();
        assert_eq!(
            site.sh("stat -c %a d/primary-key.asc d/revocation.asc d/log.key d/keys/* d/log.sqlite | sort -u").ok(),
            "600\n"
        );
        if version == 4 {
            site.sh("gpg --import d/certificate.asc d/revocation.asc; gpg --list-keys").gives(0, "revoked");
        }
    }
}

#[test]
fn init_never_overwrites_and_serve_never_creates() {
    let site = Site::empty();
    site.run("serve --dir d").gives(2, "pgp-notary init");
    site.run("init --dir d --origin 'a b'").gives(2, "no space");
    site.init("").ok();
    let before = site.sh("sha256sum d/*.* d/keys/*").ok();
    site.init("").gives(2, "never overwrites");
    assert_eq!(site.sh("sha256sum d/*.* d/keys/*").ok(), before);
    site.configure("colour = 1");
    site.run("serve --dir d").gives(2, "unknown field `colour`");
}

#[test]
fn serve_refuses_an_unfit_key() {
    let refused = |words, spoil: &dyn Fn(&Site)| {
        let site = Site::new("");
        spoil(&site);
        site.run("serve --dir d --listen 127.0.0.1:0").gives(2, words);
    };
    refused("expired", &|site| _ = site.sh("sleep 2; pgp-notary key extend --dir d --expires '1s ago'").ok());
    refused("revoked", &|site| _ = site.sh("cat d/revocation.asc >>d/certificate.asc").ok());
    refused("does not match", &|site| {
        _ = site.sh("pgp-notary init --dir e --origin x --no-rfc3161; cp e/keys/*.asc d/keys/*.asc").ok()
    });
    refused("does not match", &|site| {
        _ = site.sh("pgp-notary init --dir e --origin x --no-rfc3161; cp e/certificate.asc d").ok()
    });
    refused("does not match", &|site| {
        _ = site.sh("pgp-notary init --dir e --origin notary.test --no-rfc3161; cp e/log.key d").ok()
    });
    refused("lacks the timestamping flag", &|site| site.write("d/certificate.asc", with_signing_flag_only(site)));
}

/// The certificate with a newer binding that trades timestamping for signing.
fn with_signing_flag_only(site: &Site) -> Vec<u8> {
    let secret = sequoia_openpgp::Cert::from_file(site.path("d/primary-key.asc")).unwrap();
    let mut primary = secret.primary_key().key().clone().parts_into_secret().unwrap().into_keypair().unwrap();
    let keyring = Keyring::read(&site.read("d/certificate.asc")).unwrap();
    let subkey = keyring.keys().nth(1).unwrap();
    let subject = [key_subject(primary.public()).unwrap(), key_subject(subkey.public()).unwrap()].concat();
    let draft =
        Draft::new(Type::SUBKEY_BINDING, now() + 1).subpacket(subpacket::KEY_FLAGS, &KeyFlags::SIGN.to_octets());
    let binding = draft
        .subpacket(subpacket::EMBEDDED_SIGNATURE, subkey.back_signature().unwrap().body())
        .sign(&mut primary, &subject)
        .unwrap();
    [keyring.certificates()[0].to_packets(), key_packet(subkey.public(), false).unwrap(), binding.to_packet()].concat()
}

#[test]
fn verify_rejects_a_key_without_the_flag() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("pgp-notary stamp --upload doc; pgp-notary stamp doc").ok();
    site.write("flagless.pgp", with_signing_flag_only(&site));
    site.run("verify doc --cert flagless.pgp").gives(1, "lacks the timestamping flag");
}

#[test]
fn one_process_owns_the_log_and_sigterm_lets_an_upload_finish() {
    let site = Site::new("");
    let mut server = site.serve("");
    site.run("serve --dir d --listen 127.0.0.1:0").gives(3, "already serving");
    let mut upload = begin_upload(&server, 2);
    upload.write_all(b"a").unwrap();
    server.size();
    server.process.signal(rustix::process::Signal::TERM);
    eventually("it drains", || server.log().contains("finishing"));
    upload.write_all(b"b").unwrap();
    assert!(reply_to(upload).starts_with("HTTP/1.1 201"));
    assert_eq!(server.exit_status(), Some(0));
    assert_eq!(site.audit()["entries"], 2);
}

#[test]
fn an_upload_is_dated_by_its_last_byte_and_a_broken_one_is_not_logged() {
    let site = Site::new("");
    let server = site.serve("");
    begin_upload(&server, 5).write_all(b"half").unwrap();
    let chunked = b"POST /v1/timestamps HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n";
    TcpStream::connect(server.url.strip_prefix("http://").unwrap()).unwrap().write_all(chunked).unwrap();
    let mut upload = begin_upload(&server, 2);
    upload.write_all(b"a").unwrap();
    std::thread::sleep(Duration::from_secs(3));
    let last_byte = now();
    upload.write_all(b"b").unwrap();
    assert!(signatures(reply_to(upload).as_bytes())[0].created().unwrap() >= last_byte);
    assert_eq!(server.size(), 2);
}

#[test]
fn a_document_is_raw_bytes_or_a_forms_one_file_and_is_never_stored() {
    let site = Site::new("");
    let server = site.serve("");
    site.write("doc", "a=1&secret-marker=%20\r\n".repeat(100_000));
    site.sh("curl -sSf -F note=x -F f=@doc $PGP_NOTARY_SERVER/v1/timestamps >doc.timestamp.asc; pgp-notary verify doc --cert d/certificate.asc").ok();
    site.sh("curl -sS -F f=@doc -F g=@pin $PGP_NOTARY_SERVER/v1/timestamps").gives(0, "exactly one file part");
    server.with("Content-Encoding", "gzip").stamp().refuses(415, "Content-Encoding");
    let reply = server.with("Accept", "application/json").post("/v1/timestamps", "");
    assert_eq!(reply.json(201)["entries"][0]["index"], reply.index());
    site.write("empty.json", &reply.body);
    site.run("verify /dev/null -e empty.json --cert d/certificate.asc").ok();
    assert!(!server.stop().contains("secret-marker"));
    assert_eq!(site.sh("grep -rl secret-marker d").status, 1);
}

#[test]
fn entries_are_filtered_and_paged() {
    let site = Site::new("");
    let server = site.serve("");
    let mut times = Vec::new();
    for document in ["0", "1", "0"] {
        times.push(
            server.with("Accept", "application/json").post("/v1/timestamps", document).json(201)["entries"][0]["time"]
                .as_str()
                .unwrap()
                .to_string(),
        );
        std::thread::sleep(Duration::from_millis(3));
    }
    server.receipts(0..2).text(201);
    let listed = |query: &str| {
        let page = server.get(&format!("/v1/entries?{query}")).json(200);
        (
            page["entries"]
                .as_array()
                .unwrap()
                .iter()
                .map(|entry| entry["index"].as_u64().unwrap())
                .collect::<Vec<_>>(),
            page["next"].as_u64(),
        )
    };
    assert_eq!(listed("limit=4"), (vec![0, 1, 2, 3], Some(3)));
    assert_eq!(listed("limit=2&after=3"), (vec![4, 5], None));
    assert_eq!(listed(&format!("digest={}", sha256("0").to_uppercase())).0, [1, 3, 4]);
    assert_eq!(listed(&format!("digest={}&kind=timestamp&after=1", sha256("0"))).0, [3]);
    assert_eq!(listed(&format!("since={}&until={}", times[0], times[2])).0, [1, 2]);
    assert_eq!(listed(&format!("after={}", i64::MAX)).0, [0; 0]);
    for (query, words) in [
        ("limit=1001", "1000"),
        ("kind=x", "kind"),
        ("since=monday", "RFC 3339"),
        ("digest=sha256:00", "length"),
        ("sinse=1", "sinse"),
        ("after=9223372036854775808", "after"),
    ] {
        server.get(&format!("/v1/entries?{query}")).refuses(400, words);
    }
    server.get("/v1/entries/6").refuses(404, "no entry 6");

    let entry = server.get("/v1/entries/1").json(200);
    let leaf = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, entry["leaf"].as_str().unwrap()).unwrap();
    let subject = site.sh("(printf '\\x08'; printf 0 | openssl dgst -sha256 -binary) | sha256sum").ok();
    let millis = times[0].parse::<jiff::Timestamp>().unwrap().as_millisecond();
    assert_eq!(
        (&leaf[..2], &leaf[2..10], &*hex::encode(&leaf[10..42]), leaf[42]),
        (&[1, 1][..], &millis.to_be_bytes()[..], &subject[..64], 0xc2)
    );
}

#[test]
fn metrics_have_bounded_labels_and_logs_have_request_ids() {
    let site = Site::new("");
    site.set("TZ", "Asia/Kolkata");
    let server = site.serve("--log-format json");
    let reply = server.with("Accept", "application/json").stamp();
    let time = reply.json(201)["entries"][0]["time"].as_str().unwrap().to_string();
    assert!(time.ends_with('Z') && time.parse::<jiff::Timestamp>().unwrap().as_second().abs_diff(now() as i64) < 600);
    assert_eq!(
        (
            server.metric("log_size"),
            server.metric("entries_total{kind=\"timestamp\"}"),
            server.metric("queue_depth{queue=\"signing\"}")
        ),
        (2.0, 1.0, 0.0)
    );
    assert!(
        server.metric("signing_seconds_count") >= 1.0
            && server.metric("commit_seconds_count") >= 1.0
            && server.metric("key_expiry_timestamp_seconds") > now() as f64
    );
    let wander = |count| {
        for _ in 0..count {
            let (method, word): (String, _) = ((0..5).map(|_| fastrand::uppercase()).collect(), fastrand::u32(1000..));
            for (method, path) in
                [(&*method, format!("/{word}")), (&*method, "/v1/info".into()), ("GET", format!("/v1/entries/{word}"))]
            {
                assert!(matches!(server.attempt(method, &path, &[]).unwrap().status, 404 | 405));
            }
        }
        server.get("/metrics").text(200).lines().count()
    };
    assert_eq!(wander(1), wander(400));
    let log = server.stop();
    let line =
        log.lines().find(|line| line.contains(&format!(r#""request_id":"{}""#, reply.header("x-request-id")))).unwrap();
    assert_eq!(serde_json::from_str::<serde_json::Value>(line).unwrap()["route"], "/v1/timestamps");
}
