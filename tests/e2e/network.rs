//! What a stranger can hold, hide and learn, and an authority that shares its host. The modules
//! are about what lies between the client and a server.

mod addresses;
mod between;
mod proxies;
mod proxy;
mod proxy_faults;
mod redirects;
mod replies;
mod tls;
mod waiting;

use crate::access::tls_certificate;
use crate::authority::reply_to;
use crate::*;
use sequoia_openpgp::Profile;
use sequoia_openpgp::cert::CertBuilder;
use sequoia_openpgp::serialize::MarshalInto;
use sequoia_openpgp::serialize::stream::{Compressor, LiteralWriter, Message, Signer};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

const LOGIN: &str = "/.well-known/openpgp/login";
const FORM: &str = "multipart/form-data; boundary=part";
const BEHIND_PROXY: &str = "trusted_proxies = ['127.0.0.1/32']";
const FORWARDED: &str = "X-Forwarded-For: 192.0.2.1\r\n";
/// A request whose reply is hundreds of times its size.
const LARGE_GET: &str = "GET /openapi.json HTTP/1.1\r\nHost: x\r\n\r\n";

fn send(server: &Server, bytes: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.split_once("://").unwrap().1).unwrap();
    stream.write_all(bytes.as_ref()).unwrap();
    stream
}

fn post_head(path: &str, headers: &str, length: usize) -> String {
    format!("POST {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n")
}

