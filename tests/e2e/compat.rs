//! Today's binary beside the released one, which `RELEASED_BINARY` names: `make compat`.

use crate::*;
use serde_json::Value;
use std::collections::BTreeSet;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug)]
enum Version {
    Released,
    Today,
}

use Version::{Released, Today};

/// Makes `pgp-notary` that version, for the commands that follow.
fn switch(site: &Site, version: Version) {
    let path = match version {
        Released => PathBuf::from(std::env::var("RELEASED_BINARY").expect("RELEASED_BINARY is not set")),
        Today => binary("pgp-notary"),
    };
    site.use_binary(&path);
}

/// An authority that `version` made, with a token for the auditor `audrey` in `token`, and a key
/// for the client `alice` in `alice.key`. She has signed `doc`.
fn authority(version: Version, init: &str) -> Site {
    let site = Site::empty();
    switch(&site, version);
    site.init(init).ok();
    site.gpg_key("alice", "sign,auth");
    site.sh("gpg --detach-sign doc; gpg --armor --export-secret-keys >alice.key").ok();
    site.run("access add --dir d alice --role client --cert alice.asc").ok();
    site.run("access add --dir d audrey --role auditor --token >token").ok();
    site
}

/// Serves at an address that a later server can take over, since the client remembers by address.
fn serve_at(site: &Site, port: u16, arguments: &str) -> Server {
    let server = Server::start(site, &format!("pgp-notary serve --listen 127.0.0.1:{port} {arguments}"));
    site.set("PGP_NOTARY_SERVER", &server.url);
    server
}

/// Demands that the mirror holds the server's checkpoint, and these of its tiles.
#[track_caller]
fn assert_mirrored(site: &Site, server: &Server, tiles: &[&str]) {
    assert_eq!(site.text("mirror/checkpoint"), server.get("/log/checkpoint").text(200));
    for tile in tiles {
        assert_eq!(site.read(&format!("mirror/tile/{tile}")), server.get(&format!("/log/tile/{tile}")).body, "{tile}");
    }
}

// One version's client, and the other's server.

/// Runs `job` with the released client and today's server, and then the other way round.
fn across(access: &str, job: fn(&Site, &Server)) {
    for (client, server) in [(Released, Today), (Today, Released)] {
        println!("client: {client:?}, server: {server:?}");
        let site = authority(server, "");
        let server = site.serve(&format!("--access {access}"));
        switch(&site, client);
        job(&site, &server);
    }
}

#[test]
#[ignore = "make compat"]
fn a_receipt_is_got_and_verified_across_versions() {
    across("open", |site, _| {
        site.run("stamp doc pin").ok();
        site.run("stamp admin-pin").ok();
        for file in ["doc", "pin", "admin-pin"] {
            site.run(&format!("verify {file}")).gives(0, "good receipt");
        }
        site.run("verify pin -e doc.tlog-proof").gives(1, "rule mismatch");
    });
}

#[test]
#[ignore = "make compat"]
fn an_upload_is_stamped_and_verified_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary stamp --upload doc; pgp-notary stamp --upload --inline doc").ok();
        site.run("verify doc -e doc.timestamp.asc").gives(0, "good timestamp");
        site.run("verify doc.timestamp.pgp").gives(0, "good timestamp");
        site.run("verify pin -e doc.timestamp.asc").gives(1, "rule mismatch");
    });
}

#[test]
#[ignore = "make compat"]
fn a_signature_is_confirmed_and_verified_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary confirm doc.sig; pgp-notary confirm --embed doc.sig -o embedded").ok();
        site.run("verify doc.sig").gives(0, "good confirmation");
        site.run("verify doc -e embedded --signer alice.asc").gives(0, "the signature existed by");
    });
}

