//! Backups of the released version, and its clients after a restore or a succession.

use super::*;

#[test]
#[ignore = "make compat"]
fn a_released_folder_and_backup_open_as_they_did() {
    let site = authority(Released, "");
    let server = site.serve("");
    site.sh("pgp-notary stamp doc; pgp-notary log backup --dir d backup; cp -a d copy").ok();
    drop(server);
    site.sh("rm -r d copy/log.sqlite*; mv copy d; cp backup d/log.sqlite").ok();
    switch(&site, Today);
    let _server = site.serve("--access authenticated");
    site.run("stamp pin --token-file token").ok();
}

#[test]
#[ignore = "make compat"]
fn a_released_backup_may_hold_users_who_were_removed_unlogged() {
    let site = authority(Released, "");
    site.sh("pgp-notary log backup --dir d backup; pgp-notary access remove --dir d audrey").ok();
    switch(&site, Today);
    site.serve("").stop();
    site.sh("rm d/log.sqlite; pgp-notary log restore --dir d backup").gives(0, "suspended, since");
}

#[test]
#[ignore = "make compat"]
fn a_released_monitor_and_its_mirror_outlast_a_restore() {
    let (site, port) = (authority(Today, ""), free_port());
    site.run("log backup --dir d backup").ok();
    let server = site.serve_at(port, "--dir d");
    server.receipts(0..300).text(201);
    switch(&site, Released);
    site.run("log monitor --mirror mirror").ok();
    server.stop();

    switch(&site, Today);
    site.sh("rm d/log.sqlite d/released; pgp-notary log restore --dir d backup --from mirror --nothing-missing idle")
        .ok();
    let _server = site.serve_at(port, "--dir d");
    switch(&site, Released);
    // The restore, the token key's retirement, and the receipt.
    site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").gives(0, "3 more than");
}

#[test]
#[ignore = "make compat"]
fn a_released_client_goes_on_with_a_successor() {
    let (site, port) = (authority(Released, ""), free_port());
    let server = site.serve_at(port, "--dir d");
    site.sh("pgp-notary stamp doc; pgp-notary log monitor").ok();
    server.stop();

    switch(&site, Today);
    site.sh(&format!(
        "mv d old; pgp-notary {} --old-keys retire --last-checkpoint doc.tlog-proof",
        succession::SUCCEED
    ))
    .ok();
    let _server = site.serve_at(port, "--dir d");
    switch(&site, Released);
    site.sh("pgp-notary stamp pin; pgp-notary verify pin; pgp-notary verify doc; pgp-notary log monitor --state fresh")
        .ok();
}
