//! A key's life, HSMs, and `doctor`.

use crate::*;

#[test]
fn a_primary_key_takes_a_password_in_each_profile() {
    for profile in ["rfc4880", "rfc9580"] {
        let site = Site::empty();
        site.write("password", "correct horse\n");
        site.init(&format!("--profile {profile} --password-file password")).ok();
        site.run("key rotate --dir d --password-file pin").gives(2, "password is wrong");
        site.run("key rotate --dir d --password-file password").gives(0, "Destroyed");
        let _server = site.serve("");
        site.sh("pgp-notary stamp doc; pgp-notary verify doc").ok();
    }
}

#[test]
fn evidence_outlives_rotation_and_retirement_but_not_compromise() {
    let site = Site::empty();
    site.sh("echo 'correct horse' >password; pgp-notary init --dir d --origin notary.test --no-rfc3161 --password-file password; mv d/primary-key.asc offline.asc").ok();
    let server = site.serve("");
    let stamp = |file: &str| {
        site.sh(&format!("echo {file} >{file}; pgp-notary stamp {file}; pgp-notary stamp --upload {file}")).ok()
    };
    let key = |arguments: &str| {
        site.run(&format!("key {arguments} --dir d --primary-key offline.asc --password-file password"))
    };
    site.run("key rotate --dir d").gives(2, "--primary-key");
    site.run("key rotate --dir d --primary-key offline.asc").gives(2, "no terminal");
    site.run("key rotate --dir d --primary-key offline.asc --password-file pin").gives(2, "password is wrong");

    let load = Load::start(&server.url, 4, Default::default());
    stamp("first");
    key("rotate --algorithm p256").gives(0, "Destroyed");
    stamp("second");
    key("add").ok();
    let keys = site.keys();
    key(&format!("retire {}", keys[1])).ok();
    stamp("third");
    load.finish().assert_kept(&server);
    assert_eq!(site.sh("ls d/keys").ok(), format!("{0}.asc\n{0}.json\n", keys[2]));
    for (file, signer) in ["first", "second", "third"].iter().zip(&keys) {
        let verdict = site.run(&format!("verify {file} --json")).json();
        assert!(
            verdict["results"]
                .as_array()
                .unwrap()
                .iter()
                .all(|result| result["valid"] == true && result["signer"] == **signer),
            "{verdict}"
        );
    }
    assert_eq!(site.audit()["voided"], 0);

    key("revoke").gives(2, "name its fingerprint");
    key(&format!("revoke {}", keys[0])).ok();
    // The pin learns of it at the next contact.
    site.run("verify first").ok();
    stamp("fourth");
    site.run("verify first").gives(1, "compromised");
    site.run("verify second").ok();
    site.run("log audit --dir d").gives(0, "are void");
    site.sh("rm first.*; pgp-notary log find first; pgp-notary verify first --json").gives(0, &keys[2]);
    assert_eq!(["key-added", "key-retired", "key-revoked"].map(|name| site.events(name).len()), [3, 2, 1]);
}

#[test]
fn expiry_is_warned_of_refused_and_extended() {
    let site = Site::new("--expires 10d");
    let server = site.serve("");
    eventually("it warns", || server.log().contains("expires at"));
    site.run("doctor --dir d").gives(0, "key extend");
    site.sh("pgp-notary stamp --upload doc; pgp-notary key extend --dir d --expires 2s").ok();
    server.await_unready("expired at");
    server.stamp().refuses(503, "key extend");
    site.run("verify doc --cert d/certificate.asc").ok();
    site.run("key extend --dir d --expires never").ok();
    server.await_ready();
    assert_eq!(server.metric("key_expiry_timestamp_seconds"), f64::INFINITY);

    site.run("key extend --dir d --valid-from 2100-01-01 --valid-until 2101-01-01").gives(0, "narrows");
    site.run("verify doc --cert d/certificate.asc").gives(1, "valid only from 2100");
    site.run("inspect d/certificate.asc").gives(0, "expires: 2101-01-01T00:00:01Z");
    site.run("key extend --dir d --valid-from 2020-01-01").ok();
    site.run("verify doc --cert d/certificate.asc").ok();
    assert_eq!(site.events("key-extended").len(), 4);
}

const OBJECTS: &str = "pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label notary --login --pin 123456 --list-objects --type privkey";

#[test]
fn an_hsm_signs_with_each_algorithm_and_keeps_its_key() {
    for init in ["", "--algorithm p256 --profile rfc9580", "--algorithm p384", "--algorithm rsa2048"] {
        let site = Site::on_hsm(init);
        site.sh(OBJECTS).gives(0, "sensitive, always sensitive, never extractable, local");
        main_job(&site, site.serve("--pin-file pin"));
    }
}

#[test]
fn an_hsm_recovers_its_sessions_and_loses_a_retired_key() {
    let site = Site::on_hsm("");
    site.write("wrong", "654321");
    let server = site.serve("--pin-file wrong");
    server.await_unready("rejected the PIN");
    site.write("wrong", "123456");
    let load = Load::start(&server.url, 8, Default::default());
    load.await_more(50);
    site.sh("mv tokens away; mkdir tokens").ok();
    server.await_unready("PKCS#11 token notary");
    site.sh("rmdir tokens; mv away tokens").ok();
    load.await_more(50);
    site.run(&format!("key rotate --dir d {}", Site::SOFTHSM)).gives(0, "Destroyed");
    load.await_more(50);
    load.finish().assert_kept(&server);
    assert_eq!(site.sh(OBJECTS).ok().matches("Private Key Object").count(), 1);
    site.audit();
}

#[test]
fn doctor_names_each_fault_and_its_cure() {
    let site = Site::new("");
    site.run("doctor --dir d").gives(0, "move it offline");
    let faults = [
        ("chmod 644 c/log.key", "chmod 600 c/log.key"),
        ("echo 'listen = \"0.0.0.0:1\"' >>c/notary.toml", "--access open"),
        ("echo 'lisen = 1' >>c/notary.toml", "unknown field"),
        ("echo -e 'require_sync = true\\naccuracy_ms = 0' >>c/notary.toml", "check the time daemon"),
        ("rm c/keys/*.asc", "key add"),
        ("dd if=/dev/urandom of=c/log.sqlite bs=4096 seek=2 count=2 conv=notrunc", "damaged"),
        ("printf '%020d %064d' 9 0 >c/released", "behind what this node released"),
    ];
    for (spoil, cure) in faults {
        site.sh(&format!("rm -rf c; cp -a d c; {spoil}; pgp-notary doctor --dir c")).gives(1, cure);
    }
    site.sh("mkdir small; unshare -Urm sh -c 'mount -t tmpfs -o size=8m none small; cp -a d/* small; pgp-notary doctor --dir small'").gives(1, "a full disk stops the log");
}
