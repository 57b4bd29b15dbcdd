//! Names that programs rely on.

use super::*;
use serde_json::Value;
use std::collections::BTreeSet;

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
