//! What the released server stored.

use super::*;
use serde_json::Value;

/// Runs `job` with today's binary on a data folder, and then on a PostgreSQL log, that the released
/// one made and filled. `first` has evidence from before a rotation of the key, and `second` from
/// after it. `audit.json` and `export` are the released binary's account of the log.
fn upgraded(job: fn(&Site)) {
    let database = Postgres::start();
    for init in [String::new(), format!("--database {}", database.url())] {
        println!("init {init}");
        let site = authority(Released, &init);
        let server = site.serve("");
        let stamp = |file: &str| {
            site.sh(&format!("echo {file} >{file}; gpg --detach-sign {file}; pgp-notary confirm {file}.sig")).ok();
            site.sh(&format!("pgp-notary stamp --upload {file}; pgp-notary stamp {file} --token-file token")).ok();
        };
        stamp("first");
        server.receipts(0..600).text(201);
        site.run("key rotate --dir d --algorithm p256").ok();
        stamp("second");
        site.run("log monitor").ok();
        server.stop();
        site.unset("PGP_NOTARY_SERVER");
        site.sh("pgp-notary log audit --dir d --json >audit.json; pgp-notary log export --dir d >export").ok();
        switch(&site, Today);
        job(&site);
    }
}

/// Demands that today's object has each field of the released one, with the same value.
#[track_caller]
fn assert_same_fields(released: &str, today: &Value) {
    let released: Value = serde_json::from_str(released).unwrap();
    for (name, value) in released.as_object().unwrap() {
        assert_eq!(today.get(name), Some(value), "{name} in {today}");
    }
}

#[test]
#[ignore = "make compat"]
fn a_released_log_is_audited_to_the_same_root() {
    upgraded(|site| {
        let audit = site.audit();
        assert!(audit["root"].is_string());
        assert_same_fields(&site.text("audit.json"), &audit);
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_log_keeps_each_entry_and_its_requester() {
    upgraded(|site| {
        let (released, today) = (site.text("export"), site.run("log export --dir d").ok());
        assert!(released.contains(r#""requester":"audrey""#));
        assert_eq!(released.lines().count(), today.lines().count());
        for (released, today) in released.lines().zip(today.lines()) {
            assert_same_fields(released, &serde_json::from_str(today).unwrap());
        }
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_log_is_served_on_with_its_rotated_key() {
    upgraded(|site| {
        let server = site.serve("");
        site.sh("pgp-notary stamp --upload doc; pgp-notary stamp doc").ok();
        assert_eq!(site.run("verify doc --json").json()["results"][0]["signer"], site.keys()[1]);
        site.run("log monitor").gives(0, "entries, 2 more than");
        server.stop();
        site.audit();
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_key_is_rotated() {
    upgraded(|site| {
        site.run("key rotate --dir d").ok();
        let _server = site.serve("");
        site.run("stamp doc").ok();
        assert_eq!(site.run("verify doc --json").json()["results"][0]["signer"], site.keys()[2]);
        site.audit();
    });
}

#[test]
#[ignore = "make compat"]
fn released_evidence_verifies() {
    upgraded(|site| {
        for file in ["first", "second"] {
            let verify = format!("verify {file} --cert d/certificate.asc");
            site.run(&format!("{verify} -e {file}.tlog-proof")).gives(0, "good receipt");
            site.run(&format!("{verify} -e {file}.timestamp.asc")).gives(0, "good timestamp");
            site.run(&format!("{verify} -e {file}.sig -e {file}.sig.confirmation.asc --signer alice.asc"))
                .gives(0, "the signature existed by");
        }
    });
}

#[test]
#[ignore = "make compat"]
fn released_evidence_is_found_again() {
    upgraded(|site| {
        let _server = site.serve("");
        site.sh("mkdir lost; mv *.timestamp.asc *.confirmation.asc lost; rm *.tlog-proof").ok();
        for file in ["first", "second"] {
            site.sh(&format!("pgp-notary log find {file}; cmp {file}.timestamp.asc lost/{file}.timestamp.asc")).ok();
            site.sh(&format!("pgp-notary log find {file}.sig; cmp {{.,lost}}/{file}.sig.confirmation.asc")).ok();
        }
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_token_keeps_its_role() {
    upgraded(|site| {
        let _server = site.serve("--access authenticated");
        site.run("stamp doc").gives(3, "refused (401)");
        site.sh("pgp-notary stamp doc --token-file token; pgp-notary log report --token-file token -o report").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_user_logs_in_with_her_role() {
    upgraded(|site| {
        let _server = site.serve("--access authenticated");
        site.run("login --key alice.key").gives(0, "as alice (client)");
        site.run("stamp doc").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn a_released_card_signs_on_with_no_counter_gap() {
    let cards = Cards::new(1);
    let site = on_card(Released, &cards);
    for version in [Released, Today] {
        switch(&site, version);
        let server = site.serve("");
        server.stamp().text(201);
        server.stop();
    }
    assert!(site.events("counter-gap").is_empty());
    site.audit();
}
