//! Keys on a card, through pcscd and opcard.

use crate::card_makes::apdu;
use crate::*;
use std::io::Write;

/// A PIN to search for. The factory's, 123456, also turns up in times and fingerprints.
const OWN_PIN: &str = "no-one-else-spells-this";

/// Like [`Site::on_card`], after the card's PIN was changed to [`OWN_PIN`].
fn on_card_with_own_pin(cards: &Cards) -> Site {
    let site = Site::beside(cards);
    site.send_to_card(&[&apdu("00240081", &format!("123456{OWN_PIN}"))]);
    site.write("pin", OWN_PIN);
    site.init(&format!("--card {} --pin-file pin --admin-pin-file admin-pin", cards.ident(0))).ok();
    site.configure("pin_file = '../pin'");
    site
}

/// Signs with the card through OpenSC, as a thief with the PIN could.
fn sign_elsewhere(site: &Site) {
    let replies = site.send_to_card(&["0020008106313233343536", &format!("002A9E9A20{}00", "11".repeat(32))]);
    assert_eq!(replies.matches("SW1=0x90").count(), 3);
}

fn status(site: &Site) -> serde_json::Value {
    site.run("card status --json").json()[0].take()
}

#[test]
fn the_main_job_works_on_a_card_which_gets_its_pin_once() {
    let cards = Cards::new(1);
    let site = on_card_with_own_pin(&cards);
    let pins = cards.pins(0);
    let server = site.serve("");
    assert_eq!(server.metric("card_pin_tries"), 3.0);
    site.run("card list").gives(3, "gpgconf --kill scdaemon");
    site.run("doctor --dir d").gives(0, "held by the running server");
    main_job(&site, server);
    assert_eq!(cards.pins(0), pins + 1);
    // The back-signature, four signatures, and the seals.
    assert_eq!(status(&site)["signature_counter"], 5 + site.audit()["checkpoints"].as_u64().unwrap());
    site.run("card list").gives(0, &cards.ident(0));
    site.run("doctor --dir d").ok();
    assert_eq!(site.sh(&format!("grep -r {OWN_PIN} d serve-*")).status, 1);
}

#[test]
fn doctor_warns_of_the_factorys_pin() {
    let cards = Cards::new(1);
    Site::on_card(&cards, "").run("doctor --dir d").gives(0, "factory default");
}

#[test]
fn each_algorithm_is_generated_on_the_card() {
    let cards = Cards::new(1);
    for init in ["ed25519 --profile rfc9580", "p256", "p384 --profile rfc9580", "rsa2048", "rsa3072", "rsa4096"] {
        let site = Site::on_card(&cards, &format!("--replace-key --algorithm {init}"));
        site.configure("deadline_ms = 60000");
        let server = site.serve("");
        assert!(init.starts_with(server.get("/v1/info").json(200)["keys"][0]["algorithm"].as_str().unwrap()));
        site.sh("pgp-notary stamp --upload doc; pgp-notary verify doc").ok();
        server.stop();
    }
}

#[test]
fn a_cards_key_is_replaced_or_adopted_only_when_asked() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "--pin-for-each-signature");
    let key = status(&site)["fingerprint"].clone();
    let init = |arguments| site.run(&format!("init --dir e --origin e --card auto {arguments}"));
    init("--pin-file pin --admin-pin-file admin-pin").gives(2, "--replace-key");
    init("--replace-key").gives(2, "no terminal");
    init("--replace-key --pin-file admin-pin --admin-pin-file admin-pin").gives(3, "rejected the PIN");
    site.run("key add --dir d --card auto --replace-key --pin-file pin --admin-pin-file admin-pin")
        .gives(2, "in service");
    assert_eq!(status(&site)["fingerprint"], key);

    let touch = |policy| {
        site.sh(&format!("opensc-tool -r 0 -c default -s 00A4040006D27600012401 -s 00200083083132333435363738 -s 00DA00D602{policy}20")).ok()
    };
    touch("01");
    site.run("card status").gives(0, "touch policy");
    touch("00");
    init("--adopt --pin-file pin").gives(0, "factory default");

    // The PIN as a systemd credential, before each signature.
    site.sh("mkdir credentials; cp pin credentials/pin").ok();
    site.set("CREDENTIALS_DIRECTORY", site.path("credentials").display());
    let server = Server::start(&site, "pgp-notary serve --dir e --listen 127.0.0.1:0");
    let pins = cards.pins(0);
    for _ in 0..3 {
        server.stamp().text(201);
    }
    assert!(cards.pins(0) >= pins + 2);
}

