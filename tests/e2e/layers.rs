//! The direction of the code, as docs/architecture.md draws it.

use crate::*;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Every crate that building `package` by itself needs.
fn dependencies(package: &str) -> BTreeSet<String> {
    let manifest = repository("Cargo.toml");
    let tree = Site::empty()
        .sh(&format!(
            "cargo tree --locked --manifest-path {} -p {package} --all-features -e normal --prefix none",
            manifest.display()
        ))
        .ok();
    tree.lines().skip(1).filter_map(|line| line.split(' ').next()).map(String::from).collect()
}

fn text_below(path: &Path) -> String {
    if path.is_dir() {
        return path.read_dir().unwrap().map(|entry| text_below(&entry.unwrap().path())).collect();
    }
    let is_code = path.extension().is_some_and(|extension| extension == "rs") && !path.ends_with("tests.rs");
    if is_code { std::fs::read_to_string(path).unwrap() } else { String::new() }
}

/// For each module at the top of a crate, the others that its code names after `crate::`.
fn imports(source: &str) -> BTreeMap<String, BTreeSet<String>> {
    let mut code = BTreeMap::<String, String>::new();
    for entry in repository(source).read_dir().unwrap() {
        let path = entry.unwrap().path();
        let text = text_below(&path);
        let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        code.entry(path.file_stem().unwrap().to_str().unwrap().into()).or_default().extend(lines);
    }
    let mut imports = BTreeMap::new();
    for (module, text) in &code {
        let mut named = BTreeSet::new();
        for rest in text.split("crate::").skip(1) {
            let list = rest.strip_prefix('{').map_or(rest.split(':').next(), |list| list.split('}').next()).unwrap();
            for path in list.split(',').take(if rest.starts_with('{') { usize::MAX } else { 1 }) {
                named.insert(path.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap().to_string());
            }
        }
        named.retain(|other| other != module && code.contains_key(other));
        imports.insert(module.clone(), named);
    }
    imports
}

fn reaches(imports: &BTreeMap<String, BTreeSet<String>>, from: &str) -> BTreeSet<String> {
    let mut reached = BTreeSet::new();
    let mut next: Vec<_> = imports[from].iter().collect();
    while let Some(module) = next.pop() {
        if reached.insert(module.clone()) {
            next.extend(&imports[module]);
        }
    }
    reached
}

#[test]
fn each_crate_uses_only_those_below_it() {
    for (package, below) in [
        ("tsa-core", ""),
        ("pgp-notary-card", ""),
        ("pgp-notary-files", "tsa-core"),
        ("pgp-notary-api", "tsa-core"),
        ("pgp-notary-client", "pgp-notary-api pgp-notary-files tsa-core"),
        ("pgp-notary-log", "pgp-notary-files tsa-core"),
        ("pgp-notary-server", "pgp-notary-api pgp-notary-card pgp-notary-files pgp-notary-log tsa-core"),
    ] {
        let all = dependencies(package);
        let ours = all.iter().map(String::as_str).filter(|name| name.starts_with("pgp-notary") || *name == "tsa-core");
        assert_eq!(ours.collect::<Vec<_>>().join(" "), below, "{package}");
        assert!(["clap", "indicatif", "rpassword"].iter().all(|name| !all.contains(*name)), "{package} has a terminal");
    }
}

#[test]
fn the_client_library_needs_no_part_of_a_server() {
    let all = dependencies("pgp-notary-client");
    assert!(all.contains("ureq"));
    for word in ["actix", "sqlite", "postgres", "pcsc", "cryptoki", "tokio", "utoipa"] {
        assert!(!all.iter().any(|name| name.contains(word)), "it needs {word}");
    }
}

#[test]
fn no_folder_of_code_is_in_a_circle() {
    for source in ["tsa-core/src", "notary/src", "notary/client/src", "notary/log/src", "notary/server/src"] {
        let imports = imports(source);
        assert!(imports.values().any(|named| !named.is_empty()));
        for module in imports.keys().filter(|module| repository(source).join(module).is_dir()) {
            assert!(!reaches(&imports, module).contains(module), "{source}/{module}: {imports:#?}");
        }
    }
}

#[test]
fn the_rules_use_nothing_that_uses_them() {
    let imports = imports("tsa-core/src");
    assert!(imports["verify"].contains("rules") && !reaches(&imports, "rules").contains("rules"), "{imports:#?}");
}
