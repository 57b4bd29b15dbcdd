//! Backups, copies of a folder, and `log restore`.

use crate::*;

const SERVE: &str = "serve --dir d --listen 127.0.0.1:0";
const WORD: &str = "--nothing-missing 'the server was idle'";

/// `backup` and the folder `copy` have 11 entries. `mirror` and the log have 311, and `doc` is the last.
fn backed_up() -> Site {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..10).text(201);
    site.sh("pgp-notary log backup --dir d backup; cp -a d copy").ok();
    server.receipts(10..309).text(201);
    site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").ok();
    server.stop();
    site
}

fn lose_the_disk(site: &Site) {
    site.sh("rm -r d; cp -a copy d; rm d/log.sqlite*").ok();
}

#[test]
fn no_kind_of_backup_signs_or_passes_the_doctor() {
    for (back_up, put_back, cause) in [
        (
            "pgp-notary log backup --dir d b; cp -a d c",
            "rm -r d c/log.sqlite*; mv c d; cp b d/log.sqlite",
            "from a backup",
        ),
        ("cp -a d c", "rm -r d; cp -a c d", "put back in the original's place"),
        ("cp -a d c", "rm -r d; mv c d", "put back in the original's place"),
        ("cp -a d c", "cp -a c/* d", "put back in the original's place"),
        ("tar cf c.tar d", "tar xf c.tar", "put back in the original's place"),
        ("cp -a d c", "cp c/log.sqlite c/released d", "older than it was"),
        ("cp -a d c", "cp c/log.sqlite d; rm d/released", "is gone"),
        ("cp -a d c", "cp c/log.sqlite c/released d; rm d/whereabouts.json", "cannot read d/whereabouts.json"),
        ("cp -a d c", "cp c/log.sqlite d", "behind what this node released"),
    ] {
        let site = Site::new("");
        site.sh(back_up).ok();
        let server = site.serve("");
        server.receipts(0..1).text(201);
        server.stop();
        site.unset("PGP_NOTARY_SERVER");
        site.sh(put_back).ok();
        for command in [SERVE, "log report --dir d", "key rotate --dir d", "doctor --dir d"] {
            site.run(command).gives(1, cause).gives(1, "log restore");
        }
    }
}

#[test]
fn a_copy_of_a_served_folder_signs_nowhere() {
    let site = backed_up();
    site.run("serve --dir copy --listen 127.0.0.1:0").gives(1, "copied while it was served");
    site.run("log audit --dir copy").gives(0, "may lack entries");
    site.run("log migrate --dir copy --to postgres://127.0.0.1:1/none").gives(1, "log restore");
}

#[test]
fn a_folder_that_was_moved_opens() {
    let site = Site::new("");
    for (moving, is_copied) in [("mv d e", false), ("cp -a d e; rm -r d", true)] {
        let server = site.serve("");
        server.receipts(0..1).text(201);
        // A rename keeps even a folder that crashed.
        if is_copied {
            drop(server.stop())
        } else {
            drop(server)
        }
        site.sh(moving).ok();
        let moved = Server::start(&site, "pgp-notary serve --dir e --listen 127.0.0.1:0");
        moved.receipts(1..2).text(201);
        assert_eq!(moved.stop().contains("was copied from"), is_copied);
        site.sh("mv e d").ok();
    }
    site.audit();
}

#[test]
fn a_mirror_completes_a_backup_and_only_the_operators_word_settles_it() {
    let site = backed_up();
    lose_the_disk(&site);
    let restore = "log restore --dir d backup --from mirror --check doc.tlog-proof";
    site.run(restore)
        .gives(1, "Took 300 entries")
        .gives(1, "can show that nothing is missing")
        .gives(1, "init --succeed");
    site.run(SERVE).gives(1, "log restore");
    site.run(&format!("{restore} {WORD}")).gives(0, "Restored 311 entries");

    let event = &site.events("log-restored")[0];
    assert_eq!((&event["backup"], &event["basis"]), (&11.into(), &"operator".into()));
    assert_eq!(event["reason"], "the server was idle");
    let _server = site.serve("");
    site.sh("pgp-notary stamp pin; pgp-notary log monitor --mirror mirror; pgp-notary log find doc -o found; cmp found doc.tlog-proof").ok();
    site.run("doctor --dir d").ok();
    site.audit();
}

#[test]
fn a_mirror_can_be_on_a_web_server() {
    let (site, port) = (backed_up(), free_port());
    lose_the_disk(&site);
    let _web =
        Process(site.command(&format!("exec python3 -m http.server -b 127.0.0.1 {port} &>web.log")).spawn().unwrap());
    let web = Http::new(&format!("http://127.0.0.1:{port}"));
    eventually("the web server is up", || web.attempt("GET", "/", &[]).is_ok());
    site.run(&format!("log restore --dir d backup --from {}/nothing {WORD}", web.url))
        .gives(3, "cannot get checkpoint");
    site.run(&format!("log restore --dir d --from {}/mirror/ {WORD}", web.url)).gives(0, "Restored 311 entries");
}

