//! PKCS#11 tokens as they come: a TPM, and other makes' ways in front of SoftHSM.

use crate::*;

pub const SOFTHSM: &str =
    "pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label notary --login --pin 123456";
/// The arguments that name the token of [`quirky`].
pub const TOKEN: &str = "--pkcs11-module $MODULE --pkcs11-token notary --pin-file pin";

/// With an empty token that has these quirks of `libraries/quirky_token.rs`, each `NAME` or `NAME=VALUE`.
pub fn quirky(quirks: &str) -> Site {
    let site = Site::with_hsm();
    site.sh("mkdir quirks; touch quirks/logins").ok();
    site.set("QUIRKS", site.path("quirks").display());
    site.set("MODULE", library("quirky_token").display());
    for quirk in quirks.split_whitespace() {
        let (name, value) = quirk.split_once('=').unwrap_or((quirk, ""));
        site.write(&format!("quirks/{name}"), value);
    }
    site
}

/// The objects in SoftHSM's token, as OpenSC sees them.
pub fn objects(site: &Site) -> usize {
    site.sh(&format!("{SOFTHSM} --list-objects")).ok().matches("Key Object").count()
}

pub fn stamps(site: &Site, server: &Server) {
    eventually("it signs", || server.stamp().status == 201);
    site.sh("rm -f doc.*; pgp-notary stamp --upload doc --cert d/certificate.asc; pgp-notary verify doc --cert d/certificate.asc").ok();
}

fn algorithms(site: &Site) -> Vec<String> {
    let list = site.run("key list --dir d --json").json();
    list["keys"].as_array().unwrap().iter().map(|key| key["algorithm"].as_str().unwrap().into()).collect()
}

/// Serves, rotates and retires a key that `init` has made.
fn live_and_retire(site: &Site, rotate: &str) {
    site.run("doctor --dir d --pin-file pin").gives(0, "is present");
    let server = site.serve("--pin-file pin");
    stamps(site, &server);
    site.run(&format!("key rotate --dir d {TOKEN} {rotate}")).gives(0, "Destroyed");
    stamps(site, &server);
    site.run("key retire --dir d --pin-file pin").gives(0, "Destroyed");
    server.stop();
    site.audit();
}

fn works_with(quirks: &str) {
    let site = quirky(quirks);
    site.init(TOKEN).ok();
    live_and_retire(&site, "--algorithm p256");
    assert_eq!((algorithms(&site), objects(&site)), (vec!["ed25519".into(), "p256".into()], 0));
}

#[test]
fn a_plain_token_works() {
    works_with("");
}

#[test]
fn a_yubihsm_works() {
    works_with("hidden edwards-by-name one-object");
}

#[test]
fn a_token_may_demand_that_a_public_key_is_private_or_is_not() {
    works_with("public-is-private=0");
    works_with("public-is-private=1");
}

#[test]
fn a_token_may_give_bare_points() {
    works_with("bare-point");
}

#[test]
fn a_key_may_want_its_pin_for_each_signature() {
    works_with("always-authenticate");
}

#[test]
fn a_token_may_have_one_session() {
    works_with("sessions=1");
}

fn on_tpm() -> (Site, Tpm) {
    let site = Site::empty();
    site.set("MODULE", Tpm::module());
    let tpm = Tpm::start(&site);
    (site, tpm)
}

fn tpm_objects(site: &Site) -> usize {
    site.sh("pkcs11-tool --module $MODULE --login --pin 123456 --list-objects").ok().matches("Key Object").count()
}

#[test]
fn a_tpm_works_with_each_algorithm_that_it_has() {
    let (site, _tpm) = on_tpm();
    site.init(&format!("{TOKEN} --algorithm ed25519")).gives(3, "one of p256, p384, rsa3072, rsa2048");
    site.init(TOKEN).ok();
    main_job(&site, site.serve("--pin-file pin"));
    site.run(&format!("key rotate --dir d {TOKEN} --algorithm p384")).gives(0, "Destroyed");
    live_and_retire(&site, "--algorithm rsa2048");
    assert_eq!((algorithms(&site), tpm_objects(&site)), (vec!["p256".into(), "p384".into(), "rsa2048".into()], 0));
}

