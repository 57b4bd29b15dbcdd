//! A token key on a card or in an HSM, while the server runs.

use crate::*;
use std::io::Write;
use std::net::TcpStream;

/// With its timestamping key in software, and its token key on the first card.
fn on_card(cards: &Cards, settings: &str) -> Site {
    let site = Site::beside(cards);
    site.init("").ok();
    site.add_token_key(&format!(
        "--algorithm p256 --card {} --pin-file pin --admin-pin-file admin-pin",
        cards.ident(0)
    ));
    site.configure(&format!("pin_file = '../pin'\n{settings}"));
    site
}

/// Sends a request, and does not wait for its reply.
fn begin_request(server: &Server) -> TcpStream {
    let body = tsa_core::rfc3161::Request::new(tsa_core::digest::Digest::of(b"")).to_der();
    let head = format!("POST /v1/rfc3161 HTTP/1.1\r\nHost: test\r\nContent-Length: {}\r\n\r\n", body.len());
    let mut stream = TcpStream::connect(server.url.strip_prefix("http://").unwrap()).unwrap();
    stream.write_all(&[head.as_bytes(), &body].concat()).unwrap();
    stream
}

fn await_tokens(server: &Server) {
    eventually("it grants tokens", || server.get("/v1/rfc3161/ready").status == 200);
}

#[test]
fn a_cards_tokens_are_in_its_account_also_through_kills() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "");
    let mut acknowledged = Acknowledged::default();
    for _ in 0..2 {
        let server = site.serve("--rate-limit off");
        let load = Load::with_tokens(&server.url, 3, acknowledged);
        load.await_tokens(5);
        drop(server);
        acknowledged = load.finish();
        site.await_free_card();
    }
    let server = site.serve("--rate-limit off");
    server.ask_for_token().token();
    acknowledged.assert_kept(&server);
    // A command that signs leaves the token key's card with the server.
    site.sh("env -u PGP_NOTARY_SERVER pgp-notary log report --dir d -o report").ok();
    server.stop();

    let report: serde_json::Value = serde_json::from_slice(&site.read("report")).unwrap();
    let counter = site.run("card status --json").json()[0]["signature_counter"].take();
    assert_eq!((&report["counters"][0]["accounted"], &report["counters"][0]["halted"]), (&counter, &false.into()));
    assert!(counter.as_u64().unwrap() > acknowledged.tokens.len() as u64);
}

#[test]
fn a_spent_budget_is_a_503_before_anything_is_logged() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "signatures_per_hour = 3");
    let server = site.serve("");
    let size = server.size();
    for _ in 0..3 {
        server.ask_for_token().token();
    }
    let refused = server.ask_for_token();
    refused.refuses(503, "3 signatures an hour");
    assert!(refused.header("retry-after").parse::<u32>().unwrap() > 3000);
    assert_eq!(server.size(), size + 3);
    server.receipts(0..1).text(201);
}

#[test]
fn a_full_queue_is_a_503_and_those_who_leave_it_are_not_logged() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "queue_length = 3\ndeadline_ms = 60000");
    let server = site.serve("");
    let size = server.size();
    cards.set("0/hang", "");
    let mut waiting = Vec::new();
    eventually("the queue is full", || {
        waiting.push(begin_request(&server));
        server.metric("queue_depth{queue=\"rfc3161\"}") == 3.0
    });
    server.ask_for_token().refuses(503, "queue_length");
    drop(waiting);
    let half_closed = format!("ss -Htn state close-wait src {}", server.url.strip_prefix("http://").unwrap());
    eventually("the server has seen them go", || site.sh(&half_closed).ok().is_empty());
    cards.clear("0/hang");
    eventually("it signs again", || server.ask_for_token().status == 200);
    // One request may have been in the card's hands.
    assert!(server.size() <= size + 2);
}

#[test]
fn a_pulled_card_logs_nothing_and_stops_no_other_evidence() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "");
    let server = site.serve("");
    let size = server.size();
    cards.set("0/pulled", "");
    eventually("it is missed", || server.get("/v1/info").json(200)["rfc3161"]["ready"] == false);
    server.ask_for_token().rejects(Rejected::SystemFailure, &format!("card {}", cards.ident(0)));
    assert_eq!((server.size(), server.metric("device_ready"), server.metric("ready")), (size, 1.0, 1.0));
    server.stamp().text(201);
    cards.clear("0/pulled");
    await_tokens(&server);
    server.ask_for_token().token();
}

#[test]
fn a_wrong_signature_from_a_card_is_not_released() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "");
    let server = site.serve("");
    cards.set("0/corrupt", "");
    server.ask_for_token().rejects(Rejected::SystemFailure, "does not match its public key");
    cards.clear("0/corrupt");
    await_tokens(&server);
    server.stop();
    assert!(site.events("counter-gap").is_empty());
}

#[test]
fn a_counter_gap_halts_tokens_until_it_is_acknowledged() {
    let cards = Cards::new(1);
    let site = on_card(&cards, "");
    let server = site.serve("");
    cards.set("0/counter-offset", "5");
    eventually("the card halts", || server.metric("card_halted") == 1.0);
    let size = server.size();
    server.ask_for_token().rejects(Rejected::SystemFailure, "used elsewhere");
    assert_eq!(server.size(), size);
    site.run("key acknowledge --dir d --reason test").ok();
    await_tokens(&server);
    server.ask_for_token().token();
}

#[test]
fn tokens_need_neither_the_sealing_card_nor_its_budget() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.add_token_key("--algorithm p256");
    let server = site.serve("");
    cards.set("0/pulled", "");
    server.await_unready("not present");
    let index = server.ask_for_token().token().index().unwrap();
    cards.clear("0/pulled");
    eventually("its entry is sealed", || server.get(&format!("/v1/entries/{index}/proof")).status == 200);
}

#[test]
fn one_hsm_serves_both_keys_at_once() {
    let site = Site::on_hsm("");
    site.add_token_key(&format!("--algorithm p256 {}", Site::SOFTHSM));
    let server = site.serve("--pin-file pin --rate-limit off");
    let load = Load::with_tokens(&server.url, 9, Default::default());
    load.await_tokens(30);
    load.finish().assert_kept(&server);
    assert_eq!(server.metric("rfc3161_rejections_total"), 0.0);
    site.audit();
}

#[test]
fn a_server_without_the_token_keys_pin_serves_all_else() {
    let site = Site::with_hsm();
    site.init("").ok();
    let key = site.add_token_key(&format!("--algorithm p256 {}", Site::SOFTHSM));
    // As if the PIN had been typed.
    let mut device: serde_json::Value = serde_json::from_slice(&site.read(&format!("d/keys/{key}.json"))).unwrap();
    device.as_object_mut().unwrap().remove("pin_file");
    site.write(&format!("d/keys/{key}.json"), device.to_string());

    site.run("log report --dir d -o report").ok();
    let server = site.serve("");
    server.stamp().text(201);
    server.ask_for_token().rejects(Rejected::SystemFailure, "--pin-file");
    server.stop();
    site.serve("--pin-file pin").ask_for_token().token();
}