#[test]
fn no_word_outweighs_a_missing_entry_even_in_a_later_run() {
    let site = backed_up();
    lose_the_disk(&site);
    for check in ["--check mirror/checkpoint", "--check doc.tlog-proof", ""] {
        site.run(&format!("log restore --dir d backup {WORD} {check}")).gives(1, "shows that 311 were released");
    }
    site.run(SERVE).gives(1, "log restore");
    site.run(&format!("log restore --dir d --from mirror {WORD}")).ok();
}

#[test]
fn a_checkpoint_of_another_history_ends_the_log() {
    let site = Site::new("");
    site.sh("cp -a d twin").ok();
    let twin = Server::start(&site, "pgp-notary serve --dir twin --listen 127.0.0.1:0");
    twin.receipts(5..6).text(201);
    site.write("other", twin.get("/log/checkpoint").body);
    let server = site.serve("");
    server.receipts(0..3).text(201);
    server.stop();
    site.run(&format!("log restore --dir d {WORD} --check other")).gives(1, "another root for size 2");
    site.run(SERVE).gives(1, "log restore");
}

#[test]
fn a_bad_backup_mirror_or_checkpoint_is_named_and_nothing_is_taken_from_it() {
    let site = backed_up();
    site.sh("pgp-notary init --dir stranger --origin notary.test --no-rfc3161; pgp-notary log backup --dir stranger strange; head -c 30000 backup >cut; cp d/log.sqlite before").ok();
    for (arguments, status, words) in [
        ("strange", 2, "not a backup of this log"),
        ("cut", 1, "cut is not a good backup"),
        ("doc", 1, "doc is not a good backup"),
        ("backup --check doc", 2, "neither a checkpoint nor a receipt"),
        ("backup --certificate stranger/certificate.asc", 2, "another authority"),
        ("backup --from nowhere", 2, "cannot read the mirror nowhere"),
        ("backup --to postgres://127.0.0.1:1/none", 2, "leave out --to"),
        ("backup", 0, "nothing to restore"),
    ] {
        site.run(&format!("log restore --dir d {arguments}")).gives(status, words);
        assert!(site.read("d/log.sqlite") == site.read("before"), "{arguments}");
    }
    lose_the_disk(&site);
    let last = "m/tile/entries/001.p/55";
    for (spoil, status, words) in [
        (format!("printf x | dd of={last} bs=1 seek=20 conv=notrunc"), 1, "does not continue this log"),
        (format!("truncate -s -1 {last}"), 1, "is cut off or damaged"),
        (format!("rm {last}"), 2, "cannot read"),
        ("sed -i 2s/311/312/ m/checkpoint".into(), 2, "does not vouch"),
    ] {
        site.sh(&format!("rm -rf m; cp -a mirror m; {spoil}; pgp-notary log restore --dir d backup --from m {WORD}"))
            .gives(status, words);
        assert_eq!(site.audit()["entries"], 11);
    }
}

#[test]
fn an_original_guard_needs_no_word_and_keeps_the_users() {
    let site = Site::new("");
    site.sh("pgp-notary access add --dir d alice --role client --token >token; pgp-notary log backup --dir d backup")
        .ok();
    site.set("PGP_NOTARY_TOKEN", site.text("token").trim());
    let server = site.serve("--access authenticated");
    site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").ok();
    server.stop();
    site.sh("echo spoilt | dd of=d/log.sqlite conv=notrunc").ok();
    site.run("log restore --dir d backup")
        .gives(1, "d/released shows that 3 were released")
        .gives(1, "kept as d/log.sqlite.replaced-");
    site.run("log restore --dir d backup --from mirror").ok();
    assert_eq!(site.events("log-restored")[0]["basis"], "guard");
    let _server = site.serve("--access authenticated");
    site.run("stamp pin").ok();
}

