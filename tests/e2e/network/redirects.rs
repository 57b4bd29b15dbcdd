//! A redirect is followed only where it takes nothing to a stranger.

use super::between::*;
use crate::*;
use pgp_notary_client::Error;

fn redirect(status: u16, location: &str) -> Vec<u8> {
    response(status, &format!("Location: {location}\r\n"), "")
}

/// Sends each request on to the same path at `base`.
fn moved(status: u16, base: &str) -> String {
    let base = base.to_string();
    gateway(move |head, _| redirect(status, &format!("{base}{}", head.target())))
}

/// Has the server at `/new`, and redirects the requests of this method to there.
fn moved_path(server: &Http, method: &'static str, status: u16) -> String {
    let server = server.clone();
    gateway(move |head, body| match head.target().strip_prefix("/new") {
        None if head.method() == method => redirect(status, &format!("/new{}", head.target())),
        path => relayed(&head.pass_to(&server, path.unwrap_or(head.target()), body)),
    })
}

#[test]
fn a_moved_path_is_followed_with_the_document_and_the_token() {
    let site = Site::new("");
    site.set("PGP_NOTARY_TOKEN", site.run("access add --dir d ci --role client --token").ok().trim());
    let server = site.serve("--access authenticated");
    for status in [301, 302, 307, 308] {
        site.run(&format!("stamp --upload doc -o - --server {}", moved_path(&server, "POST", status)))
            .gives(0, "existed by");
    }
}

#[test]
fn a_303_is_followed_only_for_a_get() {
    let (site, server) = authority();
    stamp(&site, "", &moved_path(&server, "GET", 303)).ok();
    let url = moved_path(&server, "POST", 303);
    stamp(&site, "", &url).gives(3, &format!("use --server {url}/new"));
}

#[test]
fn after_a_redirect_to_https_nothing_more_goes_in_the_clear() {
    let (site, server) = authority();
    let ((_tls, front), heard) = (tls_before(&site, &server.url), Heard::default());
    let record = heard.clone();
    let plain = gateway(move |head, _| {
        record.add(head.target());
        redirect(301, &format!("{front}{}", head.target()))
    });
    site.run(&format!("stamp --upload doc --ca front-ca.pem --server {plain}")).gives(0, "existed by");
    assert_eq!(heard.take(), ["/v1/certificate"]);
}

#[test]
fn nothing_is_sent_to_another_host_or_port_or_from_https_to_http() {
    let (site, heard) = (stranger(), Heard::default());
    let record = heard.clone();
    let other = listen(move |_| record.add("a connection"));
    let named = other.replace("http://127.0.0.1", "https://localhost");
    let (_tls, secure) = tls_before(&site, &moved(308, &other));
    for (url, target, why) in [
        (moved(307, &named), &named, "another host"),
        (moved(302, &other), &other, "another port"),
        (secure, &other, "not encrypted"),
    ] {
        stamp(&site, "PGP_NOTARY_TOKEN=s3cret PGP_NOTARY_CA=front-ca.pem", &url)
            .gives(3, &format!("{why}, so nothing was sent there: if you trust it, use --server {target}\n"));
    }
    assert_eq!(heard.take(), [""; 0]);
}

#[test]
fn a_loop_ends() {
    stamp(&stranger(), "", &moved(302, "")).gives(3, "the redirects do not end");
}

#[test]
fn a_redirect_to_a_sign_in_page_is_explained() {
    let url = gateway(|_, _| redirect(302, "http://user:s3cret@portal.invalid/login?ticket=s3cret"));
    let outcome = stamp(&stranger(), "", &url).gives(3, "redirects to http://portal.invalid/login: ");
    assert_hides(&outcome.gives(3, "sign in"), "s3cret");
}

#[test]
fn a_redirect_to_nowhere_is_explained() {
    stamp(&stranger(), "", &gateway(|_, _| response(302, "", ""))).gives(3, "a redirect that cannot be followed");
}

#[test]
fn the_library_gives_the_address_that_it_did_not_go_to() {
    match config(&stranger(), &moved(301, "https://notary.invalid")).connect() {
        Err(Error::Redirected { location, .. }) => assert_eq!(location, "https://notary.invalid/v1/certificate"),
        other => panic!("{other:?}"),
    }
}