#[test]
#[ignore = "make compat"]
fn lost_evidence_is_found_across_versions() {
    across("open", |site, _| {
        site.sh("pgp-notary stamp doc -o receipt; pgp-notary stamp --upload pin -o timestamp").ok();
        site.sh("pgp-notary log find doc; cmp doc.tlog-proof receipt").ok();
        site.sh("pgp-notary log find pin; cmp pin.timestamp.asc timestamp").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn every_page_of_the_log_is_exported_across_versions() {
    across("open", |site, server| {
        server.stamp().text(201);
        server.receipts(0..1000).text(201);
        let export = site.run("log export").ok();
        let indexes = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["index"].as_u64());
        assert!(indexes.eq((0..1002).map(Some)));
        assert_eq!(site.run("log export --format csv").ok().lines().count(), 1003);
    });
}

#[test]
#[ignore = "make compat"]
fn a_report_is_got_and_verified_across_versions() {
    across("open", |site, server| {
        server.receipts(0..3).text(201);
        site.run("log report --token-file token -o report").ok();
        site.run("verify report --domain audit-report@pgp-notary.invalid").gives(0, "good additional-data");
        let report: Value = serde_json::from_slice(&site.read("report")).unwrap();
        assert_eq!(report["counts"]["by_kind"]["receipt"], 3);
    });
}

#[test]
#[ignore = "make compat"]
fn a_token_admits_across_versions() {
    across("authenticated", |site, _| {
        site.run("stamp doc").gives(3, "refused (401)");
        site.run("stamp doc --token-file token").ok();
    });
}

#[test]
#[ignore = "make compat"]
fn a_login_starts_and_ends_across_versions() {
    across("authenticated", |site, _| {
        site.run("login --key alice.key").gives(0, "as alice");
        site.sh("pgp-notary stamp doc; pgp-notary logout").ok();
        site.run("stamp pin").gives(3, "refused (401)");
    });
}

#[test]
#[ignore = "make compat"]
fn a_monitor_keeps_its_mirror_from_run_to_run_across_versions() {
    across("open", |site, server| {
        site.run("log monitor --mirror mirror").ok();
        for batch in [300, 3] {
            server.receipts(0..batch).text(201);
            site.run("log monitor --mirror mirror").gives(0, &format!("entries, {batch} more than"));
        }
        assert_mirrored(site, server, &["0/000", "0/001.p/48", "1/000.p/1", "entries/000", "entries/001.p/48"]);
    });
}

// What the released client stored.

#[test]
#[ignore = "make compat"]
fn a_released_pin_is_trusted_offline() {
    let site = authority(Released, "");
    let server = site.serve("");
    site.run("stamp doc").gives(0, "Pinned the certificate");
    server.stop();
    switch(&site, Today);
    site.run("verify doc").gives(0, "good receipt");
    site.unset("PGP_NOTARY_SERVER");
    site.run("verify doc").gives(0, "good receipt");
}

#[test]
#[ignore = "make compat"]
fn a_released_pin_keeps_an_impostor_out() {
    let (site, port) = (authority(Released, ""), free_port());
    let server = serve_at(&site, port, "--dir d");
    site.run("stamp doc").ok();
    server.stop();
    switch(&site, Today);
    site.run("init --dir e --origin notary.test").ok();
    let _impostor = serve_at(&site, port, "--dir e");
    site.run("stamp pin").gives(1, "a different one is pinned");
}

#[test]
#[ignore = "make compat"]
fn a_released_session_outlasts_the_upgrade_of_the_client_and_then_of_the_server() {
    let (site, port) = (authority(Released, ""), free_port());
    let server = serve_at(&site, port, "--dir d --access authenticated");
    site.run("login --key alice.key").ok();
    switch(&site, Today);
    site.run("stamp doc").ok();
    server.stop();
    let _server = serve_at(&site, port, "--dir d --access authenticated");
    site.sh("pgp-notary stamp pin; pgp-notary logout").ok();
    site.run("stamp admin-pin").gives(3, "refused (401)");
}

#[test]
#[ignore = "make compat"]
fn todays_monitor_goes_on_from_the_released_ones_state_and_mirror() {
    let site = authority(Released, "");
    let server = site.serve("");
    server.receipts(0..300).text(201);
    site.run("log monitor --mirror mirror").ok();
    switch(&site, Today);
    server.receipts(0..3).text(201);
    site.run("log monitor --mirror mirror").gives(0, "304 entries, 3 more than");
    assert_mirrored(&site, &server, &["0/000", "0/001.p/48", "1/000.p/1", "entries/000", "entries/001.p/48"]);
}

#[test]
#[ignore = "make compat"]
fn todays_monitor_catches_a_rollback_behind_the_released_ones_state() {
    let site = authority(Released, "");
    site.sh("cp -a d old").ok();
    let server = site.serve("");
    server.receipts(0..5).text(201);
    site.run("log monitor").ok();
    server.stop();
    switch(&site, Today);
    let _server = serve_at(&site, 0, "--dir old");
    site.run("log monitor").gives(1, "rolled back from 6 entries to 1");
}

// What the released server stored.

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

/// An authority that `version` made, with its key on the first card.
fn on_card(version: Version, cards: &Cards) -> Site {
    let site = Site::empty();
    switch(&site, version);
    site.set("PCSCLITE_CSOCK_NAME", cards.socket().display());
    site.init("--card auto --pin-file pin --admin-pin-file admin-pin").ok();
    site.configure("pin_file = '../pin'");
    site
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

// Names that programs rely on.

type Names = BTreeSet<String>;

/// Demands that today has each name that the release has. `samples` show that `names` finds them.
#[track_caller]
fn assert_none_is_gone(names: fn(Version) -> Names, samples: &[&str]) {
    let (released, today) = (names(Released), names(Today));
    for sample in samples {
        assert!(released.contains(*sample), "{sample:?} is not among {released:#?}");
    }
    let gone: Vec<_> = released.difference(&today).collect();
    assert!(gone.is_empty(), "these are gone: {gone:#?}");
}

/// Adds a command, its flags with their values and variables, and the same for its subcommands.
fn add_command(site: &Site, command: &str, names: &mut Names) {
    names.insert(command.into());
    let long = site.sh(&format!("{command} --help")).ok();
    let listed = long.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    for line in listed {
        // A line that is indented further goes on with a description.
        let name = line[2..].split(' ').next().unwrap();
        if !name.is_empty() && name != "help" {
            add_command(site, &format!("{command} {name}"), names);
        }
    }

    let mut owner = command.to_string();
    for line in long.lines() {
        let text = line.trim_start();
        if text.starts_with('-') && line.len() - text.len() <= 6 {
            for flag in text.split([' ', ',']).filter(|word| !word.is_empty()).take_while(|word| word.starts_with('-'))
            {
                owner = format!("{command} {flag}");
                names.insert(owner.clone());
            }
        }
        if let Some((value, _)) = text.strip_prefix("- ").and_then(|item| item.split_once(':')) {
            names.insert(format!("{owner} {value}"));
        }
        if let Some((_, rest)) = text.split_once("[possible values: ") {
            for value in rest.split(']').next().unwrap().split(", ") {
                names.insert(format!("{owner} {value}"));
            }
        }
        if let Some((_, rest)) = text.split_once("[env: ") {
            names.insert(format!("{owner} ${}", rest.split(['=', ']']).next().unwrap()));
        }
    }
}

#[test]
#[ignore = "make compat"]
fn each_released_command_and_flag_is_still_there() {
    let names = |version| {
        let (site, mut names) = (Site::empty(), Names::new());
        switch(&site, version);
        // So that no line is wrapped.
        site.set("COLUMNS", 10_000);
        add_command(&site, "pgp-notary", &mut names);
        names
    };
    let samples = [
        "pgp-notary key rotate",
        "pgp-notary stamp -o",
        "pgp-notary stamp --output",
        "pgp-notary stamp --server $PGP_NOTARY_SERVER",
        "pgp-notary init --profile rfc9580",
        "pgp-notary log export --kind report",
    ];
    assert_none_is_gone(names, &samples);
}

/// The lines `name = value` that `init` writes as comments.
fn settings(site: &Site) -> Vec<String> {
    let file = site.text("d/notary.toml");
    let comments = file.lines().filter_map(|line| line.strip_prefix('#'));
    comments.filter(|line| !line.starts_with([' ', '#']) && line.contains(" = ")).map(String::from).collect()
}

#[test]
#[ignore = "make compat"]
fn each_released_setting_is_still_there() {
    let names = |version| {
        settings(&authority(version, "")).iter().map(|line| line.split(' ').next().unwrap().to_string()).collect()
    };
    assert_none_is_gone(names, &["listen", "database", "log_level"]);
}

#[test]
#[ignore = "make compat"]
fn each_released_setting_takes_its_released_value() {
    let site = authority(Released, "");
    for line in settings(&site) {
        // Its example names a server elsewhere.
        if !line.starts_with("database = ") {
            site.configure(&line);
        }
    }
    switch(&site, Today);
    site.audit();
    site.configure("colour = 1");
    site.run("log audit --dir d").gives(2, "unknown field `colour`");
}

#[test]
#[ignore = "make compat"]
fn each_released_metric_is_still_there_with_its_type_and_labels() {
    let names = |version| {
        // Only a card shows every metric.
        let cards = Cards::new(1);
        let site = on_card(version, &cards);
        let server = site.serve("");
        server.stamp().text(201);
        let mut names = Names::new();
        for line in server.get("/metrics").text(200).lines() {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                names.insert(name_and_type.into());
            } else if let Some((name, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
                for label in labels.split("\",") {
                    names.insert(format!("{name} by {}", label.split('=').next().unwrap()));
                }
            }
        }
        names
    };
    let samples = ["pgp_notary_card_counter_gaps_total counter", "pgp_notary_http_requests_total by status"];
    assert_none_is_gone(names, &samples);
}

fn api_description(version: Version) -> Value {
    authority(version, "").serve("").get("/openapi.json").json(200)
}

/// Each operation, under a name such as "get /v1/info".
fn operations(description: &Value) -> Vec<(String, &Value)> {
    let mut operations = Vec::new();
    for (path, methods) in members(&description["paths"]) {
        for (method, operation) in members(methods) {
            operations.push((format!("{method} {path}"), operation));
        }
    }
    operations
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn elements(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

#[test]
#[ignore = "make compat"]
fn each_released_route_and_parameter_is_still_there() {
    let names = |version| {
        let mut names = Names::new();
        for (route, operation) in operations(&api_description(version)) {
            for parameter in elements(&operation["parameters"]) {
                names.insert(format!("{route} {}", parameter["name"].as_str().unwrap()));
            }
            names.insert(route);
        }
        names
    };
    assert_none_is_gone(names, &["delete /v1/session", "get /v1/entries limit"]);
}

/// Adds each field under `place`, with its types and listed values. The schemas' own names may change.
fn add_fields(description: &Value, place: &str, schema: &Value, names: &mut Names) {
    names.insert(place.into());
    if let Some(reference) = schema["$ref"].as_str() {
        add_fields(description, place, description.pointer(&reference[1..]).unwrap(), names);
    }
    if let Some(kind) = schema["type"].as_str() {
        names.insert(format!("{place}: {kind:?}"));
    }
    for word in elements(&schema["type"]).chain(elements(&schema["enum"])) {
        names.insert(format!("{place}: {word}"));
    }
    for (name, field) in members(&schema["properties"]) {
        add_fields(description, &format!("{place}.{name}"), field, names);
    }
    for inner in ["items", "additionalProperties"] {
        if schema[inner].is_object() {
            add_fields(description, &format!("{place}[]"), &schema[inner], names);
        }
    }
    for combination in ["allOf", "anyOf", "oneOf"] {
        for part in elements(&schema[combination]) {
            add_fields(description, place, part, names);
        }
    }
}

#[test]
#[ignore = "make compat"]
fn each_released_json_field_is_still_there_with_its_type() {
    let names = |version| {
        let (description, mut names) = (api_description(version), Names::new());
        for (route, operation) in operations(&description) {
            let mut bodies = vec![("request", &operation["requestBody"])];
            bodies.extend(members(&operation["responses"]).map(|(status, reply)| (status.as_str(), reply)));
            for (which, body) in bodies {
                for (media_type, content) in members(&body["content"]) {
                    add_fields(&description, &format!("{route} {which} {media_type} "), &content["schema"], &mut names);
                }
            }
        }
        names
    };
    let samples = [
        "post /v1/receipts request application/json .digests",
        r#"get /v1/entries 200 application/json .entries[].index: "integer""#,
    ];
    assert_none_is_gone(names, &samples);
}