#[test]
fn a_removed_user_does_not_come_back() {
    for guard in ["", "rm d/released;"] {
        let site = Site::new("");
        site.sh("for name in alice mallory; do pgp-notary access add --dir d $name --role auditor --token >$name; done; pgp-notary log backup --dir d backup").ok();
        let server = site.serve("");
        site.run("access remove --dir d mallory").ok();
        server.receipts(0..1).text(201);
        site.run("log monitor --mirror mirror").ok();
        server.stop();
        site.sh("! grep -r -e alice -e mallory mirror").ok();

        site.sh(&format!("{guard} rm d/log.sqlite; pgp-notary log restore --dir d backup --from mirror {WORD}"))
            .gives(0, "suspended, since");
        let server = site.serve("--access authenticated");
        let status = |name: &str| server.bearer(&site.text(name)).get("/v1/entries").status;
        assert_eq!((status("alice"), status("mallory")), (401, 401));
        assert_eq!(site.run("access list --dir d --json").json()[1]["suspended"], true);
        site.run("doctor --dir d").gives(0, "access confirm");
        site.run("access add --dir d alice --role client --token").gives(2, "is suspended");
        site.sh("pgp-notary access remove --dir d mallory; pgp-notary access confirm --dir d")
            .gives(0, "Confirmed alice");
        assert_eq!((status("alice"), status("mallory")), (200, 401));
    }
}

#[test]
fn what_a_command_releases_or_changes_is_behind_the_guard() {
    for command in
        ["log report", "access remove alice", "access add bob --role client --token", "key rotate", "key extend"]
    {
        let site = Site::new("");
        site.sh("pgp-notary access add --dir d alice --role client --token; cp d/log.sqlite before").ok();
        site.sh(&format!("pgp-notary {command} --dir d; cp before d/log.sqlite")).ok();
        site.run(SERVE).gives(1, "behind what this node released");
    }
}

#[test]
fn a_key_that_ended_after_the_backup_stays_ended() {
    let site = Site::new("");
    let (server, old) = (site.serve(""), site.keys().remove(0));
    site.sh("pgp-notary log backup --dir d backup; cp -a d copy; pgp-notary key rotate --dir d; pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").ok();
    server.stop();
    lose_the_disk(&site);
    site.run(&format!("log restore --dir d backup --from mirror {WORD}")).ok();
    site.run(SERVE).gives(2, "revoked or retired");
    site.run("doctor --dir d").gives(1, &format!("key retire {old}"));
    site.sh(&format!("pgp-notary key retire --dir d {old}; pgp-notary key add --dir d")).ok();
    site.serve("").stamp().text(201);
    assert_eq!(site.events("key-retired").len(), 1);
    site.audit();
}

#[test]
fn a_mirror_whose_certificate_hides_a_revocation_is_not_enough() {
    let site = Site::new("");
    site.run("key add --dir d").ok();
    let (server, old) = (site.serve(""), site.keys().remove(0));
    site.sh(&format!("pgp-notary log backup --dir d backup; cp -a d copy; pgp-notary key revoke --dir d {old}; pgp-notary stamp doc; pgp-notary log monitor --mirror mirror; mv mirror/certificate.asc newer")).ok();
    server.stop();
    lose_the_disk(&site);
    site.run(&format!("log restore --dir d backup --from mirror {WORD}")).gives(2, "--certificate");
    site.run(&format!("log restore --dir d --certificate newer {WORD}")).ok();
    site.run("key list --dir d").gives(0, "revoked");
}

#[test]
fn a_restore_that_is_killed_at_any_step_signs_nothing_and_can_be_run_again() {
    let site = backed_up();
    let restore = format!("pgp-notary log restore --dir d backup --from mirror {WORD}");
    for nth in 1.. {
        lose_the_disk(&site);
        let killed =
            site.sh(&format!("strace -f -o /dev/null -e trace=fsync -e inject=fsync:signal=KILL:when={nth} {restore}"));
        if killed.status == 0 {
            assert!(nth > 5);
            break;
        }
        site.unset("PGP_NOTARY_SERVER");
        if site.run("log report --dir d").status == 0 {
            assert_eq!(site.events("log-restored")[0]["entries"], 311);
        } else {
            site.sh(&restore).ok();
        }
        site.run(&format!("log restore --dir d backup --check doc.tlog-proof {WORD}")).ok();
    }
}

#[test]
fn a_store_whose_files_go_from_under_its_server_takes_no_more_and_loses_nothing() {
    for (mishap, mend) in [
        ("rm d/log.sqlite-wal", ""),
        ("rm d/log.sqlite-shm", ""),
        ("rm d/log.sqlite-*", ""),
        ("mv d e", "mv e d"),
        ("mkdir e; mv d/log.sqlite* e", "mv e/* d"),
        ("mv d/log.sqlite moved", "mv moved d/log.sqlite"),
        ("rm d/log.sqlite*", "pgp-notary log restore --dir d d/log.sqlite.rescued-* --nothing-missing rescued"),
    ] {
        for clients in [0, 4] {
            println!("{mishap}, with {clients} clients");
            let site = Site::new("");
            let mut server = site.serve("--rate-limit off");
            let load = Load::start(&server.url, 2, Default::default());
            load.await_more(10);
            let load = Load::start(&server.url, clients, load.finish());
            // Otherwise the server could close a file between two steps of the mishap.
            site.sh(&format!("kill -STOP {0}; {mishap}; kill -CONT {0}", server.process.0.id())).ok();
            assert_eq!(server.exit_status(), Some(1));
            assert!(server.log().contains("moved, replaced or removed while in use"));
            let acknowledged = load.finish();
            site.sh(mend).ok();
            acknowledged.assert_kept(&site.serve("--rate-limit off"));
            site.audit();
        }
    }
}

