//! The operator's commands, for a log that has witnesses.

use super::{ask, witnessed};
use pgp_notary_tests::{Postgres, Reply, Site, Witness, free_port, repository};

/// The states and the words of `doctor`'s lines on witnesses.
fn doctor(site: &Site) -> Vec<String> {
    let lines: Vec<serde_json::Value> = serde_json::from_str(&site.run("doctor --dir d --json").stdout).unwrap();
    let about_witnesses = lines.iter().filter(|line| line["check"] == "witnesses");
    about_witnesses
        .map(|line| format!("{} {}", line["state"].as_str().unwrap(), line["detail"].as_str().unwrap()))
        .collect()
}

#[test]
fn doctor_warns_of_a_witness_and_faults_a_lost_quorum() {
    let (site, [first, second]) = witnessed::<2>(1);
    second.misbehave(|_| Some(Reply::new(403, "")));
    ask(&site.serve(""), "?witnessed=true").text(201);
    let lines = doctor(&site);
    assert_eq!((lines.len(), lines[0].as_str()), (2, "ok w1 knows this log, and has cosigned 2 entries"));
    assert!(lines[1].starts_with("warning w2 does not cosign: it answered 403"), "{lines:?}");
    assert_eq!(first.size(), 2);
    first.go_down();
    assert_eq!(doctor(&site)[2], "fault those that work are no quorum, so no receipt is witnessed");
}

#[test]
fn doctor_finds_a_witness_that_has_other_keys() {
    let (site, [witness]) = witnessed::<1>(1);
    ask(&site.serve(""), "?witnessed=true").text(201);
    let other = Witness::start("w1");
    site.write("d/witnesses.policy", Witness::policy([&other], 1).replace(&other.url, &witness.url));
    assert_eq!(doctor(&site)[1], "warning w1 did not last sign with the key of w1-ed in witness_policy");
}

#[test]
fn cosignatures_survive_a_backup_and_a_migration() {
    let ((site, _witnesses), database) = (witnessed::<1>(1), Postgres::start());
    let server = site.serve("");
    let receipt = ask(&server, "?witnessed=true").text(201);
    server.stop();
    site.run("log backup --dir d backup").ok();
    site.run(&format!("log migrate --dir d --to {}", database.url())).ok();
    assert_eq!(site.serve("").get("/v1/entries/1/proof?witnessed=true").text(200), receipt);

    site.run("log restore --dir new backup").gives(1, "--nothing-missing");
    assert_eq!(site.serve_at(0, "--dir new --read-only").get("/v1/entries/1/proof?witnessed=true").text(200), receipt);
}

#[test]
fn enrol_prints_what_a_witness_network_asks_for() {
    let site = Site::new("");
    let lines = site.run("witness enrol --dir d --contact ops@notary.test").ok();
    assert_eq!(lines, format!("vkey {}\norigin notary.test\nqpd 86400\ncontact ops@notary.test\n", site.log_key()));
}

#[test]
fn doctor_faults_a_witness_that_lacks_its_secrets() {
    let site = Site::new("");
    site.sh("pgp-notary witness key --dir d; rm d/witness.key").ok();
    site.run("doctor --dir d").gives(1, "the witness lacks its secrets");
}

#[test]
fn two_operators_witness_each_other_as_the_manual_says() {
    let page = std::fs::read_to_string(repository("docs/witnesses.md")).unwrap();
    let blocks: Vec<_> = page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    let (site, ports) = (Site::empty(), [free_port(), free_port()]);
    for (name, port) in ["a", "b"].into_iter().zip(ports) {
        site.run(&format!("init --dir {name} --origin {name}.test --no-rfc3161")).ok();
        site.set(&name.to_uppercase(), format!("http://127.0.0.1:{port}"));
    }
    site.sh(&blocks[..2].concat()).ok();
    let servers = [site.serve_at(ports[0], "--dir a"), site.serve_at(ports[1], "--dir b")];
    site.sh(blocks[2]).gives(0, "Valid");
    site.sh("pgp-notary stamp --server $B pin; pgp-notary verify --policy b/witnesses.policy pin").gives(0, "Valid");
    site.run("verify --policy a/witnesses.policy pin").gives(1, "unknown-log");
    // Cosigning adds no entry, so neither keeps the other busy.
    let sizes = servers.each_ref().map(|server| server.size());
    assert_eq!(sizes, [4, 4]);
}