#[test]
fn a_token_that_is_busy_for_a_moment_still_has_its_key_destroyed() {
    let site = quirky("serial=0000");
    site.init(TOKEN).ok();
    site.write("quirks/busy", "");
    site.run("key retire --dir d --pin-file pin").gives(0, "Destroyed");
    assert!(objects(&site) == 0 && !site.path("quirks/busy").exists());
}

#[test]
fn a_key_from_the_tpms_own_tool_is_adopted() {
    let (site, _tpm) = on_tpm();
    let add = "tpm2_ptool addkey --label notary --userpin 123456 --algorithm";
    site.sh(&format!("{add} ecc256 --key-label first --attr-always-authenticate; {add} rsa2048 --key-label second"))
        .ok();
    site.init(&format!("{TOKEN} --adopt --key-label first")).gives(0, "must serve nothing else");
    live_and_retire(&site, "--adopt --key-label second");
    assert_eq!(tpm_objects(&site), 0);
}

#[test]
fn a_wrong_pin_does_not_lock_the_tpm() {
    let (site, _tpm) = on_tpm();
    site.init(TOKEN).ok();
    site.sh(&format!("for _ in 1 2; do pgp-notary key add --dir d {TOKEN}; done")).ok();
    site.write("given", "654321");
    site.run("doctor --device --dir d --pin-file given").gives(1, "rejected the PIN");
    // It locks after three, and does not tell how many are left.
    for _ in 0..4 {
        site.serve("--pin-file given").await_unready("rejected the PIN");
    }
    stamps(&site, &site.serve("--pin-file pin"));
}

#[test]
fn the_right_pin_works_again_once_a_tpms_lockout_is_over() {
    let (site, _tpm) = on_tpm();
    site.init(TOKEN).ok();
    site.sh("for _ in 1 2 3; do ! pkcs11-tool --module $MODULE --login --pin 654321 --list-objects; done").ok();
    let server = site.serve("--pin-file pin");
    server.await_unready("lockout");
    site.sh("tpm2_dictionarylockout --clear-lockout").ok();
    stamps(&site, &server);
}

#[test]
fn a_device_with_its_own_pin_gets_no_other_and_shares_it_with_none() {
    let site = quirky("");
    site.sh("softhsm2-util --init-token --free --label other --pin 654321 --so-pin 12345678; echo 654321 >other").ok();
    site.init(TOKEN).ok();
    let other = "--pkcs11-module $MODULE --pkcs11-token other --pin-file other --own-pin";
    site.sh(&format!("PGP_NOTARY_PIN_FILE=pin pgp-notary key rotate --dir d {other}")).gives(0, "Destroyed");
    site.run(&format!("key add --dir d {TOKEN}")).ok();
    site.run("doctor --device --dir d --pin-file pin").ok();
    assert!(!site.text("quirks/logins").contains("wrong"));
}

#[test]
fn a_rotation_gives_the_old_device_the_servers_pin() {
    let site = quirky("");
    site.sh("softhsm2-util --init-token --free --label other --pin 654321 --so-pin 12345678; echo 654321 >other").ok();
    site.init(TOKEN).ok();
    site.run(&format!("key rotate --dir d {TOKEN} --own-pin")).gives(0, "Destroyed");
    site.sh("sed -i 's/\"pin_file\"/\"unused\"/' d/keys/*.json").ok();
    site.set("PGP_NOTARY_PIN_FILE", "pin");
    site.run("key rotate --dir d --pkcs11-module $MODULE --pkcs11-token other --pin-file other").gives(0, "Destroyed");
    assert!(!site.text("quirks/logins").contains("wrong"));
}

#[test]
fn a_token_remembers_a_rejected_pin_whichever_key_goes() {
    let site = quirky("");
    site.init(TOKEN).ok();
    site.run(&format!("key add --dir d {TOKEN}")).ok();
    site.write("given", "654321");
    site.set("PGP_NOTARY_PIN_FILE", "given");
    site.serve("").await_unready("rejected the PIN");
    site.run(&format!("key retire --dir d --pin-file pin {}", site.keys()[0])).gives(0, "Destroyed");
    site.run("doctor --dir d").gives(1, "rejected the last PIN");
    site.run("doctor --dir d --device").gives(0, "not tried");
    site.serve("").await_unready("rejected the PIN");
    assert_eq!(site.text("quirks/logins").matches("wrong").count(), 1);
}

