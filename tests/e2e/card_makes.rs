//! Other makes of card, which the virtual card imitates, and what goes wrong around any card.

use crate::tokens::stamps;
use crate::*;
use std::io::{Read, Write};

pub const CARD: &str = "--card auto --pin-file pin --admin-pin-file admin-pin";
const OWN_PIN: &str = "the-operators-pin";
const OWN_ADMIN_PIN: &str = "the-admins-own-pin";

/// A command with text for its data.
pub fn apdu(header: &str, data: &str) -> String {
    format!("{header}{:02X}{}", data.len(), hex::encode(data))
}

/// Whether the card takes this command from OpenSC.
fn takes(site: &Site, header: &str, data: &str) -> bool {
    site.send_to_card(&[&apdu(header, data)]).matches("SW1=0x90").count() == 2
}

pub fn has_own_pin(site: &Site) -> bool {
    takes(site, "00200081", OWN_PIN)
}

/// Beside a Gnuk with no key, whose admin PIN was changed. Its PIN cannot be yet.
pub fn beside_gnuk(cards: &Cards) -> Site {
    let site = Site::beside(cards);
    assert!(takes(&site, "00240083", &format!("12345678{OWN_ADMIN_PIN}")));
    site.write("admin-pin", OWN_ADMIN_PIN);
    site.write("pin", OWN_PIN);
    site
}

/// With an authority on a Gnuk that also has an authentication key.
pub fn with_another_key_on_gnuk(cards: &Cards) -> Site {
    let site = beside_gnuk(cards);
    site.send_to_card(&[&apdu("00200083", OWN_ADMIN_PIN), "0047800002A400"]);
    assert!(takes(&site, "00240081", &format!("123456{OWN_PIN}")));
    site.init(CARD).ok();
    site
}

/// Without the counter, which is no setting.
pub fn status(site: &Site) -> serde_json::Value {
    let mut status = site.run("card status --json").json()[0].take();
    status["signature_counter"].take();
    status
}

#[test]
fn a_gnuk_keeps_the_operators_pin_through_init_rotate_and_retire() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).gives(0, "yours was set again");
    assert!(has_own_pin(&site));
    let server = site.serve("--pin-file pin");
    for algorithm in ["ed25519", "p256"] {
        site.run(&format!("key rotate --dir d --replace-key {CARD} --algorithm {algorithm}")).gives(0, "Destroyed");
        stamps(&site, &server);
    }
    site.run("key retire --dir d --pin-file pin --admin-pin-file admin-pin").gives(0, "Destroyed");
    assert_eq!(status(&site)["pin_tries"], 3);
    assert!(has_own_pin(&site) && site.events("counter-gap").is_empty());
}

#[test]
fn a_gnuk_is_not_left_logged_in() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    // Without a PIN, this asks whether it was presented.
    let is_logged_in = || takes(&site, "00200081", "") || takes(&site, "00200083", "");
    site.init(CARD).ok();
    assert!(!is_logged_in());
    let server = site.serve("--pin-file pin");
    stamps(&site, &server);
    server.stop();
    assert!(!is_logged_in());
}

#[test]
fn retiring_from_a_gnuk_without_the_pin_says_that_it_is_reset() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    site.run("key retire --dir d --admin-pin-file admin-pin").gives(0, "now the factory's").gives(0, "Destroyed");
    assert!(takes(&site, "00200081", "123456"));
}

#[test]
fn a_wrong_pin_does_not_keep_a_gnuks_key_alive() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    let retire = format!("key retire --dir d --pin-file doc --admin-pin-file admin-pin {}", site.keys()[0]);
    site.run(&retire).gives(0, "now the factory's").gives(0, "Destroyed");
    assert!(!site.run(&retire).gives(0, "not in this data folder").stderr.contains("backdate"));
}