#[test]
fn a_pin_can_be_typed() {
    let cards = Cards::new(1);
    let site = on_card_with_own_pin(&cards);
    site.sh("sed -i '/^pin_file/d' d/notary.toml; pgp-notary serve --dir d").gives(2, "--pin-file");
    let typed = site.sh("(until grep -q 'Enter the PIN' typescript 2>/dev/null; do sleep 0.1; done; sleep 0.5; cat pin; echo) | script -qfec 'pgp-notary log report --dir d -o report' typescript");
    assert!(!typed.gives(0, "Wrote report").stdout.contains(OWN_PIN));
}

#[test]
fn each_fault_gives_503_with_its_cause_and_heals_without_a_restart() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.configure("deadline_ms = 2000");
    let server = site.serve("");
    for (file, cause) in [("0/pulled", "not present"), ("stopped", "cannot reach pcscd"), ("0/hang", "hangs")] {
        cards.set(file, "");
        server.await_unready(cause);
        server.stamp().refuses(503, cause);
        let size = server.size();
        server.receipts(0..1).refuses(503, cause);
        assert_eq!(
            (server.get("/v1/entries").status, server.get("/healthz").status, server.size(), server.metric("ready")),
            (200, 200, size, 0.0)
        );
        cards.clear(file);
        eventually("it signs again", || server.stamp().status == 201);
    }

    for (readerless, outcome) in [(true, "no card reader"), (false, "ready")] {
        cards.set("stopped", "");
        server.await_unready("cannot reach pcscd");
        if readerless {
            cards.set("readerless", "")
        } else {
            cards.clear("readerless")
        }
        cards.clear("stopped");
        eventually(outcome, || String::from_utf8_lossy(&server.get("/readyz").body).contains(outcome));
    }

    // A wrong signature from the hardware is neither released nor logged, but it is counted.
    let size = server.size();
    cards.set("0/corrupt", "");
    eventually("the wrong signature is seen", || server.stamp().text(503).contains("does not match its public key"));
    cards.clear("0/corrupt");
    eventually("it signs again", || server.stamp().status == 201);
    assert_eq!(
        server.get(&format!("/v1/entries?kind=timestamp&after={}", size - 1)).json(200)["entries"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    server.stop();
    assert!(site.events("counter-gap").iter().all(|gap| gap["halted"] == false));
    site.audit();
}

#[test]
fn when_scdaemon_holds_the_card_the_cure_works() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.sh("echo disable-ccid >gnupg/scdaemon.conf; gpg --card-status --with-colons")
        .gives(0, &format!("fpr:{}:", site.keys()[0]));
    let server = site.serve("");
    server.stamp().refuses(503, "gpgconf --kill scdaemon");
    site.sh("gpgconf --kill scdaemon").ok();
    server.await_ready();
}

#[test]
fn a_different_card_is_never_sent_the_pin() {
    let cards = Cards::new(2);
    let site = Site::on_card(&cards, "");
    cards.set("0/pulled", "");
    let server = site.serve("");
    server.await_unready("a different card is");
    assert_eq!(cards.pins(1), 0);
    server.stop();

    // The same serial number with another key.
    cards.clear("0/pulled");
    let replace = format!(
        "init --dir e --origin e --card {} --replace-key --pin-file pin --admin-pin-file admin-pin",
        cards.ident(0)
    );
    eventually("the card is back", || site.run(&replace).status == 0);
    let pins = cards.pins(0);
    site.run("serve --dir d --listen 127.0.0.1:0").gives(3, "does not match the certificate");
    site.run("doctor --dir d").gives(1, "does not match the certificate");
    assert_eq!(cards.pins(0), pins);
}