/// A hard link keeps the record's identity, as a snapshot of the disk does.
#[test]
fn a_snapshot_needs_the_word_whatever_its_guard_says() {
    for given in ["", "--from old-mirror", "--from mirror", "backup --from mirror"] {
        let site = Site::new("");
        site.run("access add --dir d bob --role client --token").ok();
        let server = site.serve("");
        site.sh("pgp-notary log monitor --mirror old-mirror; pgp-notary log backup --dir d backup").ok();
        server.stop();
        site.sh("cp -a d snapshot; ln -f d/whereabouts.json snapshot").ok();
        let server = site.serve("");
        site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror mirror").ok();
        server.stop();
        site.sh("rm -r d; mv snapshot d").ok();
        for _ in 0..2 {
            site.run(&format!("log restore --dir d {given}")).gives(1, "--nothing-missing");
            site.run(SERVE).gives(1, "log restore");
        }
        site.run(&format!("log restore --dir d {given} {WORD}")).gives(0, "suspended, since");
    }
}

#[test]
fn the_guard_of_a_server_that_crashed_needs_the_word() {
    let site = Site::new("");
    let server = site.serve("");
    site.sh("pgp-notary log backup --dir d backup; cp -a d copy; pgp-notary stamp doc").ok();
    drop(server);
    site.sh("rm {d,copy}/log.sqlite*; cp -a copy/. d; pgp-notary log restore --dir d backup")
        .gives(1, "--nothing-missing");
}

#[test]
fn a_restore_that_ends_on_a_slip_leaves_the_log_held() {
    for slip in ["--from mirorr", "--check doc"] {
        let site = Site::new("");
        site.run(&format!("log restore --dir d {slip}")).gives(2, "signs nothing until");
        site.run(SERVE).gives(1, "log restore");
        site.run("log restore --dir d").gives(1, "--nothing-missing");
    }
}

#[test]
fn a_restored_log_with_a_seal_from_the_future_can_be_settled() {
    let site = Site::new("");
    Server::start(&site, &format!("{} pgp-notary {SERVE}", revoking::ahead(&site))).stop();
    site.sh("pgp-notary log backup --dir d backup; rm d/log.sqlite").ok();
    site.run(&format!("log restore --dir d backup {WORD}")).gives(3, "clock confirm");
    site.sh("pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)").gives(0, "will log");
    site.run(SERVE).gives(1, "log restore");
    site.run(&format!("log restore --dir d backup {WORD}")).ok();
    site.serve("").receipts(0..1).text(201);
    assert_eq!(site.audit()["seals_ahead"][0]["is_confirmed"], true);
}

#[test]
fn a_restore_keeps_the_mirrors_seal_and_waits_for_a_clock_that_is_believed() {
    let site = Site::new("");
    site.run("log backup --dir d backup").ok();
    let server = site.serve("");
    site.run("log monitor --mirror mirror").ok();
    server.stop();
    let restore = "pgp-notary log restore --dir d backup --from mirror";
    site.sh(&format!("rm d/log.sqlite; PGP_NOTARY_REQUIRE_SYNC=true PGP_NOTARY_ACCURACY_MS=1 {restore}"))
        .gives(3, "require_sync");
    assert_eq!(site.audit()["checkpoints"], 1);
    site.sh(restore).ok();
    let _server = site.serve("");
    site.run("log monitor --mirror mirror").ok();
}

#[test]
fn a_restore_keeps_the_seal_of_a_checkpoint_that_it_is_given() {
    let site = Site::new("");
    site.run("log backup --dir d backup").ok();
    let server = site.serve("");
    site.write("last", server.get("/log/checkpoint").body);
    server.stop();
    site.sh("rm d/log.sqlite; pgp-notary log restore --dir d backup --check last").ok();
    assert_eq!(site.audit()["checkpoints"], 1);
}

#[test]
fn a_clock_that_is_confirmed_during_a_restore_is_logged_with_it() {
    let site = Site::new("");
    site.sh("pgp-notary log backup --dir d backup; cp backup d/log.sqlite").ok();
    site.sh("pgp-notary clock confirm --dir d --time $(date -u +%FT%TZ)").gives(0, "signs nothing until");
    site.run("log restore --dir d").ok();
    assert_eq!(site.events("clock-confirmed").len(), 1);
}
