//! What `stamp` takes from a folder, and what it says.

use super::*;

#[test]
fn version_control_is_left_alone() {
    let (site, _server) = archive();
    let git = "git -c user.name=A -c user.email=a@example.org";
    site.sh(&format!(
        "cd a; git init -q; git add .; {git} commit -qm one; git clone -q --bare . sub/mirror; git worktree add -q --detach ../w
         mkdir -p .hg .svn CVS sub/CVS; touch .hg/x .svn/x CVS/Entries sub/CVS/resume; pgp-notary stamp . ../w
         git fsck --strict; git -C sub/mirror fsck --strict"
    ))
    .ok();
    let receipts = site.sh("find a w -name '*.tlog-proof' | LC_ALL=C sort | sed s/.tlog-proof// | xargs").ok();
    assert_eq!(receipts.trim(), "a/one a/sub/CVS/resume a/sub/three a/two w/one w/sub/three w/two");
    site.run("verify a w").gives(0, "7 good");
    for inside in ["a/.git", "a/.git/refs", "a/sub/mirror"] {
        site.run(&format!("stamp {inside}")).gives(2, "version control").gives(2, "--evidence-dir");
    }
    site.sh("pgp-notary stamp a/sub/mirror --evidence-dir e; test -f e/HEAD.tlog-proof").ok();
}

#[test]
fn patterns_leave_files_out_of_both_commands() {
    let (site, _server) = archive();
    site.sh("mkdir a/sub/one; echo 4 >a/sub/one/four.tmp").ok();
    for (pattern, left) in [
        ("'*.tmp'", "a/one a/two a/sub/three"),
        ("one", "a/two a/sub/three"),
        ("one/", "a/one a/two a/sub/three"),
        ("/one", "a/two a/sub/three a/sub/one/four.tmp"),
        ("./sub", "a/one a/two"),
        ("a/sub/three", "a/one a/two a/sub/one/four.tmp"),
        ("'sub/**' --exclude 't?o'", "a/one"),
    ] {
        site.sh("find a -name '*.tlog-proof' -delete").ok();
        let written = site.run(&format!("stamp a --json --exclude {pattern}")).json();
        let files: Vec<_> = written.as_array().unwrap().iter().map(|it| it["file"].as_str().unwrap()).collect();
        assert_eq!(files.join(" "), left, "{pattern}");
        assert_eq!(states(&site, &format!("a --exclude {pattern}")).replace(" good", "").replace(',', ""), left);
    }
    site.run("stamp a --exclude '[x'").gives(2, "\"[x\" is no pattern");
    site.run("verify a --exclude ''").gives(2, "it holds no name");
}

