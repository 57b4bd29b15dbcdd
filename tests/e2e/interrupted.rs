//! Each command that makes or destroys a key is killed at each of its steps, and run again.

use crate::card_makes::{CARD, apdu, beside_gnuk, has_own_pin, status, with_another_key_on_gnuk};
use crate::tokens::{SOFTHSM, TOKEN, objects, quirky};
use crate::*;

/// Where a command is killed.
#[derive(Clone, Copy)]
enum Steps<'a> {
    /// Before each call of this name, to the system.
    System(&'a str),
    /// After each command that changes the card, before the reply.
    Card(&'a Cards),
    /// After each call that changes the token.
    Token,
}

/// A file is synced before it is renamed, and its folder after.
const FILES: [Steps<'_>; 2] = [Steps::System("fsync"), Steps::System("unlink")];

const MOST_STEPS: u32 = 200;

/// Whether the command got as far as that step.
fn kill_at(site: &Site, steps: Steps<'_>, step: u32, command: &str) -> bool {
    let was_killed = run_to(site, steps, step, command);
    site.await_free_card();
    was_killed
}

fn run_to(site: &Site, steps: Steps<'_>, step: u32, command: &str) -> bool {
    let outcome = match steps {
        Steps::System(call) => {
            // Not every architecture has unlink.
            let calls = format!("'/^{call}(at)?$'");
            site.sh(&format!(
                "strace -o trace -e trace={calls} -e inject={calls}:signal=KILL:when={step} pgp-notary {command}; exit"
            ))
        }
        Steps::Token => {
            site.write("quirks/steps", step.to_string());
            let outcome = site.sh(&format!("pgp-notary {command}; exit"));
            site.sh("rm quirks/steps").ok();
            outcome
        }
        Steps::Card(cards) => {
            cards.set("0/steps", &step.to_string());
            let mut child = Process(site.command(&format!("exec pgp-notary {command} &>output")).spawn().unwrap());
            let mut ended = None;
            eventually("it gets there, or ends", || {
                ended = child.0.try_wait().unwrap();
                ended.is_some() || cards.get("0/steps") == "0"
            });
            drop(child);
            cards.clear("0/steps");
            assert!(ended.is_none_or(|status| status.success()), "{}", site.text("output"));
            return ended.is_none();
        }
    };
    assert!([0, 137].contains(&outcome.status), "{outcome:#?}");
    outcome.status == 137
}

/// `prepare` sets the stage for each run, and `check` looks at what a second run has left.
fn kill_at_each_step(site: &Site, all: &[Steps<'_>], command: &str, prepare: impl Fn(), check: impl Fn()) {
    for steps in all {
        for step in 1.. {
            assert!(step < MOST_STEPS, "{command} never ends");
            prepare();
            let before = site.path("d/store.json").exists().then(|| count_keys(site));
            let was_killed = kill_at(site, *steps, step, command);
            println!("{command}: step {step}, killed: {was_killed}");
            if was_killed && !is_finished(site, command, before) {
                let again = site.run(command).gives(0, "");
                assert!(!again.stderr.contains("could not"), "{again:#?}");
            }
            if command.contains("rotate") || command.contains("add") {
                assert_eq!(Some(count_keys(site) - 1), before);
            }
            check();
            if !was_killed {
                assert!(step > 1, "it has no such step");
                break;
            }
        }
    }
}

/// After its very last step, running a command again is a new command.
fn is_finished(site: &Site, command: &str, keys_before: Option<usize>) -> bool {
    if command.starts_with("init") {
        return site.path("d/store.json").exists();
    }
    if command.contains("retire") {
        return site.sh("ls d/keys").ok().is_empty();
    }
    !site.path("d/unfinished.json").exists() && Some(count_keys(site)) > keys_before
}

fn token_keys(site: &Site) -> Vec<serde_json::Value> {
    site.run("key list --dir d --rfc3161 --json").json()["keys"].as_array().unwrap().clone()
}

fn count_keys(site: &Site) -> usize {
    site.keys().len() + token_keys(site).len()
}

/// There are `keys` in service, each with its files and no others, and the newest signs.
fn is_sound(site: &Site, keys: usize) {
    let list = site.run("key list --dir d --json").json();
    let active: Vec<_> = list["keys"].as_array().unwrap().iter().filter(|key| key["state"] == "active").collect();
    assert_eq!(active.len(), keys, "{list}");
    let tokens = token_keys(site);
    for file in site.sh("ls d/keys").ok().lines() {
        assert!(
            active
                .iter()
                .copied()
                .chain(tokens.iter().filter(|key| key["state"] == "active"))
                .any(|key| file.starts_with(key["fingerprint"].as_str().unwrap())),
            "{file}: {list}"
        );
    }
    let certificate = site.run("inspect d/certificate.asc").ok();
    assert!(site.keys().iter().all(|key| certificate.contains(key)));
    assert!(site.events("counter-gap").is_empty());
    if keys > 0 {
        assert!(!site.path("d/unfinished.json").exists());
        site.sh("rm -f report*; pgp-notary log report --dir d --pin-file pin -o report").ok();
    }
    site.audit();
}

fn key_commands(site: &Site, steps: &[Steps<'_>], new: &str, pins: &str, check: impl Fn(usize)) {
    let start = || drop(site.sh(&format!("rm -rf d; pgp-notary init --dir d --origin o --no-rfc3161 {new}")).ok());
    let retire = || drop(site.run(&format!("key retire --dir d {pins}")).ok());
    let start_without_key = || {
        start();
        retire();
    };
    let check_and_retire = || {
        check(1);
        retire();
    };
    kill_at_each_step(site, steps, &format!("key rotate --dir d {new}"), start, check_and_retire);
    kill_at_each_step(site, steps, &format!("key retire --dir d {pins}"), start, || check(0));
    kill_at_each_step(site, steps, &format!("key add --dir d {new}"), start_without_key, check_and_retire);
}

#[test]
fn software_keys() {
    let site = Site::empty();
    let init = "init --dir d --origin o --no-rfc3161";
    kill_at_each_step(&site, &FILES, init, || drop(site.sh("rm -rf d")), || is_sound(&site, 1));
    key_commands(&site, &FILES, "", "", |keys| is_sound(&site, keys));
}

/// Each run makes an RSA key, so only some of the steps are tried.
#[test]
fn init_with_a_token_key() {
    let (site, init) = (Site::empty(), "init --dir d --origin o");
    for step in (13..MOST_STEPS).step_by(5) {
        site.sh("rm -rf d").ok();
        if !kill_at(&site, FILES[0], step, init) || is_finished(&site, init, None) {
            assert!(step > 20, "it has too few steps");
            break;
        }
        if site.path("d/certificate.asc").exists() {
            site.run(&format!("{init} --no-rfc3161")).gives(2, "with another --no-rfc3161");
        }
        site.run(init).ok();
        has_one_token_key(&site);
    }
}

/// Beside one timestamping key, and under a root whose key is in the folder.
fn has_one_token_key(site: &Site) {
    is_sound(site, 1);
    assert_eq!(token_keys(site).iter().filter(|key| key["state"] == "active").count(), 1);
    site.sh("test -s d/rfc3161-root.pem; pgp-notary key crl --dir d; pgp-notary doctor --dir d --pin-file pin").ok();
}

#[test]
fn token_keys_in_software_and_in_an_hsm() {
    let site = quirky("");
    for (device, steps) in [("", FILES[0]), (TOKEN, Steps::Token)] {
        let new = format!("--dir d --rfc3161 --algorithm p256 {device}");
        let start = || drop(site.sh("rm -rf d; pgp-notary init --dir d --origin o --no-rfc3161").ok());
        let start_with_key = || {
            start();
            site.run(&format!("key add {new}")).ok();
        };
        let check = || {
            has_one_token_key(&site);
            site.run("key retire --dir d --rfc3161 --pin-file pin").gives(0, "Destroyed");
            assert_eq!(objects(&site), 0);
        };
        kill_at_each_step(&site, &[steps], &format!("key add {new}"), start, check);
        kill_at_each_step(&site, &[steps], &format!("key rotate {new}"), start_with_key, check);
    }
}

#[test]
fn revoking_and_extending() {
    let site = Site::new("");
    kill_at_each_step(&site, &FILES[..1], "key extend --dir d --expires never", || {}, || is_sound(&site, 1));
    for step in 1.. {
        assert!(step < MOST_STEPS, "it never ends");
        let revoke = format!("key revoke --dir d {}", site.keys().last().unwrap());
        let was_killed = kill_at(&site, FILES[0], step, &revoke);
        site.run(&revoke).ok();
        is_sound(&site, 0);
        assert_eq!(site.events("key-revoked").len(), step as usize);
        if !was_killed {
            break;
        }
        site.run("key add --dir d").ok();
    }
}

#[test]
fn init_on_postgresql() {
    let (site, database) = (Site::empty(), Postgres::start());
    let prepare = || {
        site.sh("rm -rf d").ok();
        database.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    };
    let init = format!("init --dir d --origin o --no-rfc3161 --database '{}'", database.url());
    kill_at_each_step(&site, &[FILES[0], Steps::System("sendto")], &init, prepare, || is_sound(&site, 1));
}

#[test]
fn what_an_interrupted_init_left_never_lets_init_remove_an_authority() {
    let site = Site::empty();
    assert!(kill_at(&site, FILES[0], 4, "init --dir e --origin o --no-rfc3161"));
    site.init("").ok();
    site.sh("cp e/store.json.unfinished d; rm d/store.json; cp -a d before").ok();
    site.init("").gives(2, "already holds an identity");
    site.sh("diff -r d before -x '*-shm' -x '*-wal'").ok();
}

#[test]
fn init_does_not_finish_with_other_keys_than_it_is_asked_for() {
    let site = quirky("");
    let has_keys = (1..30).any(|step| {
        site.sh("rm -rf d").ok();
        kill_at(&site, FILES[0], step, "init --dir d --origin o --no-rfc3161")
            && site.path("d/certificate.asc").exists()
    });
    assert!(has_keys);
    for more in ["--profile rfc9580", "--password-file pin", TOKEN] {
        site.run(&format!("init --dir d --origin o {more}")).gives(2, "with another");
    }
    site.run("init --dir d --origin p").gives(2, "with another --origin");
    site.run("init --dir d --origin o --no-rfc3161").gives(0, "finishing that");
}

fn keys_in_a_token(quirks: &str) {
    let site = quirky(quirks);
    let steps = [Steps::Token, FILES[0]];
    let check = |keys| {
        is_sound(&site, keys);
        assert_eq!(objects(&site), 2 * keys);
    };
    kill_at_each_step(
        &site,
        &steps,
        &format!("init --dir d --origin o {TOKEN}"),
        || drop(site.sh("rm -rf d")),
        || {
            check(1);
            site.run("key retire --dir d --pin-file pin").ok();
        },
    );
    key_commands(&site, &steps, TOKEN, "--pin-file pin", check);
}

#[test]
fn keys_in_softhsm() {
    keys_in_a_token("");
}

#[test]
fn keys_in_a_yubihsm() {
    keys_in_a_token("hidden edwards-by-name one-object");
}

#[test]
fn retiring_from_a_token_with_no_serial_number_as_a_tpm_has_none() {
    let site = quirky("serial=0000");
    let start = || drop(site.sh(&format!("rm -rf d; pgp-notary init --dir d --origin o {TOKEN}")).ok());
    let steps = [Steps::Token, Steps::System("unlink")];
    kill_at_each_step(&site, &steps, "key retire --dir d --pin-file pin", start, || assert_eq!(objects(&site), 0));
}

#[test]
fn another_token_with_no_serial_number_does_not_pass_for_one_whose_key_is_gone() {
    let (site, other) = (quirky("serial=0000"), Site::with_hsm());
    site.init(TOKEN).ok();
    let retire = "key retire --dir d --pin-file pin";
    kill_once_noted(&site, retire);
    site.sh(&format!("SOFTHSM2_CONF={} pgp-notary {retire}", other.path("softhsm.conf").display()))
        .gives(0, "could not destroy");
    site.run(retire).gives(0, "Destroyed");
    assert_eq!(objects(&site), 0);
}

/// Kills the command at the first sync after it has written its journal.
fn kill_once_noted(site: &Site, command: &str) {
    site.sh("mv d before").ok();
    let has_begun = (1..10).any(|step| {
        site.sh("rm -rf d; cp -a before d").ok();
        kill_at(site, FILES[0], step, command) && site.path("d/unfinished.json").exists()
    });
    assert!(has_begun);
}

#[test]
fn a_second_run_says_destroyed_only_when_the_private_key_is_gone() {
    let site = quirky("serial=1111");
    site.init(TOKEN).ok();
    let retire = "key retire --dir d --pin-file pin";
    site.sh("sed -i /serial/d d/keys/*.json").ok();
    kill_once_noted(&site, retire);
    site.sh(&format!(
        "{SOFTHSM} --delete-object --type pubkey --label $(grep -o 'pgp-notary-[0-9a-f]\\{{16\\}}' d/keys/*.json)"
    ))
    .ok();
    site.write("quirks/serial", "2222");
    site.run(retire).gives(0, "could not destroy");
    assert_eq!(objects(&site), 1);
    site.write("quirks/serial", "1111");
    site.run(retire).gives(0, "Destroyed");
    assert_eq!(objects(&site), 0);
}

#[test]
fn a_cards_leftover_key_that_another_authority_has_adopted_is_not_replaced() {
    let cards = Cards::new(1);
    let site = Site::beside(&cards);
    let init = format!("init --dir d --origin o {CARD}");
    let is_labelled = || status(&site)["fingerprint"].as_str().is_some_and(|label| !label.starts_with("FFFFFFFF"));
    // The label comes just before the key's consent.
    assert!((1..15).any(|step| kill_at(&site, Steps::Card(&cards), step, &init) && is_labelled()));
    site.run("init --dir e --origin o --card auto --adopt --pin-file pin").ok();
    site.run(&init).gives(2, "--replace-key");
}

fn on_gnuk(site: &Site, keys: usize) {
    is_sound(site, keys);
    let card = status(site);
    assert_eq!((&card["pin_tries"], &card["admin_pin_tries"]), (&3.into(), &3.into()));
    assert!(has_own_pin(site));
}

#[test]
fn a_second_run_does_not_leave_a_gnuks_other_keys_with_the_factorys_pin() {
    let cards = Cards::imitating("gnuk");
    let site = with_another_key_on_gnuk(&cards);
    let without_pin = "key retire --dir d --admin-pin-file admin-pin";
    let retire = format!("{without_pin} --pin-file pin");
    let public = || site.send_to_card(&["0047810002B60000"]);
    let before = public();
    assert!((1..10).any(|step| kill_at(&site, Steps::Card(&cards), step, &retire) && public() != before));
    site.run(without_pin).gives(0, "needs its PIN too");
    site.run(&retire).gives(0, "Destroyed");
    assert!(has_own_pin(&site));
}

#[test]
fn init_on_a_blank_gnuk() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    // A change of algorithm, back to RSA, empties the slot.
    let prepare = || {
        site.sh("rm -rf d").ok();
        site.send_to_card(&[&apdu("00200083", &site.text("admin-pin")), "00DA00C106010800002000"]);
    };
    let init = format!("init --dir d --origin o {CARD}");
    kill_at_each_step(&site, &[Steps::Card(&cards), FILES[0]], &init, prepare, || on_gnuk(&site, 1));
}

#[test]
fn keys_on_a_gnuk() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    let (new, pins) = (format!("{CARD} --replace-key"), "--pin-file pin --admin-pin-file admin-pin");
    key_commands(&site, &[Steps::Card(&cards), FILES[0]], &new, pins, |keys| on_gnuk(&site, keys));
}

#[test]
fn a_rotation_to_another_algorithm_on_a_gnuk() {
    let cards = Cards::imitating("gnuk");
    let site = beside_gnuk(&cards);
    site.init(CARD).ok();
    let rotate = format!("key rotate --dir d {CARD} --replace-key --algorithm");
    let prepare = || drop(site.run(&format!("{rotate} ed25519")).ok());
    kill_at_each_step(&site, &[Steps::Card(&cards)], &format!("{rotate} p256"), prepare, || on_gnuk(&site, 1));
}
