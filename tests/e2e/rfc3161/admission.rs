//! Tokens pass the guards that other evidence does: access, limits, the clock and the keys' lives.

use crate::*;
use base64::prelude::*;

fn basic(server: &Http, pair: &str) -> Http {
    server.with("Authorization", &format!("Basic {}", BASE64_STANDARD.encode(pair)))
}

/// With a secret of the client `ci`.
fn authenticated() -> (Site, Server, String) {
    let site = Site::with_tokens();
    site.configure("log_level = 'debug'");
    let secret = site.run("access add --dir d ci --role client --token").ok().trim().to_string();
    let server = site.serve("--access authenticated");
    (site, server, secret)
}

#[test]
fn a_user_is_known_by_a_bearer_token_a_password_or_the_query_and_no_log_line_has_it() {
    let (site, server, secret) = authenticated();
    let auditor = server.bearer(&site.run("access add --dir d audrey --role auditor --token").ok());
    for reply in [
        server.bearer(&secret).ask_for_token(),
        basic(&server, &format!("anyone:{secret}")).ask_for_token(),
        server.ask_for_token_at(&format!("/v1/rfc3161?x=1&token={secret}")),
        server.ask_for_token_at(&format!("/api/v1/timestamp?token={secret}")),
        server.ask_for_token_at(&format!("/?token={secret}")),
        // As from a client of Sigstore, through a proxy that has a password of its own.
        basic(&server, "proxy:word").ask_for_token_at(&format!("/v1/rfc3161?token={secret}/api/v1/timestamp")),
    ] {
        let entry = auditor.get(&format!("/v1/entries/{}", reply.token().index().unwrap())).json(200);
        assert_eq!(entry["requester"], "ci");
    }
    let log = server.stop();
    assert!(log.contains(r#"user="ci""#) && !log.contains(&secret));
}

#[test]
fn a_stranger_is_asked_for_a_password_unless_it_is_a_browser() {
    let (_site, server, _) = authenticated();
    let size = server.size();
    for reply in [
        server.ask_for_token(),
        server.ask_for_token_at("/"),
        server.ask_for_token_at("/api/v1/timestamp?token=wrong"),
        basic(&server, "ci:wrong").ask_for_token(),
    ] {
        reply.refuses(401, "token");
        assert!(reply.header("www-authenticate").starts_with("Basic realm="));
    }
    assert_eq!(server.with("Sec-Fetch-Site", "same-origin").ask_for_token().header("www-authenticate"), "Bearer");
    assert_eq!(server.size(), size);
}

#[test]
fn no_other_route_takes_a_password_or_a_token_in_the_query() {
    let (_site, server, secret) = authenticated();
    for reply in
        [basic(&server, &format!("ci:{secret}")).stamp(), server.post(&format!("/v1/timestamps?token={secret}"), "")]
    {
        reply.refuses(401, "bearer token");
        assert_eq!(reply.header("www-authenticate"), "Bearer");
    }
}

#[test]
fn open_access_passes_over_a_proxys_password() {
    let site = Site::with_tokens();
    basic(&site.serve(""), "proxy:word").ask_for_token().token();
}

#[test]
fn the_chain_the_root_and_the_crl_are_public() {
    let (site, server, _) = authenticated();
    for name in ["chain", "root", "crl"] {
        site.sh(&format!("curl -sSf -o {name} {}/v1/rfc3161/{name}", server.url)).ok();
    }
    site.sh("openssl crl -inform DER -in crl -out crl.pem").ok();
    site.sh("openssl verify -purpose timestampsign -CAfile root -crl_check -CRLfile crl.pem chain").gives(0, "OK");
    assert!(site.text("chain").ends_with(&site.text("root")));
}

#[test]
fn the_rate_limit_counts_tokens() {
    let site = Site::with_tokens();
    let server = site.serve("--rate-limit 2");
    server.stamp().text(201);
    server.ask_for_token().token();
    server.ask_for_token().refuses(429, "rate_limit");
    assert_eq!(server.metric("entries_total{kind=\"receipt\"}"), 1.0);
}

#[test]
fn overload_is_a_503_and_each_token_has_its_entry() {
    let site = Site::with_tokens();
    site.configure("max_pending_entries = 2");
    let server = site.serve("--rate-limit off");
    let load = Load::with_tokens(&server.url, 30, Default::default());
    let mut reply = server.ask_for_token();
    eventually("a request is refused", || {
        reply = server.ask_for_token();
        reply.status != 200
    });
    reply.refuses(503, "max_pending_entries");
    load.await_tokens(10);
    load.finish().assert_kept(&server);
}

#[test]
fn slow_software_keys_serve_more_clients_than_they_admit_at_once() {
    let site = Site::new("--algorithm rsa2048");
    site.add_token_key("--algorithm rsa2048");
    let server = site.serve("--rate-limit off");
    let load = Load::with_tokens(&server.url, 90, Default::default());
    load.await_tokens(100);
    load.finish().assert_kept(&server);
    site.sh("pgp-notary stamp --upload doc; pgp-notary verify doc").gives(0, "good timestamp");
    site.audit();
}

#[test]
fn a_doubted_clock_means_that_no_time_is_available() {
    let site = Site::with_tokens();
    let server = Server::start(&site, &format!("{} pgp-notary serve --dir d --listen 127.0.0.1:0", site.fake_clock()));
    let size = server.size();
    site.shift_clock("-1h");
    server.ask_for_token().rejects(Rejected::TimeNotAvailable, "has jumped");
    server.get("/v1/rfc3161/ready").refuses(503, "has jumped");
    assert_eq!(server.size(), size);
    site.shift_clock("+0");
    eventually("it signs again", || server.get("/v1/rfc3161/ready").status == 200);
    server.ask_for_token().token();
}

#[test]
fn without_a_token_key_the_way_to_one_is_named_and_it_needs_no_restart() {
    let site = Site::new("");
    let server = site.serve("");
    server.ask_for_token().rejects(Rejected::SystemFailure, "key add --rfc3161");
    for route in ["chain", "root", "crl"] {
        server.get(&format!("/v1/rfc3161/{route}")).refuses(404, "this authority has no");
    }
    assert!(server.get("/v1/info").json(200).get("rfc3161").is_none() && !server.log().contains("openssl ts"));

    let key = site.add_token_key("--algorithm p256");
    let info = server.get("/v1/info").json(200);
    assert_eq!(info["rfc3161"]["url"], format!("{}/v1/rfc3161", server.url));
    assert_eq!((&info["rfc3161"]["ready"], &info["rfc3161"]["keys"][0]["ready"]), (&true.into(), &true.into()));
    assert_eq!((&info["rfc3161"]["keys"][0]["fingerprint"], info["keys"].as_array().unwrap().len()), (&key.into(), 1));
    server.ask_for_token().token();
}

#[test]
fn a_key_that_waits_for_its_certificate_signs_nothing() {
    let site = Site::new("");
    site.add_token_key("--algorithm p256 --outside-ca");
    let server = site.serve("");
    server.ask_for_token().rejects(Rejected::SystemFailure, "key import-certificate");
    server.get("/v1/rfc3161/crl").refuses(404, "outside CA");
}

#[test]
fn a_broken_token_key_stops_no_other_evidence_and_its_file_is_not_named_to_strangers() {
    let site = Site::new("");
    let key = site.add_token_key("--algorithm p256");
    site.write(&format!("d/keys/{key}.asc"), "damaged");
    let server = site.serve("");
    server.stamp().text(201);
    server.get("/readyz").text(200);
    server.ask_for_token().rejects(Rejected::SystemFailure, &format!("{key}.asc"));
    server
        .with("X-Forwarded-For", "192.0.2.1")
        .ask_for_token()
        .rejects(Rejected::SystemFailure, "the server's log has");
    assert_eq!(server.metric(&format!("device_ready{{key=\"{key}\"}}")), 0.0);
}

#[test]
fn no_token_is_logged_after_the_end_of_its_key() {
    for (command, event) in [("retire", "token-key-retired"), ("revoke", "token-key-revoked")] {
        let site = Site::new("");
        let key = site.add_token_key("--algorithm p256");
        let server = site.serve("--rate-limit off");
        let load = Load::with_tokens(&server.url, 6, Default::default());
        load.await_tokens(5);
        site.run(&format!("key {command} --dir d --rfc3161 {key}")).ok();
        server.ask_for_token().rejects(Rejected::SystemFailure, "key add --rfc3161");
        load.await_more(10);

        let events = server.get("/v1/entries?kind=event").json(200);
        let end = events["entries"].as_array().unwrap().iter().find(|entry| entry["event"]["type"] == event).unwrap();
        assert!(*load.finish().tokens.keys().next_back().unwrap() < end["index"].as_u64().unwrap());
    }
}

#[test]
fn a_rotation_under_load_rejects_no_request() {
    let site = Site::with_tokens();
    let server = site.serve("--rate-limit off");
    let before = server.get("/v1/rfc3161/chain").text(200);
    let load = Load::with_tokens(&server.url, 6, Default::default());
    load.await_tokens(5);
    site.run("key rotate --dir d --rfc3161 --algorithm p256").ok();
    load.await_tokens(10);
    load.finish().assert_kept(&server);
    assert_eq!(server.metric("rfc3161_rejections_total"), 0.0);
    assert_ne!(server.get("/v1/rfc3161/chain").text(200), before);
}

#[test]
fn an_expired_token_key_signs_nothing_and_is_warned_of_before() {
    let site = Site::new("");
    let key = site.add_token_key("--algorithm p256 --expires 2d");
    let server = site.serve("");
    eventually("it warns", || server.log().contains(&format!("the token key {key} expires at")));
    let expiry = server.metric(&format!("key_expiry_timestamp_seconds{{key=\"{key}\"}}"));
    assert!(expiry <= (authority::now() + 2 * 86_400) as f64);
    server.stop();

    let faked = site.fake_clock();
    site.shift_clock("+3d");
    site.sh(&format!("{faked} pgp-notary clock confirm --dir d --time $({faked} date -u +%FT%TZ)")).ok();
    let server = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    server.ask_for_token().rejects(Rejected::SystemFailure, "expired at");
    server.stamp().text(201);
}

#[test]
fn a_log_that_no_key_can_seal_takes_no_tokens() {
    let site = Site::with_tokens();
    let server = site.serve("");
    site.run(&format!("key retire --dir d {}", site.keys()[0])).ok();
    let size = server.size();
    server.ask_for_token().rejects(Rejected::SystemFailure, "no key to sign with");
    assert_eq!(server.size(), size);
}

#[test]
fn a_read_only_server_grants_no_token_and_shows_the_chain_and_the_crl() {
    let site = Site::with_tokens();
    let published =
        |server: &Server| ["chain", "root", "crl"].map(|name| server.get(&format!("/v1/rfc3161/{name}")).body);
    let server = site.serve("");
    let before = published(&server);
    server.stop();
    site.sh("rm d/keys/*").ok();
    let server = site.serve("--read-only");
    server.ask_for_token().rejects(Rejected::SystemFailure, "read-only");
    assert_eq!(published(&server), before);
}