#[test]
fn a_file_that_changes_while_it_is_read_is_an_error() {
    let (site, server) = stamped();
    site.sh("truncate -s 100M a/log; pgp-notary stamp a/log; truncate -s 200M a/log").ok();
    let (path, size) = (site.path("a/log"), server.size());
    let stop = std::sync::atomic::AtomicBool::new(false);
    let outcomes = std::thread::scope(|scope| {
        scope.spawn(|| {
            let file = std::fs::File::options().write(true).open(&path).unwrap();
            while !stop.load(std::sync::atomic::Ordering::Relaxed) {
                std::os::unix::fs::FileExt::write_at(&file, &fastrand::u64(..).to_be_bytes(), 0).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        let commands = ["stamp a", "stamp a/log -o out", "verify a/log", "verify a/log -o out", "verify a"];
        let outcomes = commands.map(|command| site.run(command));
        stop.store(true, std::sync::atomic::Ordering::Relaxed);
        outcomes
    });
    for (outcome, status) in outcomes.into_iter().zip([2, 2, 2, 2, 1]) {
        outcome.gives(status, "a/log changed while it was read");
    }
    assert_eq!(server.size(), size);
}

#[test]
fn a_file_that_changes_during_its_upload_is_not_the_servers_fault() {
    let (site, server) = archive();
    let (real, path) = (Http::clone(&server), site.path("a/one"));
    let url = mock(move |asked| {
        if asked.path == "/v1/timestamps" {
            std::fs::write(&path, format!("{}x", String::from_utf8_lossy(&asked.body))).unwrap();
        }
        asked.pass_to(&real)
    });
    for flags in ["", "--inline", "-o out"] {
        site.run(&format!("stamp --upload {flags} a/one --server {url}")).gives(2, "a/one changed while it was read");
    }
    assert_eq!(files_in(&site, "a"), "one sub/three two");
}

#[test]
fn a_run_ends_with_a_summary_and_a_second_is_quiet() {
    let (site, _server) = archive();
    assert_eq!(site.run("stamp a").gives(0, "Stamped 3 files: 3 new, 0 changed.").stdout.lines().count(), 3);
    let again = site.run("stamp a");
    assert_eq!((&*again.stdout, &*again.stderr), ("", "There is nothing new to stamp: 3 files unchanged.\n"));
    site.sh("echo new >a/one; echo 4 >a/four; pgp-notary stamp a")
        .gives(0, "Stamped 2 files: 1 new, 1 changed; 2 unchanged and passed over.");
}

#[test]
fn a_terminal_shows_a_bar() {
    let (site, _server) = archive();
    site.sh("TERM=xterm script -qec 'stty cols 80 rows 24; pgp-notary stamp a' /dev/null").gives(0, "3/3 files");
}

#[test]
fn with_nothing_new_no_server_is_needed() {
    let (site, server) = stamped();
    server.stop();
    site.run("stamp a --max-wait 0").gives(0, "nothing new");
    site.run("stamp a/one --max-wait 0").gives(2, "never overwritten");
    site.sh("echo new >a/one; pgp-notary stamp a --max-wait 0").gives(3, "cannot reach");
}

#[test]
fn a_file_that_is_reached_twice_is_stamped_once() {
    let (site, _server) = archive();
    site.sh("ln -s a link; (cd a; sha256sum one; sha512sum one) >a/sums; pgp-notary stamp a ./a/sub link a/one --checksums a/sums").ok();
    assert_eq!(site.sh("find a -name '*.tlog-proof*' | wc -l").ok(), "4\n");
}

#[test]
fn odd_names_and_special_files_do_no_harm() {
    let (site, _server) = archive();
    site.sh(r"cd a; for name in - $'\xff\n\e[2J' ' ' .tlog-proof x.tlog-proof; do echo $name >./$name; done; mkfifo pipe two.tsr; ln -s .. up; ln -s one link".replace("$name", "\"$name\"").as_str()).ok();
    assert!(!site.run("stamp a").ok().contains('\x1b'));
    site.run("verify a").gives(0, "9 good");
}

#[test]
fn a_name_that_leaves_no_room_fails_alone() {
    let (site, _server) = archive();
    site.write(&format!("a/{}", "n".repeat(250)), "long");
    site.run("stamp a").gives(2, "name too long").gives(2, "-o OUTPUT").gives(2, "3 new, 0 changed; 1 failed");
}

#[test]
fn a_kill_leaves_only_whole_receipts() {
    let (site, _server) = archive();
    site.run("stamp doc").ok();
    for number in 0..3000 {
        site.write(&format!("a/{number:04}"), number.to_string());
    }
    let mut stamp = Process(site.command("exec pgp-notary stamp a >/dev/null").spawn().unwrap());
    while !site.path("a/0100.tlog-proof").exists() {
        assert!(stamp.0.try_wait().unwrap().is_none());
    }
    drop(stamp);
    let verdicts = verdicts(&site, "a");
    assert!(verdicts.iter().all(|line| line["state"] == "good" || line["state"] == "unstamped"));
    assert_eq!(verdicts.len(), 3003, "a temporary file was left");
    site.sh("ulimit -n 64; pgp-notary stamp a; pgp-notary verify a").gives(0, "3003 good");
}

#[test]
fn no_receipt_has_a_name_before_it_is_synced() {
    let (site, _server) = archive();
    site.sh("for i in $(seq 97); do echo $i >a/$i; done; strace -f -o calls -e trace=syncfs,linkat,fsync pgp-notary stamp a --cert d/certificate.asc").ok();
    let calls = site.sh("grep -oE '(syncfs|linkat|fsync)\\(' calls | uniq -c | xargs").ok();
    assert_eq!(calls.trim(), "1 syncfs( 100 linkat( 1 syncfs(");
}

#[test]
fn neither_a_list_nor_a_name_gets_a_receipt_into_a_repository() {
    let (site, _server) = archive();
    site.sh(
        "cd a; git init -q; sha256sum one .git/HEAD | sed 's|.git/HEAD|.git/refs/heads/x|' >sums; touch .git/refs/y",
    )
    .ok();
    for arguments in ["--checksums a/sums", "a/.git/refs/y"] {
        site.run(&format!("stamp {arguments}")).gives(2, "version control");
    }
    site.sh("cd a; sha256sum one | sed 's|one|.git/index.lock/x|' >sums; pgp-notary stamp --checksums sums")
        .gives(2, "version control");
    assert_eq!(site.sh("find a -name '*.tlog-proof'").ok(), "a/one.tlog-proof\n");
}

#[test]
fn what_is_named_in_a_bare_repository_is_stamped_where_it_does_no_harm() {
    let (site, _server) = archive();
    site.sh("cd a; git init -q; git add .; git -c user.name=A -c user.email=a@example.org commit -qm one
             cd ..; git clone -q --bare a b; git -C b worktree add -q --detach tree; cp doc b/release.tar")
        .ok();
    site.sh("pgp-notary stamp b/tree b/release.tar; git -C b fsck --strict; pgp-notary verify b/tree b/release.tar")
        .gives(0, "4 good");
    site.run("stamp b/worktrees/tree/HEAD").gives(2, "version control");
}

#[test]
fn the_clients_own_folder_is_left_alone() {
    let (site, _server) = archive();
    site.set("XDG_CONFIG_HOME", site.path("a/.config").display());
    site.sh("pgp-notary stamp a; pgp-notary stamp a").gives(0, "nothing new");
    site.run("verify a").gives(0, "3 good").gives(0, "a/.config/pgp-notary is left out");
    site.set("XDG_CONFIG_HOME", site.path("home").display());
    site.run("stamp a").gives(0, "nothing new");
}

#[test]
fn a_list_whose_output_exists_is_passed_over() {
    let (site, _server) = archive();
    site.sh("sha256sum doc >sums; pgp-notary stamp --checksums sums -o out; pgp-notary verify doc -e out").ok();
    site.run("stamp --checksums sums -o out").gives(0, "nothing new");
    site.run("stamp doc -o out").gives(2, "never overwritten");
}

#[test]
fn a_link_to_a_folder_is_left_out_with_a_note() {
    let (site, _server) = archive();
    site.sh("mv a/sub sub; ln -s ../sub a/sub").ok();
    for command in ["stamp", "verify"] {
        site.run(&format!("{command} a")).gives(0, "a/sub is left out: it is a link to a folder");
    }
    assert_eq!(site.run("stamp a").stderr.lines().count(), 1);
    assert_eq!(site.run("verify a --exclude sub").stderr, "");
    site.sh("pgp-notary stamp a/sub; pgp-notary verify a/sub").gives(0, "1 good");
}

#[test]
fn a_glob_stamps_no_receipt_of_a_file_that_it_names() {
    let (site, _server) = stamped();
    site.run("stamp a/sub/*").gives(2, "name the folder");
    assert_eq!(files_in(&site, "a/sub"), "three three.tlog-proof");
    site.sh("echo new >a/sub/three; pgp-notary stamp a/sub/*").ok();
    assert_eq!(files_in(&site, "a/sub"), "three three.tlog-proof three.tlog-proof.2");
}

#[test]
fn a_log_of_the_run_in_the_folder_is_warned_of() {
    let (site, _server) = archive();
    site.sh("pgp-notary stamp a >a/log").gives(0, "warning: a/log takes this command's output");
    site.sh("pgp-notary stamp a >a/log").gives(0, "warning: a/log takes").gives(0, "nothing new");
    site.sh("echo new >a/one; pgp-notary stamp a --exclude log &>a/log; pgp-notary verify a --exclude log").ok();
    assert!(!site.text("a/log").contains("warning"));
}

#[test]
fn globs_with_two_kinds_in_turn_come_to_an_end() {
    let site = Site::with_tokens();
    let _server = site.serve("");
    site.sh("mkdir a; cp doc a").ok();
    let round = || {
        site.sh("pgp-notary stamp a/* || true; pgp-notary stamp --rfc3161 a/* || true").ok();
        files_in(&site, "a")
    };
    round();
    assert_eq!([round(), round()], ["doc doc.tlog-proof doc.tlog-proof.tsr doc.tsr doc.tsr.tlog-proof"; 2]);
}

#[test]
fn a_glob_stamps_the_token_of_a_document_that_is_named_like_one() {
    let site = Site::with_tokens();
    let _server = site.serve("");
    site.sh("mkdir a; cp doc a/data.tst; pgp-notary stamp --rfc3161 a/*; pgp-notary stamp a/*")
        .gives(0, "wrote a/data.tst.tsr.tlog-proof");
}
