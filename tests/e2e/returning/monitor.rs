//! No run costs a monitor its mirror or its state.

use super::*;

/// A mirror of 11 entries, and a server that is back at one.
fn mirrored_and_rolled_back() -> (Site, Server) {
    let site = with_copy();
    let server = serve(&site, "d");
    server.receipts(0..10).text(201);
    site.run("log monitor --state first --mirror mirror").ok();
    server.stop();
    let server = serve(&site, "copy");
    (site, server)
}

#[test]
fn a_fresh_monitor_leaves_a_mirror_that_is_larger_than_the_log() {
    let (site, _server) = mirrored_and_rolled_back();
    let before = contents(&site, "mirror");
    site.run("log monitor --state fresh --mirror mirror")
        .gives(1, "rolled back from the 11 entries in the mirror mirror to 1")
        .gives(1, "mirror into another folder");
    assert_eq!(contents(&site, "mirror"), before);
    assert_eq!(site.sh("cat fresh/proof-*.old.checkpoint").ok(), site.text("mirror/checkpoint"));
    site.sh(&format!("rm {KNOWN}; pgp-notary log monitor --state fresh --mirror another")).ok();
}

#[test]
fn a_fresh_monitor_leaves_a_mirror_that_the_log_has_forked_from() {
    let (site, server) = mirrored_and_rolled_back();
    let before = contents(&site, "mirror");
    for more in [10, 300] {
        server.receipts(100..100 + more).text(201);
        site.run("log monitor --state fresh --mirror mirror")
            .gives(1, "its first 11 entries are not those in the mirror");
        assert_eq!(contents(&site, "mirror"), before);
    }
}

#[test]
fn a_monitor_leaves_the_mirror_of_another_authority_and_a_damaged_one() {
    let site = Site::new("");
    site.run("init --dir e --origin notary.test --no-rfc3161").ok();
    let _first = serve(&site, "d");
    site.sh("pgp-notary log monitor --mirror mirror; cp -r mirror damaged; truncate -s 20 damaged/checkpoint").ok();
    let _second = serve(&site, "e");
    for folder in ["mirror", "damaged"] {
        let before = contents(&site, folder);
        site.run(&format!("log monitor --mirror {folder}")).gives(2, "is damaged, or another authority's");
        assert_eq!(contents(&site, folder), before);
    }
}

#[test]
fn a_mirror_that_lags_or_leads_the_state_is_added_to_even_in_the_states_folder() {
    let site = Site::new("");
    let server = site.serve("");
    for folders in ["a --mirror a", "a", "a --mirror a", "b --mirror a", "a --mirror a"] {
        server.receipts(0..100).text(201);
        site.run(&format!("log monitor --state {folders}")).ok();
    }
    for file in ["checkpoint", "tile/entries/000", "tile/entries/001.p/245", "tile/0/001.p/245"] {
        assert_eq!(site.read(&format!("a/{file}")), server.get(&format!("/log/{file}")).body, "{file}");
    }
}

#[test]
fn a_damaged_state_is_named_and_accuses_nobody() {
    let site = Site::new("");
    let _server = site.serve("");
    site.run("log monitor --state good").ok();
    for (damage, words) in [
        (
            r#"sed -i 's/"size": 1/"size": 2/' state/state.json"#,
            "state.json is damaged: its tree does not fit its checkpoint",
        ),
        ("echo '[' >state/ended.json", "ended.json is damaged"),
    ] {
        site.sh(&format!("rm -rf state; cp -r good state; {damage}")).ok();
        site.run("log monitor --state state").gives(2, words);
    }
}

#[test]
fn a_log_that_names_no_predecessor_cannot_be_accepted_in_place_of_another() {
    let site = Site::new("");
    site.run("init --dir e --origin other.test --no-rfc3161").ok();
    let _first = serve(&site, "d");
    site.run("log monitor --state state").ok();
    let _second = serve(&site, "e");
    site.run("log monitor --state state --accept-successor other.test").gives(1, "names no predecessor");
}