#[test]
fn doctors_report_of_a_fault_has_no_serial_number_or_fingerprint() {
    let site = quirky("hidden serial=SN-777");
    site.init(TOKEN).ok();
    site.write("quirks/serial", "SN-888 SN-9.SN-0");
    for arguments in ["--dir d --pin-file pin", "--pkcs11-module $MODULE --pkcs11-token other"] {
        let report = site.run(&format!("doctor --device {arguments}")).gives(1, "…").stdout;
        assert!(!report.contains("SN-") && !report.contains(&site.keys()[0]), "{report}");
    }
}

#[test]
fn another_token_that_hides_its_keys_is_never_sent_the_pin() {
    let site = quirky("hidden serial=1111");
    site.init(TOKEN).ok();
    site.write("quirks/serial", "2222");
    site.write("quirks/logins", "");
    site.run("serve --dir d --listen 127.0.0.1:0 --pin-file pin").gives(3, "\"serial\": \"2222\"");
    site.run("doctor --dir d --pin-file pin").gives(1, "is not sent the PIN");
    site.run("doctor --dir d --pin-file pin --device").gives(1, "is not sent the PIN");
    site.run("key retire --dir d --pin-file pin").gives(0, "could not destroy");
    assert_eq!((site.text("quirks/logins").as_str(), objects(&site)), ("", 2));
}

#[test]
fn a_hidden_key_without_a_recorded_serial_number_has_a_cure() {
    let site = quirky("serial=1111");
    site.init(TOKEN).ok();
    site.sh("touch quirks/hidden; sed -i /serial/d d/keys/*.json").ok();
    let cure = r#""key_is_hidden": true and "serial": "1111""#;
    site.run("serve --dir d --listen 127.0.0.1:0 --pin-file pin").gives(3, cure);
    site.sh(&format!("sed -i '1a {},' d/keys/*.json", cure.replace(" and", ","))).ok();
    stamps(&site, &site.serve("--pin-file pin"));
}

#[test]
fn a_hidden_key_is_checked_after_login() {
    let site = quirky("hidden");
    site.init(TOKEN).ok();
    site.sh("mv d first").ok();
    site.init(TOKEN).ok();
    site.sh("cp first/keys/*.json d/keys/*.json").ok();
    site.run("serve --dir d --listen 127.0.0.1:0 --pin-file pin").gives(3, "right serial number, but");
    site.run("doctor --device --dir d --pin-file pin").gives(1, "right serial number, but");
    site.run("key retire --dir d --pin-file pin").gives(0, "could not destroy");
    site.run("doctor --dir d").gives(1, "out of service but not destroyed");
    assert_eq!(objects(&site), 4);
}

#[test]
fn a_token_that_can_be_known_neither_way_needs_the_operators_word() {
    let site = quirky("hidden serial=0000");
    site.init(TOKEN).gives(2, "has no serial number");
    assert_eq!(objects(&site), 0);
    site.init("--pkcs11-module $MODULE --pkcs11-uri 'pkcs11:token=notary;serial=0000' --pin-file pin").ok();
    stamps(&site, &site.serve("--pin-file pin"));
}

#[test]
fn of_two_tokens_with_one_label_the_named_one_is_used() {
    let site = quirky("hidden");
    site.sh("softhsm2-util --init-token --free --label notary --pin 654321 --so-pin 12345678").ok();
    site.init(TOKEN).gives(2, "several tokens fit");
    site.init(&TOKEN.replace("notary", "other")).gives(3, "these are: \"notary\" (serial");
    assert_eq!(site.text("quirks/logins"), "");
    site.write("other-pin", "654321");
    let serials = site.sh("softhsm2-util --show-slots | awk '/Serial number: +[0-9a-f]/ {print $3}'").ok();
    for serial in serials.lines() {
        let init = |pin: &str| {
            site.init(&format!("--pkcs11-uri \"pkcs11:serial={serial}?module-path=$MODULE\" --pin-file {pin}"))
        };
        let pin = ["pin", "other-pin"].into_iter().find(|pin| init(pin).status == 0).unwrap();
        site.write("quirks/logins", "");
        site.serve(&format!("--pin-file {pin}")).stamp().text(201);
        assert!(!site.text("quirks/logins").contains("wrong"));
        site.sh("rm -r d").ok();
    }
    assert_eq!(serials.lines().count(), 2);
}