#[test]
fn a_gnuks_other_keys_are_not_left_with_the_factorys_pin() {
    let cards = Cards::imitating("gnuk");
    let site = with_another_key_on_gnuk(&cards);
    site.run("key retire --dir d --admin-pin-file admin-pin").gives(0, "needs its PIN too");
    site.run("key retire --dir d --admin-pin-file admin-pin --pin-file pin").gives(0, "Destroyed");
    assert!(has_own_pin(&site));
}

#[test]
fn what_can_be_checked_is_checked_before_a_key_is_destroyed() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    let before = status(&site);
    site.write("wrong", "wrong-wrong-wrong");
    let rotate = |arguments: &str| site.run(&format!("key rotate --dir d --replace-key --card auto {arguments}"));
    let pins = "--pin-file pin --admin-pin-file admin-pin";
    rotate(&format!("{pins} --algorithm p384")).gives(3, "one of ed25519, p256, rsa2048");
    rotate(&format!("{pins} --algorithm rsa4096")).gives(3, "has no rsa4096");
    rotate(&format!("{pins} --expires 2001-01-01")).gives(2, "in the future");
    rotate("--pin-file wrong --admin-pin-file admin-pin").gives(3, "rejected the PIN");
    rotate("--pin-file pin --admin-pin-file wrong").gives(3, "the admin PIN");
    rotate("--pin-file pin").gives(2, "--admin-pin-file");
    let read_only = format!("mount --bind -o ro d/keys d/keys; pgp-notary key rotate --dir d --replace-key {CARD}");
    site.sh(&format!("unshare -Urm sh -c '{read_only}'")).gives(2, "Read-only");
    // The same PIN for both is how a Gnuk without an admin PIN looks.
    assert!(takes(&site, "00240083", &format!("{OWN_ADMIN_PIN}{OWN_PIN}")));
    rotate("--pin-file pin --admin-pin-file pin").gives(2, "an admin PIN of its own");
    assert_eq!(status(&site), before);
    site.run("doctor --dir d --pin-file pin").gives(0, "its key matches");
}

#[test]
fn a_new_gnuk_needs_an_admin_pin_before_it_gets_the_operators() {
    let cards = Cards::imitating("gnuk");
    let site = Site::beside(&cards);
    site.write("pin", OWN_PIN);
    site.init(CARD).gives(2, "an admin PIN of its own");
    assert_eq!(status(&site)["has_key"], false);
}

#[test]
fn a_pin_that_a_gnuk_does_not_take_back_is_named_and_another_run_finishes() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    let before = status(&site);
    site.write("pin", "short-pin");
    site.init(CARD).gives(3, "too short");
    assert_eq!(status(&site), before);
    site.write("pin", OWN_PIN);
    site.init(CARD).ok();
}

#[test]
fn a_rotation_that_fails_after_the_key_is_gone_says_so_and_is_finished_by_another_run() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    let server = site.serve("--pin-file pin");
    let rotate = format!("key rotate --dir d --replace-key {CARD} --algorithm p256");
    cards.set("0/no-memory", "");
    site.run(&rotate).gives(3, "run the same command again");
    site.run("doctor --dir d --pin-file pin").gives(1, "is not finished");
    cards.clear("0/no-memory");
    site.run(&rotate).gives(0, "going on from there");
    stamps(&site, &server);
}

#[test]
fn a_failed_init_leaves_the_cards_settings() {
    let cards = Cards::new(1);
    let site = Site::beside(&cards);
    let before = status(&site);
    for fault in ["0/no-memory", "0/corrupt"] {
        cards.set(fault, "");
        assert_eq!(site.init(CARD).status, 3);
        cards.clear(fault);
        assert_eq!(status(&site), before);
    }
    // The disk is full only once the card has its key.
    let init = format!("pgp-notary init --dir small --origin o {CARD}");
    site.sh(&format!("mkdir small; unshare -Urm sh -c 'mount -t tmpfs -o size=12k none small; {init}'"))
        .gives(2, "No space left");
    assert_eq!(status(&site), before);
}

