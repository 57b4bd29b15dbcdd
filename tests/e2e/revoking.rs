//! A key can be ended whatever else is wrong.

use crate::*;

const OFFLINE: &str = "--certificate d/certificate.asc --primary-key d/primary-key.asc";

/// With a receipt for `doc`, and a backup from before it.
fn stamped() -> (Site, String) {
    let site = Site::new("");
    site.run("log backup --dir d backup").ok();
    let server = site.serve("");
    site.run("stamp doc").ok();
    server.stop();
    let key = site.keys().remove(0);
    (site, key)
}

#[test]
fn a_key_ends_in_its_folder_whatever_has_happened_there() {
    let behind = |site: &Site| {
        let faked = site.fake_clock();
        site.shift_clock("-2h");
        faked
    };
    for (mishap, is_logged) in [
        ("rm d/log.key", true),
        ("echo spoilt >d/certificate.asc", true),
        ("the clock is behind", true),
        ("cp backup d/log.sqlite", false),
        ("rm d/log.sqlite", false),
        ("echo spoilt >d/released", false),
    ] {
        for (verb, event, status) in [("retire", "key-retired", 0), ("revoke", "key-revoked", 1)] {
            println!("{mishap}: {verb}");
            let (site, key) = stamped();
            let before = if mishap.starts_with("the clock") { behind(&site) } else { format!("{mishap};") };
            let outcome = site.sh(&format!("{before} pgp-notary key {verb} --dir d {key}")).gives(0, &key);
            assert_eq!(outcome.stderr.contains("not in the log yet"), !is_logged, "{outcome:?}");
            assert!(!site.path(&format!("d/keys/{key}.asc")).exists());
            assert_eq!(site.run("verify doc --cert d/certificate.asc").status, status);
            site.run("inspect d/certificate.asc").gives(0, "revoked: ");
            if is_logged {
                assert_eq!(site.events(event)[0]["key"], key);
                site.audit();
            }
        }
    }
}

#[test]
fn a_key_ends_with_no_folder_and_gnupg_agrees() {
    let (site, key) = stamped();
    site.sh("mkdir safe; cp d/certificate.asc d/primary-key.asc safe; rm -r d; mv safe d").ok();
    site.set("PGP_NOTARY_DIR", "nowhere");
    site.run(&format!("key retire {key} {OFFLINE} -o retired --last-checkpoint doc.tlog-proof"))
        .gives(0, "with a later date is void");
    site.run("verify doc --cert retired").gives(0, "existed by");
    site.run(&format!("key revoke {key} {OFFLINE} -o retired")).gives(2, "never overwritten");
    site.run(&format!("key revoke {OFFLINE} -o revoked")).gives(2, "FINGERPRINT");
    site.run(&format!("key revoke {key} --certificate retired --primary-key d/primary-key.asc -o revoked")).ok();
    site.run("verify doc --cert revoked").gives(1, "compromised");
    site.sh("gpg --import revoked; gpg --with-colons --list-options show-unusable-subkeys -k").gives(0, "\nsub:r:");
}

#[test]
fn a_server_that_starts_logs_an_ended_key_even_if_it_was_the_last() {
    let (site, key) = stamped();
    site.sh(&format!("pgp-notary key revoke {key} {OFFLINE} -o revoked; cp revoked d/certificate.asc")).ok();
    for _ in 0..2 {
        site.run("serve --dir d --listen 127.0.0.1:0").gives(2, "no key to sign with");
    }
    assert_eq!(site.events("key-revoked").len(), 1);
}

#[test]
fn a_running_server_takes_up_a_revocation_and_logs_it_once() {
    let (site, key) = stamped();
    let server = site.serve("--rate-limit off");
    let load = Load::start(&server.url, 2, Default::default());
    site.sh(&format!("pgp-notary key retire {key} {OFFLINE} -o retired; head -c 300 retired >d/certificate.asc")).ok();
    eventually("half a file is named", || server.log().contains("cannot take up the folder's certificate"));
    load.await_more(5);
    site.sh("cp retired d/certificate.asc").ok();
    server.await_unready("revoked or retired");
    load.finish();
    assert_eq!(server.get("/v1/certificate").text(200), site.text("retired"));
    server.stop();
    assert_eq!(site.events("key-retired").len(), 1);
    site.audit();
}

#[test]
fn a_revocation_that_could_not_be_logged_is_logged_by_the_restore() {
    let (site, key) = stamped();
    site.sh(&format!("pgp-notary log backup --dir d whole; rm d/log.sqlite; pgp-notary key revoke --dir d {key}")).ok();
    site.run("log restore --dir d whole").ok();
    assert_eq!(site.events("key-revoked")[0]["key"], key);
}

/// Runs a command at a clock that is 30 days ahead, and that no earlier run in this boot contradicts.
pub fn ahead(site: &Site) -> String {
    let faked = site.fake_clock();
    site.shift_clock("+30d");
    site.sh("rm d/clock.json").ok();
    faked
}

#[test]
fn an_urgent_event_does_not_make_a_seal_from_the_future_final() {
    let site = Site::new("");
    site.run("key add --dir d").ok();
    Server::start(&site, &format!("{} pgp-notary serve --dir d --listen 127.0.0.1:0", ahead(&site))).stop();
    site.run("access add --dir d bob --role client --token").gives(3, "clock confirm");
    site.run(&format!("key revoke --dir d {}", site.keys()[0])).gives(0, "not in the log yet");
    site.sh("pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)").ok();
    site.serve("").stamp().text(201);
    assert_eq!(site.events("key-revoked").len(), 1);
}

#[test]
fn an_urgent_event_takes_no_time_that_require_sync_would_refuse() {
    let site = Site::new("");
    site.configure("require_sync = true\naccuracy_ms = 1");
    let (faked, key) = (ahead(&site), site.keys().remove(0));
    site.sh(&format!(
        "{faked} pgp-notary access add --dir d bob --role client --token; {faked} pgp-notary key retire --dir d {key}"
    ))
    .ok();
    assert_eq!(site.events("access-changed")[0]["clock"], "doubted");
    site.run("key add --dir d").ok();
}