#[test]
fn a_key_that_could_be_copied_is_neither_kept_nor_adopted() {
    let site = quirky("extractable");
    site.init(TOKEN).gives(3, "CKA_EXTRACTABLE is not false");
    assert_eq!(objects(&site), 0);
    site.sh(&format!("{SOFTHSM} --keypairgen --key-type EC:prime256v1 --label loose --extractable")).ok();
    site.init(&format!("{TOKEN} --adopt --key-label loose")).gives(3, "CKA_EXTRACTABLE is not false");
    assert_eq!(objects(&site), 2);
}

#[test]
fn an_algorithm_that_is_offered_but_fails_is_passed_over_unless_it_was_asked_for() {
    let site = quirky("no-edwards");
    site.init(&format!("{TOKEN} --algorithm ed25519")).gives(3, "it also offers p256, p384");
    site.init(TOKEN).gives(0, "the key is p256");
    assert_eq!(objects(&site), 2);
}

#[test]
fn a_key_made_elsewhere_is_adopted_by_label_id_or_uri() {
    let site = quirky("no-generation");
    site.init(TOKEN).gives(3, "use that with --adopt");
    let make = |arguments: &str| site.sh(&format!("{SOFTHSM} --keypairgen --key-type {arguments}")).ok();
    make("EC:prime256v1 --label 'my key' --id 00ff");
    make("rsa:2048 --label twin --id 02");
    make("EC:secp384r1 --label other-twin --id 02");
    make("EC:edwards25519 --label no-id");
    make("EC:prime256v1 --label by-id --id a1b2");

    site.init(&format!("{TOKEN} --adopt")).gives(2, "name the key to adopt");
    site.init(&format!("{TOKEN} --adopt --key-label absent")).gives(2, "no such private key");
    site.init(&format!("{TOKEN} --adopt --key-id 02")).gives(3, "several of its private keys");
    site.init(&format!("{TOKEN} --adopt --key-id 2")).gives(2, "pairs of hex digits");
    site.init("--adopt").gives(2, "needs a device");
    let uri = "--pkcs11-uri \"pkcs11:token=notary;object=my%20key;id=%00%FF;type=private?module-path=$MODULE\" --pin-file pin";
    site.init(uri).gives(2, "use it with --adopt");
    site.init(&format!("{uri} --adopt")).gives(0, "must serve nothing else");
    site.run(&format!("key add --dir d {uri} --adopt")).gives(2, "already in the certificate");

    let server = site.serve("--pin-file pin");
    for (name, left) in [("--key-label twin", 8), ("--key-label no-id", 6), ("--key-id A1:B2", 4)] {
        stamps(&site, &server);
        site.run(&format!("key rotate --dir d {TOKEN} --adopt {name}")).gives(0, "Destroyed");
        assert_eq!(objects(&site), left);
    }
    stamps(&site, &server);
    site.sh(&format!("{SOFTHSM} --list-objects --type privkey")).gives(0, "other-twin");
    assert_eq!(algorithms(&site), ["p256", "rsa2048", "ed25519", "p256"]);
}

#[test]
fn a_key_that_cannot_serve_or_is_not_meant_is_not_adopted() {
    let site = quirky("");
    site.init(TOKEN).ok();
    site.sh(&format!("{SOFTHSM} --keypairgen --key-type rsa:1024 --label small")).ok();
    site.run(&format!("key rotate --dir d {TOKEN} --adopt --key-label small")).gives(2, "has 1024 bits");
    for empty in ["--key-id ''", "--key-label ''"] {
        site.run(&format!("key rotate --dir d {TOKEN} --adopt {empty}")).gives(2, "is empty");
    }
    let label = "$(grep -o 'pgp-notary-[0-9a-f]\\{16\\}' d/keys/*.json)";
    site.run(&format!("init --dir e --origin o {TOKEN} --adopt --key-label {label}")).gives(2, "another data folder");
    site.run("doctor --dir d --pin-file pin").gives(0, "its key matches");
    assert!(objects(&site) == 4 && !site.path("d/unfinished.json").exists());
}