#[test]
fn a_key_that_someone_else_put_there_since_is_not_taken_for_a_leftover() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    cards.set("0/no-memory", "");
    let other = |folder: &str, more: &str| site.run(&format!("init --dir {folder} --origin o {CARD} {more}"));
    other("e", "--replace-key --algorithm p256").gives(3, "run the same command again");
    cards.clear("0/no-memory");
    other("f", "").ok();
    other("e", "").gives(2, "--replace-key");
}

#[test]
fn adopting_a_key_that_is_in_service_costs_it_no_signature() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.run("key add --dir d --card auto --adopt --pin-file pin").gives(2, "already in the certificate");
    assert_eq!(site.run("card status --json").json()[0]["signature_counter"], 1);
}

#[test]
fn a_card_with_rsa_alone_gets_rsa_and_loses_a_retired_key() {
    let cards = Cards::imitating("yubikey-4");
    let site = Site::beside(&cards);
    let before = status(&site);
    site.init(&format!("{CARD} --algorithm ed25519")).gives(3, "rsa3072, rsa2048, rsa4096");
    assert_eq!(status(&site), before);
    site.init(CARD).ok();
    site.run("key list --dir d").gives(0, "rsa3072");
    site.run(&format!("key rotate --dir d --replace-key {CARD} --algorithm p256")).gives(3, "one of rsa3072");
    let public = || site.send_to_card(&["0047810002B60000"]);
    let key = public();
    site.run("key retire --dir d --admin-pin-file admin-pin").gives(0, "Destroyed");
    assert!(public() != key && status(&site)["algorithm"] == "RSA 3072");
}

#[test]
fn gnupgs_kdf_works_in_both_forms() {
    for (setup, form) in [("kdf-setup", "a salt for each"), ("kdf-setup single", "one salt")] {
        let cards = Cards::imitating("gnuk");
        let site = Site::beside(&cards);
        site.sh(&format!("echo disable-ccid >gnupg/scdaemon.conf; printf 'admin\\n{setup}\\nquit\\n' | gpg --batch --pinentry-mode loopback --passphrase 12345678 --command-fd 0 --card-edit; gpgconf --kill scdaemon")).ok();
        eventually("scdaemon has let go", || site.run("card list").status == 0);
        site.run("doctor --device").gives(0, form);
        site.init(CARD).ok();
        site.run(&format!("key rotate --dir d --replace-key {CARD}")).ok();
        stamps(&site, &site.serve("--pin-file pin"));
    }
}

#[test]
fn a_gnuk_can_be_left_wanting_its_pin_for_each_signature() {
    let cards = Cards::imitating("gnuk");
    let site = Site::on_card(&cards, "--pin-for-each-signature");
    assert_eq!(status(&site)["pin_for_each_signature"], true);
}

#[test]
fn white_space_around_a_pin_is_named_and_costs_no_try() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    let pins = cards.pins(0);
    for (text, place) in
        [("123456 \n", "ends"), (" 123456", "begins"), ("123456\t\r\n", "ends"), ("123456\u{a0}", "ends")]
    {
        site.write("pin", text);
        let cause = format!("{place} with white space");
        site.run("serve --dir d --listen 127.0.0.1:0").gives(2, &cause);
        site.run("doctor --dir d").gives(1, &cause);
        site.run(&format!("key rotate --dir d --replace-key {CARD}")).gives(2, &cause);
        site.run("key rotate --dir d --replace-key --card auto --pin-file pin --admin-pin-file pin").gives(2, &cause);
    }
    assert_eq!(cards.pins(0), pins);
    site.sh("echo 123456 >pin; echo '12345678 ' >admin-pin").ok();
    site.run(&format!("key rotate --dir d --replace-key {CARD}")).gives(2, "admin-pin ends with white space");
    assert_eq!(status(&site)["admin_pin_tries"], 3);

    assert!(takes(&site, "00240081", "123456654321 "));
    site.write("pin", "654321 \nexact\n");
    site.serve("").stamp().text(201);
}

