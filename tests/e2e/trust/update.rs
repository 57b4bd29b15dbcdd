//! `trust update`.

use super::*;
use std::io::{BufRead, BufReader};

#[test]
fn it_cures_an_unknown_key_of_a_plain_pin() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.pin(&site).ok();
    let (old, first) = (d.server.get("/v1/certificate").body, site.keys().remove(0));
    site.run("key rotate --dir d").ok();
    await_change(&site, &d, &old);
    site.run(&format!("stamp doc --server {} --cert new.asc", d.url)).ok();
    site.run("verify doc").gives(1, "issuer stage");
    let said = site.run("trust update").gives(0, &format!("new key {}", site.keys()[1]));
    said.gives(0, &format!("{first} is retired"));
    site.run("verify doc").ok();
    site.run("trust update").gives(0, "nothing new");
}

#[test]
fn a_server_that_is_down_does_not_stop_the_others() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    d.add(&site).ok();
    e.add(&site).ok();
    site.set("PGP_NOTARY_SERVER", &e.url);
    e.server.stop();
    let key = revoke(&site, &d);
    site.run("trust update --max-wait 0").gives(3, &format!("{key} is revoked")).gives(3, &e.url);
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn a_server_with_another_certificate_changes_nothing() {
    let site = Site::new("");
    let port = free_port();
    let server = site.serve_at(port, "--dir d");
    site.run(&format!("trust add {} --fingerprint {}", server.url, fingerprint(&site, "d"))).ok();
    server.stop();
    site.run("init --dir e --origin notary.test --no-rfc3161").ok();
    let _impostor = site.serve_at(port, "--dir e");
    let before = stored(&site);
    site.run("trust update").gives(1, "a different one is pinned");
    assert_eq!(stored(&site), before);
}

#[test]
fn an_authority_from_a_file_needs_its_server_named_once() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.add_from(&site, "d/certificate.asc").gives(0, "trust update --server URL");
    site.run("trust update").gives(2, "trust update --server URL");
    site.run(&format!("trust update --server {}", d.url)).ok();
    site.run("trust update").gives(0, &d.url);
}

#[test]
fn the_environments_server_is_asked_for_an_authority_with_no_address() {
    let site = Site::empty();
    let d = notary(&site, "d");
    d.add_from(&site, "d/certificate.asc").ok();
    site.set("PGP_NOTARY_SERVER", &d.url);
    site.run("trust update").gives(0, &d.url);
}

#[test]
fn it_never_trusts_a_new_authority() {
    let site = Site::empty();
    let d = notary(&site, "d");
    site.run("trust update").gives(2, "no authority is added or pinned");
    site.run(&format!("trust update --server {}", d.url)).gives(1, "neither added nor pinned");
    assert_eq!(stored(&site), "");
}

#[test]
fn the_environments_token_goes_only_to_the_environments_server() {
    let site = Site::new("");
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let (sender, heads) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head: String = (&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            let _ = sender.send(head);
        }
    });
    site.sh(&format!(
        "mkdir -p home/pgp-notary/pins; cp d/certificate.asc home/pgp-notary/pins/http%3A%2F%2F127.0.0.1%3A{port}"
    ))
    .ok();
    site.set("PGP_NOTARY_TOKEN", "sesame");
    let url = format!("http://127.0.0.1:{port}");
    for (server, is_sent) in [(format!("{url}/other"), false), (url.clone(), true)] {
        site.set("PGP_NOTARY_SERVER", server);
        for command in ["update".into(), format!("add {url} --fingerprint {}", fingerprint(&site, "d"))] {
            site.run(&format!("trust {command} --max-wait 0")).gives(3, "error: ");
            let heads: Vec<_> = heads.try_iter().collect();
            assert!(!heads.is_empty() && heads.iter().all(|head| head.contains("sesame") == is_sent), "{heads:?}");
        }
    }
}