#[test]
fn a_key_that_takes_an_adopted_keys_id_or_place_is_not_destroyed_for_it() {
    let site = quirky("");
    let tool = |arguments: &str| site.sh(&format!("{SOFTHSM} {arguments}")).ok();
    let make = |label: &str| tool(&format!("--keypairgen --key-type EC:prime256v1 --id 01 --label {label}"));
    make("first");
    site.init(&format!("{TOKEN} --adopt --key-id 01")).ok();
    make("second");
    site.run(&format!("key rotate --dir d {TOKEN} --adopt --key-label second")).gives(0, "Destroyed");
    let left = tool("--list-objects");
    assert!(left.matches("second").count() == 2 && !left.contains("first"), "{left}");

    // Its public half stays, beside another private key with both its names.
    tool("--read-object --type pubkey --label second -o second.der");
    tool("--delete-object --type privkey --label second");
    site.run("doctor --device --dir d --pin-file pin").gives(1, "the authority's private key");
    site.run("key retire --dir d --pin-file pin").gives(0, "no private key with its ID and label");
    tool("--delete-object --type pubkey --label second");
    make("second");
    tool("--delete-object --type pubkey --label second");
    tool("--write-object second.der --type pubkey --id 01 --label second");
    site.run("key retire --dir d --pin-file pin").gives(0, "is another one");
    site.write("quirks/no-signing", "");
    site.run("key retire --dir d --pin-file pin").gives(0, "must sign once");
    assert_eq!(objects(&site), 2);
}

#[test]
fn a_changed_pin_is_not_tried_by_each_session_or_each_signature() {
    let site = quirky("always-authenticate");
    site.init(TOKEN).ok();
    let server = site.serve("--pin-file pin");
    let load = Load::start(&server.url, 8, Default::default());
    load.await_more(50);
    site.write("quirks/new-pin", "");
    server.await_unready("will not be tried again");
    let wrong = || site.text("quirks/logins").matches("wrong").count();
    assert_eq!(wrong(), 2);
    site.sh("rm quirks/new-pin d/keys/*.pin-attempt").ok();
    load.await_more(50);
    load.finish().assert_kept(&server);
    assert_eq!(wrong(), 2);
}

#[test]
fn sessions_that_find_no_room_are_no_fault() {
    let site = quirky("sessions=2");
    site.init(TOKEN).ok();
    let server = site.serve("--pin-file pin");
    eventually("it tells", || server.log().contains("no room for one of the hsm_sessions"));
    for _ in 0..20 {
        server.stamp().text(201);
    }
    assert!(!server.stop().contains("no session free"));
}

#[test]
fn doctor_tries_a_token_and_leaves_it_as_it_was() {
    let site = quirky("hidden edwards-by-name sessions=2 serial=7654321");
    site.init(TOKEN).ok();
    for arguments in [TOKEN, "--dir d --pin-file pin"] {
        let outcome = site.run(&format!("doctor --device {arguments}"));
        for fact in
            ["SoftHSM", "opened 2 of 4", "curve edwards25519), hidden until login", "p384: made", "rsa2048: made"]
        {
            assert!(outcome.status == 0 && outcome.stdout.contains(fact), "{fact}: {outcome:#?}");
        }
        let all = outcome.stdout + &outcome.stderr;
        assert!(["123456", "factory", "7654321", &site.keys()[0]].iter().all(|secret| !all.contains(secret)), "{all}");
    }
    site.run("doctor --device --dir d").gives(0, "give --pin-file");
    site.write("quirks/no-edwards", "");
    site.run(&format!("doctor --device {TOKEN}")).gives(1, "CurveNotSupported");
    assert_eq!(objects(&site), 2);
    stamps(&site, &site.serve("--pin-file pin"));
}

#[test]
fn doctor_tries_a_tpm() {
    let (site, _tpm) = on_tpm();
    let lines = site.run(&format!("doctor --device --json {TOKEN}")).json();
    let trials = lines.as_array().unwrap().iter().filter(|line| line["check"] == "trial key" && line["state"] == "ok");
    assert_eq!((trials.count(), tpm_objects(&site)), (3, 0));
}
