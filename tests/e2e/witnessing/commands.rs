//! `witness add`, `list`, `remove` and `key`.

use super::*;
use tsa_core::log::Policy;

#[test]
fn one_authority_witnesses_another() {
    let (site, other) = (Site::new(""), Site::empty());
    other.run("init --dir d --origin other.test --no-rfc3161").ok();
    let (witness, log) = (site.serve(""), other.serve(""));
    site.run(&format!("witness add --dir d {}", log.get("/v1/info").json(200)["log_key"])).gives(0, "other.test");
    let note = log.get("/log/checkpoint").text(200);
    cosigned_time(&site, &(note.clone() + &witness.post(ROUTE, format!("old 0\n\n{note}")).text(200)));
    site.audit();
    site.run("log monitor").ok();
}

#[test]
fn the_size_survives_remove_and_add_beside_a_running_server() {
    let (site, log, server) = witness_at(3);
    site.run("witness remove --dir d log.test").gives(0, "Removed log.test");
    server.post(ROUTE, log.request(3, 5)).text(404);
    assert_eq!(list(&site)["logs"][0]["removed"], true);
    site.run(&format!("witness add --dir d {}", log.key())).gives(0, "again, from the size 3");
    assert_eq!(stored_size(&server, &log), 3);
}

#[test]
fn an_origin_may_have_further_keys_and_lose_one() {
    let (site, log, server) = witness_at(3);
    let next = log.with_ml_dsa();
    server.post(ROUTE, next.request(3, 5)).text(403);
    add(&site, &next);
    server.post(ROUTE, next.request(3, 5)).text(200);
    site.run(&format!("witness remove --dir d {}", log.key())).gives(0, "Removed that key");
    server.post(ROUTE, log.request(5, 6)).text(403);
    server.post(ROUTE, next.request(5, 6)).text(200);
}

#[test]
fn an_origin_need_not_be_its_keys_name() {
    let (site, named) = (Site::new(""), OtherLog::new("sum.test"));
    let log = named.with_origin("a database tree");
    site.run(&format!("witness add --dir d {} --origin 'a database tree'", log.key())).ok();
    let server = site.serve("");
    server.post(ROUTE, log.request(0, 3)).text(200);
    server.post(ROUTE, named.request(0, 3)).text(404);
}

#[test]
fn adding_a_key_again_changes_nothing() {
    let (site, log) = witness_of_one("");
    let before = (list(&site), site.audit()["entries"].take());
    site.run(&format!("witness add --dir d {}", log.key())).gives(0, "already");
    assert_eq!((list(&site), site.audit()["entries"].take()), before);
}

#[test]
fn our_own_log_is_refused_by_its_origin_and_by_its_key() {
    let site = Site::new("");
    let own = site.serve("").get("/v1/info").json(200)["log_key"].take();
    for arguments in [own.to_string(), format!("{own} --origin x"), OtherLog::new("notary.test").key().to_string()] {
        site.run(&format!("witness add --dir d {arguments}")).gives(2, "own log");
    }
    assert!(!site.path("d/witness.key").exists());
}

#[test]
fn what_cannot_be_witnessed_is_refused_with_its_reason() {
    let (site, log) = witness_of_one("");
    site.run("witness add --dir d nonsense").gives(2, "not a log's key");
    site.run(&format!("witness add --dir d {}", witness_keys(&site)[0])).gives(2, "a witness's key");
    site.run(&format!("witness add --dir d {} --origin {}", log.key(), "x".repeat(256))).gives(2, "255 bytes");
    site.run("witness remove --dir d other.test").gives(2, "witness list");
}

#[test]
fn the_longest_origins_are_cosigned_with_both_keys() {
    let (site, log) = (Site::empty(), OtherLog::new(&"x".repeat(255)));
    site.run(&format!("init --dir d --origin {} --no-rfc3161", "é".repeat(127))).ok();
    add(&site, &log);
    cosigned_time(&site, &(log.checkpoint(3) + &site.serve("").post(ROUTE, log.request(0, 3)).text(200)));
}

#[test]
fn the_list_has_each_logs_size_and_time() {
    let (site, log, server) = witness_at(3);
    let time = tsa_core::time::rfc3339(cosigned_time(&site, &shown(&server, &log).text(200)));
    let listed = list(&site)["logs"][0].take();
    assert_eq!((&listed["size"], &listed["time"], &listed["hash"]), (&3.into(), &(*time).into(), &log.hash().into()));
    site.run("witness list --dir d").gives(0, &format!("size 3, at {time}"));
}

#[test]
fn the_lines_of_three_authorities_make_a_policy() {
    let (mut text, mut groups) = (String::new(), String::new());
    for _ in 0..3 {
        let lines = Site::new("").run("witness key --dir d").ok();
        let words: Vec<Vec<_>> = lines.lines().map(|line| line.split(' ').collect()).collect();
        assert_eq!((words.len(), words[0].len(), words[1].len()), (3, 3, 3));
        assert_eq!(words[2][2..], ["any", words[0][1], words[1][1]]);
        groups += &format!(" {}", words[2][1]);
        text += &lines;
    }
    let policy = Policy::parse(format!("{text}group most 2{groups}\nquorum most\n").as_bytes()).unwrap();
    assert_eq!(policy.witnesses().len(), 6);
}

#[test]
fn the_keys_are_made_once_and_kept_secret() {
    let site = Site::new("");
    assert_eq!(site.run("witness key --dir d").gives(0, "Made").ok(), site.run("witness key --dir d").ok());
    assert_eq!(site.sh("stat -c %a d/witness.key").ok(), "600\n");
    assert_eq!(site.events("witnessing-keys-made")[0]["keys"], list(&site)["keys"]);
}

#[test]
fn the_url_is_the_public_one_unless_another_is_given() {
    let site = Site::new("");
    site.run("witness key --dir d").gives(0, "give --url");
    site.configure("public_url = 'https://notary.test/base/'");
    for (arguments, url) in [
        ("", "https://notary.test/base/witness"),
        ("--url http://witness", "http://witness/witness"),
        ("--url http://w.test/witness/", "http://w.test/witness"),
    ] {
        let lines = site.run(&format!("witness key --dir d {arguments}")).ok();
        assert_eq!(lines.matches(&format!(" {url}\n")).count(), 2, "{lines}");
    }
    site.run("witness key --dir d --url https://me:secret@w.test").gives(2, "no user");
}

#[test]
fn a_running_server_takes_up_replaced_keys_and_keeps_its_sizes() {
    let (site, log, server) = witness_at(3);
    let old = witness_keys(&site);
    site.run("witness key --dir d --replace").gives(0, "are replaced");
    assert!(witness_keys(&site).iter().all(|key| !old.contains(key)));
    // A log that has lost its tail learns of it only from this.
    shown(&server, &log).text(200);
    cosigned_time(&site, &(log.checkpoint(3) + &server.post(ROUTE, log.request(3, 3)).text(200)));
}
