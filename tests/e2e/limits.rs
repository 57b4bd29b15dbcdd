//! Each limit, and the refusal that names it.

use crate::authority::{begin_upload, reply_to};
use crate::*;
use std::io::Write;

#[test]
fn a_gibibyte_is_stamped_and_one_byte_more_is_refused() {
    let site = Site::new("");
    let server = site.serve("");
    let curl = "curl -sS -X POST $PGP_NOTARY_SERVER/v1/timestamps";
    site.sh(&format!(
        "truncate -s 1G big; {curl} -f -T big >big.timestamp.asc; pgp-notary verify big --cert d/certificate.asc"
    ))
    .ok();
    site.sh(&format!("truncate -s +1 big; {curl} -T big")).gives(
        0,
        r#""status":413,"code":"too-large","detail":"the request passes the limit of 1073741824 bytes (1 GiB)"#,
    );
    site.sh(&format!("{curl} -T - <big")).gives(0, "1073741824 bytes");
    site.run("stamp --upload big -o out").gives(3, "1073741824 bytes");
    assert_eq!(server.size(), 2);
}

#[test]
fn forms_json_and_decompression_have_limits() {
    let site = Site::new("");
    site.configure("max_document_bytes = 1000\nmax_decompressed_bytes = 1000000");
    let server = site.serve("");
    let form =
        |size| site.sh(&format!("truncate -s {size} file; curl -sS -F f=@file $PGP_NOTARY_SERVER/v1/timestamps"));
    form(1000).gives(0, "BEGIN PGP SIGNATURE");
    form(1001).gives(0, "limit of 1000 bytes");
    site.sh("head -c 262145 /dev/zero | curl -sS --data-binary @- $PGP_NOTARY_SERVER/v1/receipts")
        .gives(0, "262144 bytes");
    server.post("/v1/receipts", format!(r#"{{"digests":{}"#, "[".repeat(100_000))).refuses(400, "JSON");
    let signature = signatures(&server.stamp().body)[0].to_packet();
    let message = |size| input::compressed(&[&signature[..], &[0xaf, b'b'], &vec![0; size]].concat());
    server.post("/v1/confirmations", message(900_000)).text(201);
    server.post("/v1/confirmations", message(1_000_000)).refuses(413, "1000000 bytes");
}

#[test]
fn slow_and_surplus_uploads_are_refused() {
    let site = Site::new("");
    site.configure("max_uploads = 1\nupload_idle_seconds = 3");
    let server = site.serve("");
    let uploads = [begin_upload(&server, 100), begin_upload(&server, 100)];
    let mut replies = uploads.map(reply_to);
    replies.sort();
    assert!(
        replies[0].starts_with("HTTP/1.1 408 ")
            && replies[0].contains("upload_idle_seconds")
            && replies[1].starts_with("HTTP/1.1 503 ")
            && replies[1].contains("max_uploads"),
        "{replies:?}"
    );

    let mut dripping = begin_upload(&server, 1000);
    dripping.set_read_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
    eventually("the drip is refused", || dripping.write_all(b"x").is_err() || dripping.peek(&mut [0]).is_ok());
    assert!(server.metric("http_requests_total{route=\"/v1/timestamps\",status=\"408\"}") == 2.0 && server.size() == 1);
}

#[test]
fn the_rate_limit_counts_digests_for_each_user_and_believes_only_named_proxies() {
    let site = Site::new("");
    let token = site.run("access add --dir d ci --role client --token").ok();
    let server = site.serve("--rate-limit 10");
    server.receipts(0..8).text(201);
    server.with("X-Forwarded-For", "192.0.2.1").receipts(0..8).refuses(429, "10 a minute");
    server.bearer(&token).receipts(0..11).refuses(429, "fewer");
    server.bearer(&token).receipts(0..9).text(201);
    for _ in 0..20 {
        server.get("/healthz").text(200);
    }
    server.stop();

    site.configure("trusted_proxies = ['127.0.0.1/32']");
    let server = site.serve("--rate-limit 10");
    let from = |hops| server.with("X-Forwarded-For", hops).receipts(0..8).status;
    assert_eq!(
        ["192.0.2.1", "192.0.2.2", "192.0.2.3, 192.0.2.1", "2001:db8::1", "2001:db8::2"].map(from),
        [201, 201, 429, 201, 429]
    );
}

#[test]
fn the_client_waits_as_retry_after_says() {
    let site = Site::new("");
    let server = site.serve("--rate-limit 15");
    server.receipts(0..15).text(201);
    site.run("stamp doc").gives(0, "waiting");
    assert!(server.metric("http_requests_total{route=\"/v1/certificate\",status=\"429\"}") <= 2.0);
}

#[test]
fn the_client_does_not_reuse_a_connection_that_the_server_may_be_closing() {
    let site = Site::new("");
    let _server = site.serve("");
    // The pipe is opened after the first requests, and holds up the last.
    site.sh("mkfifo slow; strace -f -o trace -e trace=connect,openat pgp-notary stamp slow & (sleep 2; echo x) >slow; wait $!").ok();
    assert!(site.text("trace").split_once("\"slow\"").unwrap().1.contains("connect("));
}

#[test]
fn overload_is_refused_and_nothing_acknowledged_is_lost() {
    let site = Site::new("");
    site.configure("max_pending_entries = 4");
    let server = site.serve("--rate-limit off");
    let load = Load::start(&server.url, 40, Default::default());
    eventually("a request is refused", || {
        Some(server.stamp())
            .filter(|reply| reply.status != 201)
            .inspect(|reply| reply.refuses(503, "max_pending_entries"))
            .is_some()
    });
    load.await_more(100);
    load.finish().assert_kept(&server);
    site.audit();
}
