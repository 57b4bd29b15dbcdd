//! A proxy that is at fault is named, with its variable and without its password.

use super::between::*;
use super::proxy::take;
use crate::*;
use std::io::{Read, Write};

#[track_caller]
fn blames(scheme: &str, proxy: &str, url: &str, words: &str) {
    let proxy = proxy.trim_start_matches("http://");
    // With the whole time to wait, which none of these faults may take.
    let command = format!("all_proxy={scheme}://user:s3cret@{proxy} pgp-notary stamp doc --server {url}");
    let outcome = stranger().sh(&command).gives(3, &format!("the proxy {scheme}://{proxy} in all_proxy{words}"));
    assert_hides(&outcome, "s3cret");
    assert_hides(&outcome, "waiting");
}

/// Reads a little, says this, and then only listens.
fn saying(bytes: &'static [u8]) -> String {
    listen(move |mut stream| {
        take(&mut stream, 3);
        stream.write_all(bytes).unwrap();
        let _ = stream.read_to_end(&mut Vec::new());
    })
}

#[test]
fn a_proxy_that_is_down_is_blamed_and_not_bypassed() {
    let heard = Heard::default();
    let record = heard.clone();
    let server = listen(move |_| record.add("a connection"));
    for scheme in ["http", "https", "socks5", "socks5h"] {
        for url in [server.clone(), server.replace("http:", "https:")] {
            blames(scheme, &format!("127.0.0.1:{}", free_port()), &url, " refused the connection");
        }
    }
    assert_eq!(heard.take(), [""; 0]);
}

#[test]
fn a_proxy_whose_name_is_unknown_is_blamed() {
    for scheme in ["http", "socks5h"] {
        stamp(&stranger(), &format!("all_proxy={scheme}://proxy.invalid unshare -Urn"), "http://localhost")
            .gives(3, "in all_proxy has a name that was not found");
    }
}

#[test]
fn a_refused_tunnel_is_explained() {
    for (status, words) in [
        (407, " wants a user and a password"),
        (403, " forbids this server"),
        (503, " could not connect to the server"),
    ] {
        blames("http", &gateway(move |_, _| page(status, "No")), "https://localhost", words);
    }
}

#[test]
fn a_refused_plain_request_is_explained() {
    for (reply, words) in [
        (page(407, "No"), " wants a user and a password"),
        (response(401, "Server: tinyproxy/1.11.1\r\n", ""), " wants a user and a password"),
        (page(403, "No"), ", or came through it"),
        (response(503, "X-Squid-Error: ERR_CONNECT_FAIL 111\r\n", ""), " could not connect to the server"),
    ] {
        blames("http", &gateway(move |_, _| reply.clone()), "http://localhost", words);
    }
}

#[test]
fn a_socks_refusal_is_explained() {
    for (bytes, words) in [
        (&b"\x05\xff"[..], " wants a user and a password"),
        (b"\x05\x02\x01\x01", " wants a user and a password, or other ones"),
        (b"\x05\x00\x05\x02", " did not connect to the server: connection not allowed"),
        (b"\x05\x00\x05\x05", " did not connect to the server: connection refused"),
    ] {
        blames("socks5h", &saying(bytes), "http://localhost", words);
    }
    stamp(
        &stranger(),
        &format!("all_proxy={}", saying(b"\0\x5b\0\0\0\0\0\0").replace("http", "socks4")),
        "http://localhost",
    )
    .gives(3, "in all_proxy did not connect to the server: request rejected");
}

#[test]
fn a_proxy_of_another_kind_is_explained() {
    let http = saying(b"HTTP/1.1 400 Bad Request\r\n\r\n");
    blames("socks5h", &http, "http://localhost", " does not speak this version of SOCKS");
    blames("https", &http, "http://localhost", " does not speak TLS");
    for url in ["http://localhost", "https://localhost"] {
        blames("http", &saying(b"\x05\xff"), url, " sent something that is not HTTP");
        blames("http", &listen(drop), url, " closed the connection");
    }
}

#[test]
fn a_value_that_cannot_be_used_is_refused() {
    let site = stranger();
    for value in [
        "ftp://user:s3cret@localhost",
        "http://user:s3cret",
        "http://localhost:1/s3cret@localhost",
        "http://user:s3cret@localhost:99999",
        "socks4://s3cret@localhost",
        "socks5h://s3cret@localhost",
        "socks5h://localhost/s3cret.sock",
        "socks5h://",
        "' '",
        r"$'\xff'",
    ] {
        let outcome = stamp(&site, &format!("ALL_PROXY={value}"), &format!("http://127.0.0.1:{}", free_port()));
        assert_hides(&outcome.gives(2, "the proxy in ALL_PROXY cannot be used"), "s3cret");
    }
}

#[test]
fn a_visitor_of_a_cgi_program_cannot_name_the_proxy() {
    stamp(&stranger(), "REQUEST_METHOD=GET HTTP_PROXY=127.0.0.1:1", "http://localhost").gives(2, "CGI");
}

#[test]
fn the_library_refuses_a_value_that_cannot_be_used() {
    let site = Site::new("");
    let example = format!("{} http://localhost:81 d/certificate.asc doc", binary("examples/stamp").display());
    site.sh(&format!("ALL_PROXY=ftp://localhost {example}")).gives(1, "ALL_PROXY");
}