/// A request whose handler has begun, and waits for the one byte of its body.
fn begin(server: &Server, path: &str, headers: &str) -> TcpStream {
    let mut stream = send(server, post_head(path, &format!("{headers}Expect: 100-continue\r\n"), 1));
    let mut interim = [0; 25];
    stream.read_exact(&mut interim).unwrap();
    assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

/// The reply to an upload that the server has to wait for.
fn slow_upload(server: &Server, headers: &str) -> String {
    let mut stream = begin(server, "/v1/timestamps", headers);
    // A user's handler reads the store before it asks for the body.
    std::thread::sleep(Duration::from_millis(300));
    stream.write_all(b"x").unwrap();
    reply_to(stream)
}

fn await_reset(stream: &TcpStream) {
    eventually("the server resets the connection", || stream.take_error().unwrap().is_some());
}

fn impatient_site() -> Site {
    let site = Site::new("");
    site.configure("upload_idle_seconds = 1\nmax_connections = 1");
    site
}

#[test]
fn a_client_that_stops_reading_loses_its_connection() {
    let site = impatient_site();
    let server = site.serve("");
    let deaf = send(&server, LARGE_GET.repeat(1000));
    await_reset(&deaf);
    server.stamp().text(201);
}

#[test]
fn a_client_that_stops_reading_under_tls_loses_its_connection() {
    let site = impatient_site();
    tls_certificate(&site, "own");
    let server = site.serve("--tls-certificate cert.pem --tls-key key.pem");
    let port = server.url.rsplit(':').next().unwrap();
    site.write("requests", LARGE_GET.repeat(1000));
    site.write(
        "deaf.py",
        format!(
            "import socket, ssl, time
plain = socket.create_connection(('127.0.0.1', {port}))
tls = ssl.create_default_context(cafile='own-ca.pem').wrap_socket(plain, server_hostname='localhost')
tls.sendall(open('requests', 'rb').read())
while not tls.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
    time.sleep(0.1)"
        ),
    );
    site.sh("timeout 90 python3 deaf.py").ok();
    site.sh("curl -sSf --cacert own-ca.pem $PGP_NOTARY_SERVER/healthz").gives(0, "ok");
}

#[test]
fn a_client_that_never_ends_an_unwanted_body_loses_its_connection() {
    let site = impatient_site();
    let server = site.serve("");
    let mut endless = send(&server, "GET /healthz HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n");
    eventually("the connection is cut", || endless.write_all(b"1\r\nx\r\n").is_err());
    server.stamp().text(201);
}

#[test]
fn clients_that_read_or_send_slowly_keep_their_connections() {
    let site = Site::new("");
    site.configure("upload_idle_seconds = 10\nmin_upload_rate = 0");
    let server = site.serve("");
    let last = "GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n";
    let mut reader = send(&server, LARGE_GET.repeat(1000) + last);
    let mut sender = send(&server, post_head("/v1/timestamps", "", 20));
    for _ in 0..20 {
        std::thread::sleep(Duration::from_secs(1));
        reader.read_exact(&mut vec![0; 1 << 15]).unwrap();
        sender.write_all(b"x").unwrap();
    }
    assert!(reply_to(sender).starts_with("HTTP/1.1 201 "));
    let mut rest = Vec::new();
    reader.read_to_end(&mut rest).unwrap();
    assert!(rest.ends_with(b"\r\n\r\nok\n"));
}

#[test]
fn replies_with_no_body_do_not_pile_up() {
    let site = Site::new("");
    let server = site.serve("");
    let mut stream = send(&server, "DELETE /v1/session HTTP/1.1\r\nHost: x\r\n\r\n".repeat(100));
    // It ends either way, in order or by a reset.
    let _ = stream.read_to_end(&mut Vec::new());
    assert_eq!(server.metric("http_requests_total{route=\"/v1/session\""), 1.0);
}

/// The limits on a connection rest on its having one request at a time.
#[test]
fn http_2_is_not_spoken() {
    let site = Site::new("");
    tls_certificate(&site, "own");
    let curl = "curl -sS -o /dev/null -w '%{http_version}' $PGP_NOTARY_SERVER/healthz";
    let server = site.serve("--tls-certificate cert.pem --tls-key key.pem");
    assert_eq!(site.sh(&format!("{curl} --http2 --cacert own-ca.pem")).ok(), "1.1");
    server.stop();
    let server = site.serve("");
    assert!(reply_to(send(&server, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")).starts_with("HTTP/1.1 400 "));
}

#[test]
fn one_address_holds_only_half_of_the_connections() {
    let site = Site::new("");
    site.configure("max_connections = 4");
    // In a network namespace, whose loopback gets an address that is not a loopback address.
    site.write(
        "script",
        r#"ip link set lo up; ip address add 192.0.2.1/32 dev lo
        pgp-notary serve --dir d --listen 0.0.0.0:80 --access open >/dev/null & trap "kill $!; wait" EXIT
        status() { curl -s -o /dev/null -w '%{http_code} ' "$@"; }
        status --retry 50 --retry-connrefused --retry-delay 1 127.0.0.1/healthz
        hold() { printf 'POST /v1/timestamps HTTP/1.1\r\nHost: x\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n'; read -r; }
        exec 3<>/dev/tcp/192.0.2.1/80 4<>/dev/tcp/192.0.2.1/80
        hold <&3 >&3; hold <&4 >&4
        status 192.0.2.1/healthz; status 127.0.0.1/healthz
        exec 3>&- 4>&-
        status --retry 50 --retry-all-errors --retry-delay 1 192.0.2.1/healthz"#,
    );
    assert_eq!(site.sh("unshare -Urn bash script").ok(), "200 000 200 200 ");
}

#[test]
fn connections_leave_the_server_files_to_open() {
    let site = Site::new("");
    let serve = |limit| {
        let command = format!("prlimit --nofile={limit} pgp-notary serve --dir d --listen 127.0.0.1:0");
        Server::start(&site, &command).stop()
    };
    assert!(serve("300:400").contains("the limit of 400 open files allows 72 connections"));
    site.configure("max_connections = 72");
    assert!(!serve("300:400").contains("open files"));
}

#[test]
fn waiting_logins_take_no_place_from_uploads() {
    let site = Site::new("");
    site.configure("max_uploads = 1");
    let server = site.serve("");
    let _logins = [begin(&server, LOGIN, ""), begin(&server, LOGIN, "")];
    assert!(slow_upload(&server, "").starts_with("HTTP/1.1 201 "));
    server.post(LOGIN, "s=x").refuses(400, "the proof");
}

#[test]
fn strangers_take_no_place_from_enrolled_users() {
    let site = Site::new("");
    site.configure("max_uploads = 16");
    let token = site.run("access add --dir d ci --role client --token").ok();
    let server = site.serve("");
    let content_type = format!("Content-Type: {FORM}\r\n");
    let mut held: Vec<_> = (0..15).map(|_| begin(&server, "/v1/verify", &content_type)).collect();
    eventually("the uploads are full", || {
        // The probe can take a place just before one of these, which is then refused.
        held.push(begin(&server, "/v1/verify", &content_type));
        std::thread::sleep(Duration::from_millis(300));
        slow_upload(&server, "").contains("16 uploads at once")
    });
    verify(&server, &[("document", b"x")]).refuses(503, "16 verifications");

    let bearer = format!("Authorization: Bearer {}\r\n", token.trim());
    assert!(slow_upload(&server, &bearer).starts_with("HTTP/1.1 201 "));
    verify(&server.bearer(&token), &[("document", b"x")]).refuses(400, "not an OpenPGP signature");
}

#[test]
fn one_address_holds_only_half_of_the_uploads() {
    let site = Site::new("");
    site.configure(&format!("max_uploads = 4\n{BEHIND_PROXY}"));
    let server = site.serve("");
    let _held = [begin(&server, "/v1/timestamps", FORWARDED), begin(&server, "/v1/timestamps", FORWARDED)];
    assert!(reply_to(begin(&server, "/v1/timestamps", FORWARDED)).contains("one address may have half"));
    assert!(slow_upload(&server, "X-Forwarded-For: 192.0.2.2\r\n").starts_with("HTTP/1.1 201 "));
}

fn form(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut form = Vec::new();
    for (name, bytes) in parts {
        write!(form, "--part\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n").unwrap();
        form.extend_from_slice(bytes);
        form.extend_from_slice(b"\r\n");
    }
    [&form[..], b"--part--\r\n"].concat()
}

fn verify(server: &Http, parts: &[(&str, &[u8])]) -> Reply {
    server.with("Content-Type", FORM).post("/v1/verify", form(parts))
}

fn packet(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[0xc0 | tag, 0xff][..], &(body.len() as u32).to_be_bytes(), body].concat()
}

/// A compressed message that announces `count` signatures of this type, each with its own salt.
fn salted(count: u8, typ: u8, data: &[u8]) -> Vec<u8> {
    let mut packets = Vec::new();
    for salt in 0..count {
        let one_pass = [&[6, typ, 8, 27, 16][..], &[salt; 16], &[0; 32], &[0]].concat();
        packets.extend(packet(4, &one_pass));
    }
    packets.extend(packet(11, &[b"b\0\0\0\0\0", data].concat()));
    input::compressed(&packets)
}

/// A small message that is within every limit on sizes, and slow to hash: each line end is changed.
fn laborious() -> Vec<u8> {
    salted(2, 1, &vec![b'\n'; 128 << 20])
}

#[test]
fn salts_do_not_multiply_the_hashing_of_compressed_data() {
    let site = Site::new("");
    let server = site.serve("");
    verify(&server, &[("document", &salted(64, 0, &vec![0; 10 << 20]))]).refuses(413, "bytes hashed again");
}

#[test]
fn honest_messages_with_salted_signatures_get_their_verdicts() {
    let site = Site::new("");
    let server = site.serve("");
    let builder = CertBuilder::new().set_profile(Profile::RFC9580).unwrap().add_signing_subkey();
    let (author, _) = builder.add_userid("author").generate().unwrap();
    let key = author.keys().subkeys().secret().next().unwrap().key().clone().into_keypair().unwrap();
    let prose: Vec<_> = std::iter::repeat_with(fastrand::lowercase).map(|letter| letter as u8).take(1 << 20).collect();
    for (signers, data) in [(4, vec![0; 64 << 20]), (64, prose)] {
        let mut message = Vec::new();
        let compressor = Compressor::new(Message::new(&mut message)).build().unwrap();
        let mut signer = Signer::new(compressor, key.clone()).unwrap();
        for _ in 1..signers {
            signer = signer.add_signer(key.clone()).unwrap();
        }
        let mut literal = LiteralWriter::new(signer.build().unwrap()).build().unwrap();
        literal.write_all(&data).unwrap();
        literal.finalize().unwrap();

        let confirmations = server.post("/v1/confirmations", &message).text(201);
        let author = author.to_vec().unwrap();
        let parts = [("evidence", confirmations.as_bytes()), ("signer", &author), ("document", &message)];
        let verdict = verify(&server, &parts).json(200);
        let results = verdict["results"].as_array().unwrap();
        assert_eq!(results.iter().filter(|result| result["valid"] == true).count(), 2 * signers);
        assert_eq!(verdict["valid"], true);
    }
}

#[test]
fn work_ends_when_its_processor_time_is_spent() {
    let site = Site::new("");
    site.configure("max_work_seconds = 1");
    let server = site.serve("");
    let (message, timestamp) = (laborious(), server.stamp().body);
    verify(&server, &[("document", &message)]).refuses(413, "max_work_seconds");
    // With evidence, a document that cannot be read as OpenPGP is still a document.
    verify(&server, &[("evidence", &timestamp), ("document", &message)]).refuses(413, "max_work_seconds");
}

#[test]
fn reading_certificates_ends_with_the_work() {
    let certificate = Site::new("").read("d/certificate.asc");
    let (mut keyring, mut limits) = (tsa_core::certificate::Keyring::default(), tsa_core::input::Limits::default());
    limits.must_stop = || true;
    assert!(keyring.add_within(&certificate, &limits).is_err() && keyring.is_empty());
}

#[test]
fn work_ends_when_its_client_has_gone() {
    let site = Site::new("");
    site.configure(&format!("max_work_seconds = 3600\n{BEHIND_PROXY}"));
    let server = site.serve("");
    let body = form(&[("document", &laborious())]);
    let head = post_head("/v1/verify", &format!("{FORWARDED}Content-Type: {FORM}\r\n"), body.len());
    let clients: Vec<_> = (0..8).map(|_| send(&server, [head.as_bytes(), &body].concat())).collect();
    let status = || verify(&server.with("X-Forwarded-For", "192.0.2.1"), &[("document", b"x")]).status;
    eventually("the address has its share at work", || status() == 503);
    drop(clients);
    eventually("its places are free", || status() == 400);
}

#[test]
fn an_octet_that_is_not_ascii_does_not_hide_the_forwarded_address() {
    let site = Site::new("");
    site.configure(BEHIND_PROXY);
    let server = site.serve("--rate-limit 1");
    server.with("X-Forwarded-For", "192.0.2.1").get("/v1/info").text(200);
    let request = b"GET /v1/info HTTP/1.1\r\nHost: x\r\nConnection: close\r\nX-Forwarded-For: \xff, 192.0.2.1\r\n\r\n";
    assert!(reply_to(send(&server, request)).starts_with("HTTP/1.1 429 "));
    assert!(!server.stop().contains("client=127.0.0.1"));
}

#[test]
fn an_octet_that_is_not_ascii_does_not_make_a_form_a_document() {
    let site = Site::new("");
    let server = site.serve("");
    let head = post_head("/v1/timestamps", &format!("Content-Type: {FORM}; note=\u{e9}\r\n"), 1);
    assert!(reply_to(send(&server, head + "x")).contains("bad-form"));
}

#[test]
fn addresses_in_replies_have_the_path_of_public_url() {
    let site = Site::new("");
    let token = site.run("access add --dir d ci --role client --token").ok();
    for (given, path) in [("/notary", "/notary"), ("/a/b/", "/a/b"), ("", "")] {
        let server = site.serve(&format!("--public-url https://example.org{given}"));
        for reply in [server.stamp(), server.receipts(0..1)] {
            assert!(reply.header("location").starts_with(&format!("{path}/v1/entries/")));
        }
        let user = server.bearer(&token);
        for reply in [user.post("/v1/session", ""), user.attempt("DELETE", "/v1/session", &[]).unwrap()] {
            let scope = if path.is_empty() { "/" } else { path };
            assert!(reply.header("set-cookie").contains(&format!("; Path={scope};")));
        }
        assert_eq!(server.get("/openapi.json").json(200)["servers"][0]["url"].as_str().unwrap_or_default(), path);
        server.get("/nothing").refuses(404, &format!(" {path}/openapi.json"));
        let hint = format!(" https://example.org{path}/v1/timestamps\n");
        eventually("the start-up hint has the path", || server.log().contains(&hint));
        assert!(!server.get("/").text(200).contains("=\"/"), "the page's links are relative");
        server.stop();
    }
}

/// Everywhere that a fault shows.
fn causes(client: &Http) -> [String; 3] {
    let [ready, stamp] = [client.get("/readyz"), client.stamp()].map(|reply| reply.json(503)["detail"].take());
    [ready, stamp, client.get("/v1/info").json(200)["problem"].take()].map(|cause| cause.as_str().unwrap().into())
}

#[test]
fn what_the_database_says_goes_only_to_the_servers_log() {
    let database = Postgres::start();
    let site = Site::new(&format!("--database {}", database.url()));
    let server = site.serve("");
    database.sql("ALTER TABLE head RENAME TO inner_name; CREATE VIEW head AS SELECT * FROM inner_name WHERE 'hush'::text::int = 1");
    server.await_unready("database failed");
    assert_eq!(causes(&server), ["the log's database failed; the server's log has the cause"; 3]);
    assert!(server.log().contains("hush"));
}

#[test]
fn what_a_device_says_goes_only_to_the_operator() {
    let site = Site::on_hsm("");
    let token = site.run("access add --dir d boss --role auditor --token").ok();
    site.write("wrong", "654321");
    let server = site.serve("--pin-file wrong");
    server.await_unready("rejected the PIN");
    let stranger = server.with("X-Forwarded-For", "192.0.2.1");
    assert_eq!(causes(&stranger), ["the key cannot sign now; the server's log has the cause"; 3]);
    stranger.bearer(&token).stamp().refuses(503, "PKCS#11 token notary");
    assert!(server.log().contains("rejected the PIN"));
}

/// Two authorities on one host, at both of which Alice is enrolled.
fn neighbours(site: &Site, options: [&str; 2]) -> [Server; 2] {
    site.run("init --dir e --origin other.test --no-rfc3161").ok();
    site.gpg_key("alice", "auth");
    site.sh("gpg -a --export-secret-keys >key").ok();
    [("d", options[0]), ("e", options[1])].map(|(folder, options)| {
        site.run(&format!("access add --dir {folder} alice --role client --cert alice.asc")).ok();
        Server::start(site, &format!("pgp-notary serve --dir {folder} --listen 127.0.0.1:0 {options}"))
    })
}

fn present_proof(site: &Site, server: &Server) -> Outcome {
    site.sh(&format!("curl -sS --data-urlencode s@proof {}{LOGIN}", server.url))
}

#[test]
fn a_proof_does_not_work_at_another_authority_on_the_same_host() {
    let site = Site::new("");
    let [ours, other] = neighbours(&site, ["", ""]);
    site.run(&format!("login --key key --server {} --print >proof", ours.url)).ok();
    present_proof(&site, &ours).gives(0, r#""user":"alice""#);
    present_proof(&site, &other).gives(0, "the proof is for");
}

#[test]
fn a_proof_that_is_made_offline_works_only_at_the_address_that_it_names() {
    let site = Site::new("");
    let [ours, other] = neighbours(&site, ["--public-url http://127.0.0.1/a/", "--public-url http://127.0.0.1/b"]);
    site.sh("unshare -Urn pgp-notary login --key key --server http://127.0.0.1/a --print >proof").ok();
    present_proof(&site, &other).gives(0, "the proof is for http://127.0.0.1/a,");
    present_proof(&site, &ours).gives(0, r#""user":"alice""#);
}
