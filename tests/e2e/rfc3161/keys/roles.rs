//! No command lets one key both stamp uploads and sign tokens.

use super::*;
use crate::tokens::SOFTHSM;

const CARD: &str = "--card auto --pin-file pin --admin-pin-file admin-pin";
const REFUSAL: &str = "signs RFC 3161 tokens";

#[test]
fn a_token_key_is_never_adopted_nor_of_ed25519() {
    let site = Site::on_hsm("");
    for command in ["add", "rotate"] {
        site.add_token_key(P256);
        let key =
            if command == "rotate" { listed(&site)[0]["fingerprint"].as_str().unwrap().into() } else { String::new() };
        let command = format!("key {command} --dir d --rfc3161 {key}");
        site.run(&format!("{command} {} --adopt --key-label any", Site::SOFTHSM)).gives(2, "always generated");
        site.run(&format!("{command} --algorithm ed25519")).gives(2, "refuse Ed25519");
    }
}

#[test]
fn no_folder_adopts_a_token_key_in_an_hsm() {
    let site = Site::with_hsm();
    site.init("").ok();
    site.add_token_key(&format!("{P256} {}", Site::SOFTHSM));
    let label = site.sh(&format!("{SOFTHSM} --list-objects | grep -o 'pgp-notary-rfc3161-.*' | head -1")).ok();
    let adopt = format!("{} --adopt --key-label {}", Site::SOFTHSM, label.trim());
    for command in ["key add --dir d", "key rotate --dir d", "init --dir e --origin e"] {
        site.run(&format!("{command} {adopt}")).gives(2, REFUSAL);
    }
}

#[test]
fn no_folder_adopts_a_token_key_on_a_card_and_its_own_knows_it_without_the_mark() {
    let cards = Cards::new(1);
    let site = Site::beside(&cards);
    site.init("").ok();
    site.add_token_key(&format!("{P256} {CARD}"));
    for command in ["key add --dir d", "init --dir e --origin e"] {
        site.run(&format!("{command} {CARD} --adopt")).gives(2, REFUSAL);
    }
    site.run(&format!("key add --dir d {CARD} --replace-key")).gives(2, "a card of its own");
    let admin = crate::card_makes::apdu("00200083", "12345678");
    site.send_to_card(&[&admin, &format!("00DA00C714{}", "11".repeat(20))]);
    assert_eq!(crate::card_makes::status(&site)["fingerprint"], "11".repeat(20));
    site.run(&format!("key add --dir d {CARD} --adopt")).gives(2, REFUSAL);
}

#[test]
fn a_token_key_does_not_take_the_card_of_a_timestamping_key() {
    let cards = Cards::new(1);
    let site = Site::on_card(&cards, "");
    site.run(&format!("key add --dir d --rfc3161 {P256} {CARD}")).gives(2, "use another card");
    site.run(&format!("key add --dir d --rfc3161 {P256} {CARD} --replace-key")).gives(2, "a card of its own");
    site.run("doctor --dir d").gives(0, "its key matches the certificate");
}

#[test]
fn the_root_and_the_primary_key_do_not_stand_in_for_each_other() {
    let (site, _) = with_token_key();
    site.run("key add --dir d --primary-key d/rfc3161-root-key.asc").gives(2, "is not the primary key");
    site.run("key add --dir d --rfc3161 --root-key d/primary-key.asc").gives(2, "not the key of a root");
    site.run("key add --dir d --root-key d/rfc3161-root-key.asc").gives(2, "add --rfc3161");
}