#[test]
fn a_refusal_by_polkit_has_its_own_cure() {
    let site = Site::empty();
    site.set("PCSCLITE_CSOCK_NAME", site.path("pcscd").display());
    let listener = std::os::unix::net::UnixListener::bind(site.path("pcscd")).unwrap();
    let daemon = std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        // A header, the client's version, and room for the result: SCARD_W_SECURITY_VIOLATION.
        let mut greeting = [0; 20];
        client.read_exact(&mut greeting).unwrap();
        client.write_all(&[&greeting[8..16], &0x8010_006a_u32.to_ne_bytes()].concat()).unwrap();
    });
    let outcome = site.run("card list").gives(3, "org.debian.pcsc-lite.access_pcsc");
    assert!(!outcome.stderr.contains("systemctl"));
    daemon.join().unwrap();
}

#[test]
fn init_writes_a_budget_that_lasts_the_keys_life() {
    for (expires, budget) in [("1000d", 374), ("never", 102), ("30d", 3600)] {
        let cards = Cards::imitating("gnuk");
        let site = Site::on_card(&cards, &format!("--expires {expires}"));
        let server = site.serve("");
        let left = server.metric("card_budget_remaining");
        // The first seal may have been made.
        assert!([budget - 1, budget].contains(&(left as u32)), "{expires}: {left}");
    }
}

#[test]
fn doctor_says_when_the_present_rate_wears_the_card_out() {
    let cards = Cards::imitating("gnuk");
    // It counts twice: in the counter that `init` finds, and in that of the new key.
    cards.set("0/counter-offset", "4450000");
    let site = Site::on_card(&cards, "--expires 1000d");
    site.run("doctor --dir d").gives(0, "rated for 99999 more signatures, or 4 an hour");
    site.set("PGP_NOTARY_SIGNATURES_PER_HOUR", 0);
    let server = site.serve("");
    for _ in 0..10 {
        server.stamp().text(201);
    }
    eventually("the metric follows", || server.metric("card_life_remaining") <= 99_989.0);
    site.run("doctor --dir d").gives(0, "before its key expires: set signatures_per_hour = 4");
    server.stop();

    // The counter starts afresh with a new key, and the wear does not.
    site.run("key retire --dir d --admin-pin-file admin-pin").ok();
    cards.clear("0/counter-offset");
    site.run(&format!("key add --dir d --replace-key {CARD} --expires 1000d")).gives(0, "signatures_per_hour = 4");
}

#[test]
fn doctor_tries_a_blank_card_and_leaves_it_blank() {
    for make in ["", "gnuk"] {
        let cards = Cards::imitating(make);
        let site = Site::beside(&cards);
        let before = status(&site);
        site.run("doctor --device").gives(0, "give --pin-file");
        site.run(&format!("doctor --device {CARD}")).gives(0, "ed25519: made in");
        assert_eq!(status(&site), before);
    }
}

#[test]
fn doctor_does_not_use_a_cards_key_and_tells_no_secret() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    let server = site.serve("--pin-file pin");
    let outcome = site.run("doctor --device --dir d --pin-file pin --admin-pin-file admin-pin").gives(0, "accepted");
    let all = outcome.stdout + &outcome.stderr;
    assert!(all.contains("make Gnuk") && all.contains("since the card holds a key"), "{all}");
    assert!([OWN_PIN, OWN_ADMIN_PIN, &site.keys()[0], &cards.ident(0)].iter().all(|secret| !all.contains(secret)));
    stamps(&site, &server);
    assert!(site.events("counter-gap").is_empty());
    server.stop();
    site.run("doctor --device --card 0006:12345678").gives(1, "0006:… is not present; a different card is (FFFE:…)");
}
