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

#[test]
fn a_stamped_folder_cannot_hide_as_a_repository() {
    let (site, _server) = apart();
    site.sh("cd a/sub; echo new >three; touch HEAD; mkdir objects refs").ok();
    site.run("verify a --evidence-dir e").gives(1, "changed: a/sub/three");
}

#[test]
fn a_glob_may_name_the_tree_too() {
    let (site, _server) = archive();
    site.sh("cd a; mkdir top; mv one two top; for command in stamp stamp verify; do pgp-notary $command * --evidence-dir e; done")
        .gives(0, "3 good");
}

#[test]
fn a_copy_is_another_archive_unless_its_evidence_is_copied_with_it() {
    let (site, _server) = apart();
    site.sh("cp -r a b; pgp-notary verify b --evidence-dir e").ok();
    site.run("stamp b --evidence-dir e").gives(2, "holds the evidence of");
    site.sh("mkdir c; cp -r a e c; pgp-notary stamp c/a --evidence-dir c/e").gives(0, "nothing new");
    site.sh("rm e/.pgp-notary-archive; pgp-notary stamp b --evidence-dir e").gives(0, "nothing new");
}

#[test]
fn a_new_folder_in_a_moved_archive_gets_its_twin() {
    let (site, _server) = apart();
    site.sh("mv a b; mkdir b/new; cp doc b/new; pgp-notary stamp b/new --evidence-dir e")
        .gives(0, "e/new/doc.tlog-proof");
    site.run("verify b --evidence-dir e").gives(0, "4 good");
}

#[test]
fn a_listed_file_that_has_gone_is_missing() {
    let (site, _server) = apart();
    site.sh("cd a; sha256sum one two >sums; rm one").ok();
    assert_eq!(states(&site, "--checksums a/sums --evidence-dir e"), "a/one missing, a/two good");
}

#[test]
fn names_like_the_archives_above_it_do_not_hide_what_has_gone() {
    let (site, _server) = archive();
    site.sh("pgp-notary stamp a --evidence-dir a/e; mv a/e e; cp -r a/* .; rm -r a/one a/sub").ok();
    site.run("stamp a --evidence-dir e").gives(0, "nothing new");
    site.run("verify a --evidence-dir e").gives(1, "2 missing");
}

#[test]
fn a_list_gets_no_receipt_into_the_repository_of_the_tree() {
    let (site, _server) = archive();
    site.sh("git init -q e; cd a; for name in one .git/index.lock/x .git/refs/heads/x; do sha256sum one | sed s,one,$name,; done >sums").ok();
    site.run("stamp --checksums a/sums --evidence-dir e").gives(2, "version control").gives(2, "2 failed");
    site.sh("git -C e add one.tlog-proof; git -C e fsck --strict").ok();
    site.sh("git init -q a; pgp-notary stamp a/.git a/one --evidence-dir twin; test -f twin/.git/HEAD.tlog-proof").ok();
}
