//! Replies that a gateway has reshaped, cut or made up.

use super::between::*;
use crate::*;
use pgp_notary_client::{Error, Progress};
use std::io::{Read, Write};

/// Demands that curl and the client both cope when each reply of the server is put in this shape.
#[track_caller]
fn copes_with(shape: fn(u16, &[u8]) -> Vec<u8>) {
    let (site, server) = authority();
    let http = Http::clone(&server);
    let url = gateway(move |head, body| {
        let reply = head.pass_to(&http, head.target(), body);
        shape(reply.status, &reply.body)
    });
    assert_eq!(site.sh(&format!("curl -sSf --compressed {url}/healthz")).ok(), "ok\n");
    stamp(&site, "", &url).gives(0, "existed by");
}

#[track_caller]
fn explains(reply: impl Into<Vec<u8>>, words: &str) {
    let reply = reply.into();
    stamp(&stranger(), "", &gateway(move |_, _| reply.clone())).gives(3, words);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Passes small requests on, and leaves an upload to `upload`.
fn before_uploads(server: &Http, upload: impl Fn(&Head, &mut std::net::TcpStream) + Send + Sync + 'static) -> String {
    let server = server.clone();
    listen(move |mut stream| {
        let head = Head::read(&mut stream).unwrap();
        if head.target() == "/v1/timestamps" {
            return upload(&head, &mut stream);
        }
        stream.write_all(&relayed(&head.pass_to(&server, head.target(), &[]))).unwrap();
    })
}

#[test]
fn a_reply_may_be_compressed() {
    copes_with(|status, body| response(status, "Content-Encoding: gzip\r\n", gzip(body)));
}

#[test]
fn a_reply_may_be_chunked() {
    copes_with(|status, body| {
        let mut bytes = format!("HTTP/1.1 {status} X\r\nTransfer-Encoding: chunked\r\n\r\n").into_bytes();
        for chunk in body.chunks(100) {
            bytes.extend([format!("{:x};x=y\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
        }
        [&bytes[..], b"0\r\nTrailing: 1\r\n\r\n"].concat()
    });
}

#[test]
fn a_reply_may_be_http_1_0_and_end_with_its_connection() {
    copes_with(|status, body| [format!("HTTP/1.0 {status} X\r\n\r\n").as_bytes(), body].concat());
}

#[test]
fn interim_replies_are_passed_over() {
    copes_with(|status, body| {
        let interim = b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </x>\r\n\r\n";
        [&interim[..], &response(status, "", body)].concat()
    });
}

#[test]
fn headers_may_be_large() {
    copes_with(|status, body| response(status, &format!("Policy: {}\r\n", "x".repeat(70_000)).repeat(3), body));
}

#[test]
fn a_request_on_a_dropped_connection_is_sent_again() {
    let (site, server) = authority();
    let (http, heard) = (Http::clone(&server), Heard::default());
    let record = heard.clone();
    let url = listen(move |mut stream| {
        let head = Head::read(&mut stream).unwrap();
        let reply = head.pass_to(&http, head.target(), &head.body(&mut stream));
        let open = format!("HTTP/1.1 {} X\r\nContent-Length: {}\r\n\r\n", reply.status, reply.body.len());
        stream.write_all(&[open.as_bytes(), &reply.body].concat()).unwrap();
        if Head::read(&mut stream).is_some() {
            record.add("dropped");
        }
    });
    // A client that is kept from running for a second or two opens a new connection by itself.
    eventually("a connection is used again", || {
        stamp(&site, "", &url).gives(0, "existed by");
        !heard.take().is_empty()
    });
}

#[test]
fn an_upload_that_is_refused_at_its_head_is_explained_and_not_sent() {
    let (site, server) = authority();
    let heard = Heard::default();
    let record = heard.clone();
    let url = before_uploads(&server, move |head, stream| {
        record.add(head.header("expect").unwrap_or_default());
        stream.write_all(&page(413, "Too Large")).unwrap();
    });
    site.sh(&format!("truncate -s 64M large; pgp-notary stamp --upload large --server {url}"))
        .gives(3, "too large for a gateway");
    assert_eq!(heard.take(), ["100-continue"]);
}

#[test]
fn an_upload_that_is_refused_halfway_is_explained() {
    let (site, server) = authority();
    let url = before_uploads(&server, |_, stream| {
        stream.write_all(b"HTTP/1.1 100 Continue\r\n\r\n").unwrap();
        stream.read_exact(&mut [0; 1000]).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.write_all(&page(413, "Too Large")).unwrap();
    });
    site.sh(&format!("truncate -s 32M large; pgp-notary stamp --upload large --server {url}"))
        .gives(3, "too large for a gateway");
}

#[test]
fn an_upload_is_sent_unannounced_to_a_gateway_that_wants_it_so() {
    let (site, server) = authority();
    let http = Http::clone(&server);
    let url = before_uploads(&server, move |head, stream| {
        let reply = match head.header("expect") {
            Some(_) => page(417, ""),
            None => relayed(&head.pass_to(&http, head.target(), &head.body(stream))),
        };
        stream.write_all(&reply).unwrap();
    });
    site.sh(&format!("truncate -s 2M large; pgp-notary stamp --upload large --server {url}")).gives(0, "existed by");
}

#[test]
fn a_file_that_shrinks_during_its_upload_is_not_blamed_on_the_network() {
    let (site, server) = authority();
    site.write("large", vec![0; 1 << 20]);
    let file = std::fs::File::options().write(true).open(site.path("large")).unwrap();
    let config = config(&site, &server.url).on_progress(move |progress| {
        if matches!(progress, Progress::Reading { .. }) {
            file.set_len(1).unwrap();
        }
    });
    assert!(matches!(config.connect().unwrap().timestamp(site.path("large")), Err(Error::Changed { .. })));
}

#[test]
fn a_gateways_error_page_is_put_in_words() {
    for (status, words) in [
        (400, "did not understand"),
        (401, "wants a user and a password"),
        (403, "forbids the request"),
        (404, "no such thing at this address"),
        (418, "not a pgp-notary server's"),
        (502, "cannot reach the server behind it"),
        (504, "no reply in time"),
        (511, "sign in first"),
    ] {
        explains(page(status, "No"), words);
    }
}

#[test]
fn a_captive_portal_is_named() {
    explains(page(200, "Hotel\n  Wi-Fi"), "a web page came back (it says \"Hotel Wi-Fi\"): sign in");
}

#[test]
fn a_reply_that_is_cut_is_explained() {
    for bytes in [
        "",
        "HTTP/1.1 200 OK\r\nContent-",
        "HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nshort",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n64\r\nshort",
    ] {
        explains(bytes, "closed the connection before its reply was complete");
    }
}

#[test]
fn a_reply_that_cannot_be_read_is_explained() {
    explains("SSH-2.0-OpenSSH\r\n", "something that is not HTTP");
    explains(response(200, "Content-Encoding: br\r\n", "x"), "encoded the reply as br");
    explains(response(200, "Content-Encoding: gzip\r\n", "this is not compressed"), "compressed reply that is damaged");
    explains(response(200, &format!("Policy: {}\r\n", "x".repeat(400_000)), ""), "bytes of headers");
    explains(response(200, &"Policy: x\r\n".repeat(200), ""), "too many headers");
}

#[test]
fn the_library_gives_a_gateways_status_and_words() {
    match config(&stranger(), &gateway(|_, _| response(403, "", "Not from here\n"))).connect() {
        Err(Error::Refused { status: 403, code: None, detail, .. }) => assert!(detail.contains("Not from here")),
        other => panic!("{other:?}"),
    }
}
