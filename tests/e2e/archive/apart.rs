//! `--evidence-dir`.

use super::*;

fn apart() -> (Site, Server) {
    let (site, server) = archive();
    site.run("stamp a --evidence-dir e").ok();
    (site, server)
}

#[test]
fn the_tree_is_parallel_and_the_archive_untouched() {
    let (site, _server) = apart();
    site.sh("echo new >a/one; pgp-notary stamp a --evidence-dir e").ok();
    assert_eq!(files_in(&site, "a"), "one sub/three two");
    assert_eq!(
        files_in(&site, "e"),
        ".pgp-notary-archive one.tlog-proof one.tlog-proof.2 sub/three.tlog-proof two.tlog-proof"
    );
    assert_eq!(states(&site, "a --evidence-dir e"), ALL_GOOD);
}

#[test]
fn files_and_folders_that_have_gone_are_missing() {
    let (site, _server) = apart();
    site.sh("rm -r a/one a/sub").ok();
    assert_eq!(states(&site, "a --evidence-dir e"), "a/two good, a/one missing, a/sub/three missing");
    assert_eq!(states(&site, "a --evidence-dir e --exclude one --exclude sub"), "a/two good");
    site.run("stamp a --evidence-dir e").gives(0, "has lost 2 stamped files, such as a/one");
    site.sh("rm a/two; mv a b; pgp-notary verify b --evidence-dir e").gives(1, "3 missing");
}

#[test]
fn a_part_of_the_archive_finds_its_evidence_even_after_a_move() {
    let (site, _server) = apart();
    for root in ["a", "moved"] {
        site.sh(&format!("mv a moved 2>/dev/null || true; mv moved {root} 2>/dev/null || true")).ok();
        assert_eq!(states(&site, &format!("{root}/sub --evidence-dir e")), format!("{root}/sub/three good"));
        site.run(&format!("verify {root}/sub/three --evidence-dir e")).gives(0, "in e/sub/three.tlog-proof");
        site.sh(&format!("cd {root}; pgp-notary verify . --evidence-dir ../e")).gives(0, "3 good");
    }
    site.sh("echo 4 >moved/sub/four; pgp-notary stamp $PWD/moved/sub/four --evidence-dir e")
        .gives(0, "e/sub/four.tlog-proof");
}

#[test]
fn two_archives_are_not_mixed() {
    let (site, _server) = apart();
    site.sh("mkdir b; echo b >b/one; pgp-notary stamp b --evidence-dir e").gives(2, "holds the evidence of");
    site.sh("pgp-notary stamp a b --evidence-dir both; pgp-notary verify b --evidence-dir both").gives(0, "1 good");
    assert!(site.path("both/a/one.tlog-proof").exists());
}

#[test]
fn a_receipt_beside_a_changed_file_does_not_overrule_the_tree() {
    let (site, _server) = apart();
    site.sh("echo new >a/one; pgp-notary stamp a/one").ok();
    assert_eq!(
        states(&site, "a --evidence-dir e"),
        "a/one changed, a/one.tlog-proof unstamped, a/two good, a/sub/three good"
    );
}

#[test]
fn the_tree_may_lie_in_the_archive_but_not_hold_it() {
    let (site, _server) = archive();
    site.sh("pgp-notary stamp a --evidence-dir a/e; pgp-notary stamp a --evidence-dir a/e").gives(0, "nothing new");
    assert_eq!(states(&site, "a --evidence-dir a/e"), ALL_GOOD);
    site.run("stamp a --evidence-dir .").gives(2, "holds the files themselves");
    site.run("verify a --evidence-dir nowhere").gives(2, "cannot read nowhere");
}

#[test]
fn a_folder_named_like_a_receipt_keeps_its_twin() {
    let (site, _server) = archive();
    site.sh("mv a/sub a/one.tlog-proof; pgp-notary stamp a --evidence-dir e; pgp-notary verify a --evidence-dir e")
        .gives(0, "3 good");
}

#[test]
fn a_list_and_its_folder_share_a_tree() {
    let (site, _server) = archive();
    site.sh("cd a; sha256sum sub/three >sums; pgp-notary stamp --checksums sums --evidence-dir ../e").ok();
    site.run("stamp a --evidence-dir e").gives(0, "3 new, 0 changed; 1 unchanged");
    assert_eq!(states(&site, "--checksums a/sums --evidence-dir e"), "a/sub/three good");
}

#[test]
fn a_read_only_archive_is_told_of_the_tree_and_fills_no_log() {
    let (site, server) = archive();
    let size = server.size();
    // Root may write anywhere, unless it gives that up.
    let powerless = "$([ $UID = 0 ] && echo setpriv --bounding-set -dac_override,-dac_read_search) pgp-notary";
    site.sh(&format!("chmod -R a-w a; {powerless} stamp a")).gives(2, "--evidence-dir DIR");
    assert_eq!(server.size(), size);
    site.sh(&format!("{powerless} stamp a --evidence-dir e; chmod 0 a/sub a/two")).ok();
    let outcome = site.sh(&format!("{powerless} verify a --evidence-dir e"));
    site.sh("chmod -R u+rwx a").ok();
    outcome.gives(1, "1 good, 0 changed, 0 unstamped, 2 bad").gives(1, "cannot read a/sub: Permission denied");
}
