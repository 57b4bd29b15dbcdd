//! What an address may hold, and where its password must never show.

use super::between::*;
use crate::trust::pin_of;
use crate::*;
use std::net::TcpStream;

const LOGIN: &str = "user:s3cret%2F@";

/// A gateway that wants the user and the password of `LOGIN`. It gives its address without them.
fn guarded(server: &Http) -> String {
    let server = server.clone();
    gateway(move |head, body| match head.header("authorization") {
        Some("Basic dXNlcjpzM2NyZXQv") => relayed(&head.pass_to(&server, head.target(), body)),
        _ => page(401, "Authorization Required"),
    })
}

fn with_login(url: &str) -> String {
    url.replace("://", &format!("://{LOGIN}"))
}

#[test]
fn a_password_opens_a_gateway_and_is_neither_shown_nor_stored() {
    let (site, server) = authority();
    let url = with_login(&guarded(&server));
    site.sh(&format!("curl -sSf {url}/healthz")).ok();
    assert_hides(&stamp(&site, "", &url).gives(0, "Pinned the certificate"), "s3cret");
    assert_hides(&site.sh("find home; grep -r '' home").gives(0, "pins/http"), "s3cret");
}

#[test]
fn a_gateway_that_wants_a_password_is_explained() {
    let (site, server) = authority();
    stamp(&site, "", &guarded(&server)).gives(3, "put user:password@ before the host");
}

#[test]
fn a_session_works_behind_a_gateway_with_a_password_and_cookies_of_its_own() {
    let site = Site::new("");
    site.gpg_key("alice", "auth");
    site.sh("gpg -a --export-secret-keys >key; pgp-notary access add --dir d alice --role client --cert alice.asc")
        .ok();
    let server = site.serve("--access authenticated");
    let url = with_login(&guarded(&server));
    assert_hides(&site.run(&format!("login --key key --server {url}")).gives(0, "as alice"), "s3cret");
    stamp(&site, "", &url).ok();
    // Another user of a gateway has no part in it.
    site.run(&format!("login --key key --server {}", server.url.replace("://", "://alice:a@"))).ok();
    stamp(&site, "", &server.url.replace("://", "://bob:b@")).gives(3, "401");
}

#[test]
fn a_password_goes_to_no_other_node() {
    let heard = Heard::default();
    let record = heard.clone();
    let second = gateway(move |head, _| {
        record.add(format!("{:?}", head.header("authorization")));
        page(404, "")
    });
    stamp(&stranger(), "", &format!("{},{second}", with_login(&gateway(|_, _| page(502, ""))))).gives(3, "(404)");
    assert_eq!(heard.take(), ["None"]);
}

#[test]
fn no_error_shows_a_password() {
    let (site, closed) = (stranger(), format!("127.0.0.1:{}", free_port()));
    for (url, status) in [
        (format!("http://user:s3cret@{closed}"), 3),
        (with_login(&gateway(|_, _| page(403, ""))), 3),
        (format!("user:s3cret@{closed}"), 2),
        (format!("ftp://user:s3cret@{closed}"), 2),
        (format!("http://user:s3cret?x@{closed}"), 2),
        (format!("http://user:s3cret,x@{closed}"), 2),
        (format!("http://{closed}/?token=s3cret"), 2),
    ] {
        assert_hides(&stamp(&site, "", &url).gives(status, "error: "), "s3cret");
    }
}

#[test]
fn the_library_shows_no_password() {
    let (site, server) = authority();
    let url = guarded(&server);
    let config = config(&site, &with_login(&url));
    let client = config.connect().unwrap();
    assert_eq!(client.server(), url);
    assert!(!format!("{config:?} {client:?}").contains("s3cret"));
}

#[test]
fn a_pin_with_a_password_in_its_name_is_found_and_stays() {
    let (site, server) = authority();
    let url = guarded(&server);
    site.sh("pgp-notary stamp doc; rm home/pgp-notary/pins/*").ok();
    site.write(&pin_of(&with_login(&url)), site.read("d/certificate.asc"));
    site.run(&format!("verify doc --server {}", with_login(&url))).ok();
    assert_hides(&stamp(&site, "", &with_login(&url)).gives(0, "existed by"), "Pinned");
    assert_eq!(site.sh("ls home/pgp-notary/pins/*").ok().trim(), pin_of(&with_login(&url)));
}

#[test]
fn a_pin_with_a_password_in_its_name_holds_beside_one_without() {
    let (site, server) = authority();
    let url = guarded(&server);
    stamp(&site, "", &with_login(&url)).ok();
    site.write(&pin_of(&with_login(&url)), Site::new("").read("d/certificate.asc"));
    assert_hides(&stamp(&site, "", &with_login(&url)).gives(1, "a different one is pinned"), "s3cret");
}

#[test]
fn a_path_is_kept_and_a_fragment_is_dropped() {
    let (site, server) = authority();
    let http = Http::clone(&server);
    let url =
        gateway(move |head, body| relayed(&head.pass_to(&http, head.target().strip_prefix("/a/@b").unwrap(), body)));
    for end in ["/a/@b", "/a/@b/", "/a/@b/#verify"] {
        stamp(&site, "", &format!("{url}{end}")).ok();
    }
}

#[test]
fn no_scheme_is_guessed() {
    for address in ["localhost", "localhost:8318", "127.0.0.1:8318"] {
        stamp(&stranger(), "", address).gives(2, &format!("\"{address}\" is not an address such as https://"));
    }
}

#[test]
fn a_server_that_listens_only_on_ipv6_is_reached() {
    let (site, server) = authority();
    let port = port_of(&server.url);
    let address = listen_at("[::1]:0", move |client| splice(client, TcpStream::connect(("127.0.0.1", port)).unwrap()));
    stamp(&site, "", &format!("http://{address}")).ok();
}

#[test]
fn localhost_is_tried_at_both_of_its_addresses() {
    let (site, server) = authority();
    let (behind, port) = (port_of(&server.url), free_port());
    listen_at(&format!("[::1]:{port}"), move |client| {
        splice(client, TcpStream::connect(("127.0.0.1", behind)).unwrap())
    });
    for port in [behind, port] {
        stamp(&site, "", &format!("http://localhost:{port}")).ok();
    }
}

#[test]
fn a_host_that_is_out_of_reach_is_explained() {
    for (url, words) in [
        ("http://notary.invalid", "the name notary.invalid was not found"),
        ("http://notary.onion", "set ALL_PROXY=socks5h://"),
        ("http://127.0.0.1", "it is out of reach: network is unreachable\n"),
    ] {
        stamp(&stranger(), "unshare -Urn", url).gives(3, words);
    }
}