#[test]
fn a_wrong_pin_never_blocks_the_card() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    let pins = cards.pins(0);
    site.write("pin", "000000");
    for _ in 0..3 {
        let server = site.serve("");
        server.await_unready("rejected the PIN");
        assert_eq!(server.metric("card_pin_tries"), 2.0);
        server.stop();
    }
    assert_eq!(cards.pins(0), pins + 1);
    site.run("doctor --dir d").gives(1, "rejected the last PIN");

    let server = site.serve("");
    site.write("pin", "123456\r\n");
    server.await_ready();
    server.stop();

    site.write("pin", "000001");
    let server = site.serve("");
    server.await_unready("rejected the PIN");
    site.write("pin", "000002");
    eventually("a second try is spent", || server.metric("card_pin_tries") == 1.0);
    site.write("pin", "000003");
    server.await_unready("last try");
    server.stop();
    assert_eq!(status(&site)["pin_tries"], 1);
}

#[test]
fn a_signature_behind_the_servers_back_halts_it_until_acknowledged() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.serve("").stop();
    sign_elsewhere(&site);
    site.run("doctor --dir d").gives(1, "is +1 from");
    let server = site.serve("");
    server.stamp().refuses(503, "used elsewhere");
    assert_eq!((server.metric("card_counter_gaps_total"), server.metric("card_halted")), (1.0, 1.0));
    server.stop();

    let server = site.serve("");
    server.receipts(0..1).refuses(503, "key acknowledge");
    site.run("key acknowledge --dir d --reason 'a test'").ok();
    server.await_ready();
    assert_eq!(
        (site.events("counter-gap")[0]["difference"].as_i64(), site.events("counter-acknowledged").len()),
        (Some(1), 1)
    );

    // While running, and after a crash, which explains one but not three.
    cards.set("0/counter-offset", "1");
    server.await_unready("used elsewhere");
    site.run("key acknowledge --dir d --reason again").ok();
    server.await_ready();
    drop(server);
    for (signatures, status) in [(1, 201), (3, 503)] {
        eventually("the card is free", || site.run("card status").status == 0);
        for _ in 0..signatures {
            sign_elsewhere(&site);
        }
        assert_eq!(site.serve("").stamp().status, status);
    }
    assert_eq!(
        site.events("counter-gap").iter().map(|gap| gap["halted"] == true).collect::<Vec<_>>(),
        [true, true, false, true]
    );
}

#[test]
fn the_counter_may_wrap_or_saturate() {
    for saturates in [false, true] {
        let cards = Cards::new(1);
        cards.set("0/counter-offset", &(0xff_ffff - 3).to_string());
        cards.set(if saturates { "0/saturate" } else { "0/wraps" }, "");
        let site = Site::on_card(&cards, "");
        for _ in 0..2 {
            let server = site.serve("");
            for _ in 0..5 {
                server.stamp().text(201);
            }
            assert_eq!(server.stop().contains("near its end"), saturates || site.audit()["entries"] == 6);
        }
        assert_eq!((site.events("counter-gap").len(), site.events("counter-saturated").len()), (0, saturates.into()));
    }
}

#[test]
fn two_cards_share_the_load_and_one_can_fail() {
    let cards = Cards::new(2);
    let site = Site::on_card(&cards, "");
    let server = site.serve("");
    site.run(&format!(
        "key add --dir d --card {} --algorithm p384 --pin-file pin --admin-pin-file admin-pin",
        cards.ident(1)
    ))
    .ok();
    eventually("both cards are ready", || server.metric("device_ready") == 2.0);
    let load = Load::start(&server.url, 8, Default::default());
    let signers = || server.get("/v1/entries?kind=timestamp&limit=1000").text(200);
    eventually("both cards sign", || site.keys().iter().all(|key| signers().contains(key)));
    cards.set("0/pulled", "");
    for _ in 0..10 {
        server.stamp().text(201);
    }
    eventually("one card is left", || server.metric("device_ready") == 1.0);
    load.finish().assert_kept(&server);
    site.audit();
}

#[test]
fn the_queue_is_bounded_and_drops_clients_that_have_gone() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.configure("queue_length = 3\ndeadline_ms = 60000");
    let server = site.serve("");
    cards.set("0/hang", "");
    let mut waiting = Vec::new();
    eventually("the queue is full", || {
        waiting.push(authority::begin_upload(&server, 1));
        waiting.last().unwrap().write_all(b"x").unwrap();
        server.metric("queue_depth{queue=\"signing\"}") == 3.0
    });
    server.stamp().refuses(503, "queue_length");
    drop(waiting);
    let half_closed = format!("ss -Htn state close-wait src {}", server.url.strip_prefix("http://").unwrap());
    eventually("the server has seen them go", || site.sh(&half_closed).ok().is_empty());
    cards.clear("0/hang");
    eventually("it signs again", || server.stamp().status == 201);
    // One request may have been in the card's hands.
    assert!(server.size() <= 3);
}

