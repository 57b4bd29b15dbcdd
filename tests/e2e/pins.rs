//! What the client remembers of the authorities that it met.

use crate::*;

fn pins(site: &Site) -> Vec<String> {
    site.sh("ls home/pgp-notary/pins 2>/dev/null || true").ok().lines().map(String::from).collect()
}

#[test]
fn a_command_that_fails_pins_nothing() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("curl -sSf --data-binary @doc $PGP_NOTARY_SERVER/v1/timestamps >doc.timestamp.asc").ok();
    // A monitor that remembers a longer log takes this one for rolled back.
    let memory = serde_json::json!({"size": 64, "frontier": "00".repeat(32), "last_millis": 0, "seal": 0});
    site.sh(&format!("mkdir state; echo '{memory}' >state/state.json")).ok();
    for (command, status) in [
        ("log monitor --state state", 1),
        ("log find admin-pin", 1),
        ("log report", 3),
        ("log export --since never", 2),
        ("stamp pin missing", 2),
        ("confirm doc.timestamp.asc doc", 2),
    ] {
        site.run(command).gives(status, "error: ");
        assert_eq!(pins(&site), [""; 0], "{command}");
    }
    site.run("stamp --upload pin missing").gives(2, "no certificate was pinned");
    site.run("verify doc").gives(2, "no authority is trusted");
    for command in ["log monitor", "log find doc", "log export", "stamp admin-pin", "confirm doc.timestamp.asc -o -"] {
        site.sh(&format!("rm -rf home; pgp-notary {command}")).gives(0, "Pinned the certificate");
        site.run("verify doc").ok();
    }
}

#[test]
fn a_revocation_that_was_seen_at_one_address_counts_at_every_other() {
    let site = Site::new("");
    let server = site.serve("");
    let other = server.url.replace("127.0.0.1", "localhost");
    site.sh("pgp-notary stamp doc; cp -r home before").ok();
    site.run(&format!("key revoke --dir d {}", site.keys()[0])).ok();

    // Even a command that fails, at an address that it then does not pin, keeps what it saw.
    site.run(&format!("log find admin-pin --server {other}")).gives(1, "no good entry");
    assert_eq!(pins(&site).len(), 1);
    site.run("verify doc").gives(1, "compromised");

    // Earlier clients left an old certificate in one file and the new one in another.
    let name = pins(&site)[0].replace("127.0.0.1", "localhost");
    site.sh(&format!(
        "rm -r home; mv before home; pgp-notary verify doc; cp d/certificate.asc home/pgp-notary/pins/{name}"
    ))
    .ok();
    site.run("verify doc").gives(1, "compromised");
}
