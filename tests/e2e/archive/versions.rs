//! After `stamp FOLDER` exits 0, `verify FOLDER` passes.

use super::*;

#[test]
fn each_version_gets_evidence_of_each_kind() {
    let site = Site::with_tokens();
    let _server = site.serve("");
    for (flags, suffix) in [
        ("", "tlog-proof"),
        ("--rfc3161", "tsr"),
        ("--upload", "timestamp.asc"),
        ("--upload --inline", "timestamp.pgp"),
    ] {
        site.sh(&format!("rm -rf a; mkdir a; echo 1 >a/f; pgp-notary stamp {flags} a; cp a/f.{suffix} first")).ok();
        for version in [2, 3] {
            site.write("a/f", format!("{version}\n"));
            assert_eq!(states(&site, "a"), "a/f changed", "{flags}");
            site.run(&format!("stamp {flags} a"))
                .gives(0, &format!("a/f.{suffix}.{version}, since the file has changed"));
            assert_eq!(states(&site, "a"), "a/f good", "{flags}");
        }
        site.run(&format!("stamp {flags} a")).gives(0, "nothing new");
        assert_eq!(files_in(&site, "a"), format!("f f.{suffix} f.{suffix}.2 f.{suffix}.3"));
        assert_eq!(site.read("first"), site.read(&format!("a/f.{suffix}")));
        site.sh("echo 2 >a/f; pgp-notary verify a/f").gives(0, "a newer version of the file was stamped at 2");
    }
}

#[test]
fn the_verdict_is_that_of_the_receipt_that_fits() {
    let (site, _server) = stamped();
    let first = site.run("verify a/one --json").json();
    let second = site.sh("sleep 1; echo new >a/one; pgp-notary stamp a --json").json();
    assert_eq!((&second[0]["reason"], &second[1]), (&"changed".into(), &Value::Null));

    let verdict = site.run("verify a/one --json").json();
    assert_eq!((&verdict["time"], &verdict["notes"]), (&second[0]["time"], &Value::Null));
    assert_eq!(verdict["results"].as_array().unwrap().len(), 1);

    let verdict = site.sh("echo 1 >a/one; pgp-notary verify a/one --json").json();
    let note = format!(
        "a newer version of the file was stamped at {}: a/one.tlog-proof.2",
        second[0]["time"].as_str().unwrap()
    );
    assert_eq!((&verdict["time"], &verdict["notes"][0]), (&first["time"], &note.clone().into()));
    site.run("verify a").gives(0, &note);
    site.run("stamp a").gives(0, "nothing new");
}

#[test]
fn a_lost_version_hides_no_later_one() {
    let (site, _server) = stamped();
    site.sh("for v in x y; do echo $v >a/one; pgp-notary stamp a; done; rm a/one.tlog-proof a/one.tlog-proof.2").ok();
    site.run("verify a/one").gives(0, "in a/one.tlog-proof.3");
    site.sh("echo z >a/one; pgp-notary stamp a").gives(0, "wrote a/one.tlog-proof.4");
}

#[test]
fn a_document_with_the_name_of_a_further_receipt_is_kept_and_stamped() {
    let (site, _server) = stamped();
    site.sh("echo mine >a/one.tlog-proof.2; echo also >a/one.2; echo new >a/one; pgp-notary stamp a").ok();
    assert_eq!(site.text("a/one.tlog-proof.2"), "mine\n");
    assert_eq!(states(&site, "a"), "a/one good, a/one.2 good, a/one.tlog-proof.2 good, a/two good, a/sub/three good");
}

#[test]
fn a_folder_or_a_dead_link_with_a_receipts_name_is_no_obstacle() {
    let (site, _server) = archive();
    site.sh("mkdir a/one.tlog-proof; ln -s nowhere a/two.tlog-proof; pgp-notary stamp a").ok();
    assert_eq!(states(&site, "a"), ALL_GOOD);
    assert!(!site.path("a/nowhere").exists());
}

#[test]
fn evidence_that_is_not_good_is_renewed() {
    let (site, _server) = stamped();
    site.sh(
        ": >a/one.tlog-proof; truncate -s -30 a/two.tlog-proof; sed -i 's/^index .*/index 0/' a/sub/three.tlog-proof",
    )
    .ok();
    assert_eq!(states(&site, "a"), ALL_GOOD.replace("good", "bad"));
    site.run("stamp a").gives(0, "0 changed, 3 renewed");
    assert_eq!(states(&site, "a"), ALL_GOOD);
    assert_eq!(site.run("stamp a").stderr.lines().count(), 1);
}