#[test]
fn a_seal_goes_ahead_of_the_queue_but_does_not_starve_it() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.configure("seal_interval_ms = 0\ndeadline_ms = 60000");
    let server = site.serve("");
    cards.set("0/delay", "200");
    // The card waits until all have arrived, since late ones would hide what it takes from the queue.
    cards.set("0/hang", "");
    let mut waiting: Vec<_> = (0..100).map(|_| authority::begin_upload(&server, 1)).collect();
    for upload in &mut waiting {
        upload.write_all(b"x").unwrap();
    }
    let depth = || server.metric("queue_depth{queue=\"signing\"}");
    eventually("the requests wait", || depth() >= 99.0);
    cards.clear("0/hang");
    eventually("the card works through them", || depth() < 99.0);
    let before = depth();
    for number in 0..5 {
        server.receipts(number..number + 1).text(201);
    }
    assert!((1.0..=before - 4.0).contains(&depth()));
}

#[test]
fn a_spent_budget_refuses_receipts_before_logging_them_also_after_a_restart() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.configure("signatures_per_hour = 4");
    let server = site.serve("");
    assert_eq!(server.receipts(0..1000).json(201)["entries"].as_array().unwrap().len(), 1000);
    eventually("the budget is spent", || server.stamp().status == 503);
    server.stop();
    let server = site.serve("");
    let size = server.size();
    server.receipts(0..1).refuses(503, "4 signatures an hour");
    assert!(server.stamp().header("retry-after").parse::<u32>().unwrap() > 3000);
    assert_eq!((server.size(), server.metric("card_signature_counter")), (size, 5.0));
}

#[test]
fn rotating_on_the_same_card_needs_no_restart_and_destroys_the_old_key() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    let server = site.serve("");
    site.sh("pgp-notary stamp --upload doc; pgp-notary stamp doc").ok();
    site.run("key rotate --dir d").gives(2, "--card");
    site.run("key rotate --dir d --card auto --replace-key --pin-file pin --admin-pin-file admin-pin")
        .gives(0, "Destroyed");
    site.sh("pgp-notary stamp --upload pin; pgp-notary verify doc; pgp-notary verify pin --json")
        .gives(0, &site.keys()[1]);
    site.run("key retire --dir d").gives(0, "could not destroy");
    server.await_unready("no key to sign with");
    site.run(&format!("key retire --dir d --admin-pin-file admin-pin {}", site.keys()[1])).gives(0, "Destroyed");
    assert_ne!(status(&site)["fingerprint"], site.keys()[1]);
    site.sh("pgp-notary verify doc --cert d/certificate.asc; pgp-notary verify pin --cert d/certificate.asc").ok();
    assert!(site.events("counter-gap").is_empty());
    site.audit();
}

#[test]
fn login_signs_with_the_cards_authentication_key() {
    let cards = Cards::new(1);
    let site = Site::new("");
    site.set("PCSCLITE_CSOCK_NAME", cards.socket().display());
    site.gpg_key("alice", "cert");
    let gpg = "gpg --batch --pinentry-mode loopback";
    site.sh(&format!("echo disable-ccid >gnupg/scdaemon.conf; key=$(gpg --list-keys --with-colons | awk -F: '/^fpr/ {{print $10}}'); {gpg} --passphrase '' --quick-add-key $key ed25519 auth
        printf 'key 1\\nkeytocard\\n3\\nsave\\n' | {gpg} --passphrase 12345678 --command-fd 0 --edit-key alice@; gpg --export >alice.pgp; gpgconf --kill scdaemon")).ok();
    let _server = site.serve("--access authenticated");
    site.run("access add --dir d alice --role client --cert alice.pgp").ok();
    eventually("scdaemon has let go", || site.run("card list").status == 0);
    site.sh("pgp-notary login --key alice.pgp --card auto --pin-file pin; pgp-notary stamp doc").gives(0, "as alice");
}