#[test]
fn another_authoritys_receipts_do_not_count() {
    let (site, _server) = stamped();
    site.run("init --dir e --origin other.test --no-rfc3161").ok();
    let _other = site.serve_at(0, "--dir e");
    site.run("stamp a").gives(0, "3 renewed");
    for folder in ["d", "e"] {
        assert_eq!(states(&site, &format!("a --cert {folder}/certificate.asc")), ALL_GOOD);
    }
}

#[test]
fn receipts_of_a_revoked_key_are_renewed() {
    let (site, _server) = stamped();
    let key = &site.keys()[0];
    site.sh(&format!("pgp-notary key add --dir d; pgp-notary key revoke --dir d {key}")).ok();
    eventually("the revocation is seen", || site.run("stamp a").stderr.contains("3 renewed"));
    assert_eq!(states(&site, "a"), ALL_GOOD);
}

#[test]
fn a_receipt_by_another_hash_still_counts() {
    let (site, server) = stamped();
    let size = server.size();
    site.run("stamp a --hash sha512").gives(0, "nothing new");
    assert_eq!(server.size(), size);
    site.sh("echo new >a/one; pgp-notary stamp a --hash sha512").gives(0, "since the file has changed");
}

#[test]
fn a_named_file_gets_a_further_receipt_only_if_it_has_changed() {
    let (site, _server) = stamped();
    site.run("stamp a/one").gives(2, "a/one.tlog-proof exists and is never overwritten");
    site.sh("echo new >a/one; pgp-notary stamp a/one").gives(0, "wrote a/one.tlog-proof.2");
    site.run("stamp a/one").gives(2, "never overwritten");
}

#[test]
fn stamping_in_turn_with_tokens_and_receipts_comes_to_an_end() {
    let site = Site::with_tokens();
    let _server = site.serve("");
    site.sh("mkdir a; cp doc a").ok();
    for flags in ["--rfc3161", "", "--rfc3161", ""] {
        site.sh(&format!("pgp-notary stamp {flags} a; pgp-notary verify a")).ok();
    }
    assert_eq!(files_in(&site, "a"), "doc doc.tlog-proof doc.tsr doc.tsr.tlog-proof");
}

#[test]
fn a_deleted_file_and_an_empty_folder_keep_the_rule() {
    let (site, _server) = stamped();
    site.sh("rm a/one; pgp-notary stamp a; pgp-notary verify a")
        .gives(0, "a/one.tlog-proof is left out: it is evidence");
    site.sh("mkdir empty; rm -r home; pgp-notary stamp empty; pgp-notary verify empty").gives(0, "0 good");
}

#[test]
fn a_message_whose_copy_is_spoilt_is_renewed() {
    let (site, _server) = archive();
    site.sh(
        "echo 'pay 100' >a/one; pgp-notary stamp --upload --inline a; sed -i 's/pay 100/pay 999/' a/one.timestamp.pgp",
    )
    .ok();
    site.run("verify a").gives(1, "a/one.timestamp.pgp is damaged");
    site.run("stamp --upload --inline a").gives(0, "1 renewed");
    assert_eq!(states(&site, "a"), ALL_GOOD);
}

#[test]
fn new_evidence_takes_no_name_that_has_stale_evidence() {
    let (site, _server) = stamped();
    site.sh("pgp-notary stamp a/one.tlog-proof; rm a/one.tlog-proof; pgp-notary stamp a")
        .gives(0, "a/one.tlog-proof.2");
    assert_eq!(states(&site, "a"), ALL_GOOD);
}

#[test]
fn one_file_of_a_large_folder_finds_its_versions_with_no_listing() {
    let (site, _server) = stamped();
    site.sh(
        "for v in x y; do echo $v >a/one; pgp-notary stamp a; done; rm a/one.tlog-proof.2; cd a; touch $(seq 6000)",
    )
    .ok();
    site.sh("strace -f -o calls -e trace=getdents64 pgp-notary verify a/one").gives(0, "in a/one.tlog-proof.3");
    let names = site.sh(r"grep -oE '[0-9]+ entries' calls | awk '{ sum += $1 } END { print sum }'").ok();
    assert!(names.trim().parse::<u32>().unwrap() < 6000, "{names}");
}

#[test]
fn a_newer_version_is_told_by_its_time_whatever_its_kind() {
    let (site, _server) = stamped();
    site.sh("sleep 1; echo 2 >a/one; pgp-notary stamp --upload a/one; echo 1 >a/one").ok();
    site.run("verify a").gives(0, "a newer version of the file was stamped").gives(0, "a/one.timestamp.asc");
    site.sh("for v in x y z; do echo $v >a/one; pgp-notary stamp --upload a/one; done; echo last >a/one; pgp-notary stamp a").ok();
    assert_eq!(site.run("verify a/one --json").json()["notes"], Value::Null);
}
