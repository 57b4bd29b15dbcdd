//! Clients and monitors meet a successor log, which launders no fork.

use super::*;

const ACCEPT: &str = "log monitor --state state --accept-successor second.test";

/// Makes the log `NAME.test` in the folder `NAME`, as the successor of the one in `old`.
fn succeed(site: &Site, old: &str, name: &str, more: &str) {
    site.run(&format!(
        "init --dir {name} --origin {name}.test --no-rfc3161 --succeed {old}/certificate.asc --primary-key d/primary-key.asc \
         --old-keys retire --reason 'the disk was lost' {more}"
    ))
    .ok();
}

/// Adds receipts for these documents to the log in `folder`, and writes its checkpoint to `file`.
fn grow(site: &Site, folder: &str, documents: Range<u64>, file: &str) {
    let server = serve(site, folder);
    server.receipts(documents).text(201);
    site.write(file, server.get("/log/checkpoint").text(200));
    server.stop();
}

/// Runs the monitor on the log in `folder`.
fn watch(site: &Site, folder: &str, more: &str) -> Outcome {
    let server = serve(site, folder);
    let outcome = site.run(&format!("log monitor --state state {more}"));
    server.stop();
    outcome
}

#[test]
fn a_pinned_client_goes_on_with_a_successor_and_says_so_once() {
    let site = Site::new("");
    let listen = format!("--listen 127.0.0.1:{}", free_port());
    let server = Server::start(&site, &format!("pgp-notary serve --dir d {listen}"));
    site.set("PGP_NOTARY_SERVER", &server.url);
    server.receipts(0..20).text(201);
    site.run("stamp pin").ok();
    server.stop();
    succeed(&site, "d", "second", "");
    let _server = Server::start(&site, &format!("pgp-notary serve --dir second {listen}"));

    let first = site.run("stamp doc").gives(0, "has begun a new log, second.test, after notary.test");
    assert_eq!(first.stderr.lines().count(), 1, "{first:#?}");
    assert_eq!(site.run("stamp --upload doc").gives(0, "existed by").stderr, "");
    site.sh("pgp-notary verify doc; pgp-notary verify pin").ok();
    assert_eq!(known(&site), receipt(&site, "pin.tlog-proof").checkpoint);
}

#[test]
fn a_client_with_the_old_certificate_goes_on_with_a_successor_and_says_so() {
    let site = Site::new("");
    succeed(&site, "d", "second", "");
    let _server = serve(&site, "second");
    for command in ["stamp doc", "log monitor --state state"] {
        let outcome = site.run(&format!("{command} --cert d/certificate.asc")).gives(0, "a new log, second.test");
        assert_eq!(outcome.stderr.matches("a new log").count(), 1, "{outcome:#?}");
    }
}

#[test]
fn a_monitor_fails_until_the_successor_is_accepted_by_name() {
    let site = Site::new("");
    grow(&site, "d", 0..10, "last");
    watch(&site, "d", "").ok();
    let old_state = site.text("state/state.json");
    // These are the fields of 0.1.0, whose state this therefore stands for.
    let fields: BTreeMap<String, serde_json::Value> = serde_json::from_str(&old_state).unwrap();
    assert!(fields.keys().eq(["checkpoint", "frontier", "last_millis", "seal", "size"]), "{old_state}");
    succeed(&site, "d", "second", "--last-checkpoint last");
    let server = serve(&site, "second");
    for more in ["", "", "--accept-successor other.test"] {
        let outcome = site.run(&format!("log monitor --state state {more}")).gives(1, "--accept-successor second.test");
        assert!(outcome.stderr.contains("the disk was lost") && !outcome.stderr.contains("warning"), "{outcome:#?}");
    }
    assert_quiet(site.run(ACCEPT));
    server.receipts(0..3).text(201);
    assert_eq!(site.run("log monitor --state state").gives(0, " 3 more").stderr, "");
    assert_eq!(site.text("state/state.json"), old_state);
}

#[test]
fn a_monitor_reports_the_entries_that_a_successor_disowns_with_proof() {
    let site = Site::new("");
    grow(&site, "d", 0..7, "last");
    grow(&site, "d", 7..10, "seen");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "--last-checkpoint last");
    let _server = serve(&site, "second");
    let disowned = "disowns entries 8 to 10 of notary.test";
    let outcome = site.run("log monitor --state state").gives(1, disowned);
    assert_eq!(outcome.stderr.matches("warning").count(), 1, "{outcome:#?}");

    let [event, seen, named] = proofs(&site, &outcome).try_into().unwrap();
    assert_eq!([seen, named], [site.text("seen"), site.text("last")]);
    let event = Receipt::parse(event.as_bytes()).unwrap();
    event.verify(&Keyring::read(&site.read("second/certificate.asc")).unwrap(), authority::now()).unwrap();
    let claim: serde_json::Value = serde_json::from_slice(Leaf::parse(&event.leaf).unwrap().payload).unwrap();
    assert_eq!(claim["checkpoint"], site.text("last"));
    site.run(ACCEPT).gives(0, disowned);
}

#[test]
fn a_monitor_says_that_a_successor_names_no_checkpoint() {
    let site = Site::new("");
    grow(&site, "d", 0..10, "seen");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "");
    watch(&site, "second", "").gives(1, "names no checkpoint of notary.test, so it owns none of the 11 entries");
}

#[test]
fn a_successor_that_names_another_root_for_the_seen_size_shows_a_fork() {
    let site = with_copy();
    grow(&site, "d", 0..10, "seen");
    grow(&site, "copy", 100..110, "last");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "--last-checkpoint last");
    let outcome = watch(&site, "second", "").gives(1, "notary.test has forked");
    assert_eq!(proofs(&site, &outcome)[1..], [site.text("seen"), site.text("last")]);
}

#[test]
fn the_mirror_shows_a_fork_at_a_smaller_size_and_that_is_told_again_without_it() {
    let site = with_copy();
    grow(&site, "d", 0..300, "seen");
    grow(&site, "copy", 1000..1006, "last");
    watch(&site, "d", "--mirror mirror").ok();
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "cannot rule out a fork");
    watch(&site, "second", "--mirror mirror").gives(1, "notary.test has forked");
    watch(&site, "second", "--mirror new --accept-successor second.test").gives(0, "notary.test has forked");
}

#[test]
fn the_mirror_clears_an_honest_checkpoint_of_a_smaller_size() {
    let site = Site::new("");
    grow(&site, "d", 0..6, "last");
    grow(&site, "d", 6..300, "seen");
    watch(&site, "d", "--mirror mirror").ok();
    succeed(&site, "d", "second", "--last-checkpoint last");
    let outcome = watch(&site, "second", "--mirror mirror").gives(1, "disowns entries 7 to 300");
    assert!(!outcome.stderr.contains("fork"), "{outcome:#?}");
}

#[test]
fn the_old_log_shows_a_fork_at_a_size_that_the_monitor_had_not_reached() {
    let site = with_copy();
    grow(&site, "d", 0..5, "seen");
    watch(&site, "d", "").ok();
    grow(&site, "copy", 100..110, "last");
    grow(&site, "d", 5..20, "unseen");
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "cannot rule out a fork");
    watch(&site, "d", "").gives(1, "its first 11 entries are not those that its successor second.test names");
}

#[test]
fn entries_from_before_the_successor_are_no_growth_and_settle_the_comparison() {
    let site = Site::new("");
    watch(&site, "d", "").ok();
    grow(&site, "d", 0..10, "last");
    grow(&site, "d", 10..12, "unseen");
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "cannot rule out a fork");
    watch(&site, "d", "").gives(0, "has a successor, second.test").gives(0, "disowns the last 2 of its entries");
    let outcome = watch(&site, "second", "").gives(1, "disowns entries 11 to 12");
    assert!(!outcome.stderr.contains("fork"), "{outcome:#?}");
}

#[test]
fn a_fork_that_the_monitor_caught_is_told_again_with_the_successor() {
    let site = with_copy();
    grow(&site, "d", 0..5, "seen");
    watch(&site, "d", "").ok();
    grow(&site, "copy", 100..110, "last");
    watch(&site, "copy", "").gives(1, "has forked");
    succeed(&site, "copy", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "has caught notary.test in misconduct before: see state/proof-");
}

#[test]
fn a_log_that_grows_after_its_successor_began_is_misconduct_accepted_or_not() {
    let site = Site::new("");
    grow(&site, "d", 0..5, "last");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "has not been accepted");
    grow(&site, "d", 5..7, "late");
    let grown = "has grown to 8 entries after its successor second.test began";
    watch(&site, "d", "").gives(1, grown);
    watch(&site, "second", "--accept-successor second.test").ok();
    watch(&site, "d", "").gives(1, grown);
    assert_eq!(site.sh("cat state/proof-*.new.checkpoint").ok(), site.text("late"));
}

#[test]
fn growth_that_was_seen_before_the_successor_was_met_is_reported_with_it() {
    let site = Site::new("");
    succeed(&site, "d", "second", "");
    grow(&site, "d", 0..5, "late");
    watch(&site, "d", "").ok();
    watch(&site, "second", "").gives(1, "both logs grew");
}

#[test]
fn a_fresh_monitor_needs_no_flag_tells_of_the_predecessor_and_holds_it_to_its_end() {
    let site = Site::new("");
    grow(&site, "d", 0..5, "last");
    succeed(&site, "d", "second", "--last-checkpoint last");
    assert_quiet(watch(&site, "second", "").gives(0, "second.test has a predecessor, notary.test"));
    watch(&site, "d", "").gives(0, "has a successor, second.test");
    grow(&site, "d", 5..6, "late");
    watch(&site, "d", "").gives(1, "has grown to 7 entries");
    watch(&site, "second", "").gives(0, " 0 more");
}

#[test]
fn a_successor_of_a_log_that_the_monitor_missed_ends_the_watched_one_too() {
    let site = Site::new("");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "");
    succeed(&site, "second", "third", "");
    watch(&site, "third", "").gives(1, "third.test succeeds second.test").gives(1, "no checkpoint of notary.test");
    // Being named by a log that was not accepted lets no log in.
    watch(&site, "second", "").gives(1, "has not been accepted");
    watch(&site, "third", "--accept-successor third.test").ok();
    grow(&site, "d", 0..1, "late");
    watch(&site, "d", "").gives(1, "has grown to 2 entries");
}

#[test]
fn a_successor_is_never_mirrored_over_the_old_log() {
    let site = Site::new("");
    watch(&site, "d", "--mirror mirror").ok();
    let before = contents(&site, "mirror");
    succeed(&site, "d", "second", "");
    let server = serve(&site, "second");
    site.run(&format!("{ACCEPT} --mirror mirror")).gives(
        2,
        "holds the log notary.test, and the server shows second.test: keep it, and mirror into another folder",
    );
    assert_eq!(contents(&site, "mirror"), before);
    site.run("log monitor --state state").gives(1, "has not been accepted");
    site.run(&format!("{ACCEPT} --mirror new")).ok();
    assert_eq!(site.text("new/checkpoint"), server.get("/log/checkpoint").text(200));
}

#[test]
fn a_successors_name_stays_inside_the_folders_whatever_it_holds() {
    let site = Site::new("");
    watch(&site, "d", "").ok();
    let origin = format!("notary.test/{}../../x", "a/".repeat(50));
    site.run(&format!(
        "init --dir e --origin {origin} --no-rfc3161 --succeed d/certificate.asc --primary-key d/primary-key.asc --old-keys revoke --reason theft"
    ))
    .ok();
    watch(&site, "e", &format!("--accept-successor {origin}")).ok();
    watch(&site, "e", "").gives(0, " 0 more");
    assert_eq!(site.sh("ls state/*state.json home/pgp-notary/checkpoints/*/*.checkpoint").ok().lines().count(), 4);
}

/// Runs the monitor on the log in `folder`, which is served as one that has ended.
fn watch_ended(site: &Site, folder: &str, more: &str) -> Outcome {
    watch(site, &format!("{folder} --read-only"), more)
}

#[test]
fn an_old_log_below_the_named_checkpoint_is_said_to_be_not_compared_on_every_run() {
    let site = with_copy();
    grow(&site, "d", 0..4, "seen");
    watch(&site, "d", "").ok();
    grow(&site, "copy", 100..108, "last");
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").gives(1, "cannot rule out a fork");
    for _ in 0..2 {
        watch_ended(&site, "d", "").gives(0, "9 entries, which is larger than this log and still not compared");
    }
}

#[test]
fn another_authoritys_successor_ends_no_log_and_leaves_the_state_alone() {
    let site = Site::new("");
    site.run("init --dir other --origin other.test --no-rfc3161").ok();
    watch(&site, "other", "").ok();
    succeed(&site, "d", "second", "");
    let before = contents(&site, "state");
    for more in ["", "--accept-successor second.test"] {
        watch(&site, "second", more).gives(1, "shows another log, second.test");
        assert_eq!(contents(&site, "state"), before);
    }
    grow(&site, "other", 0..3, "late");
    assert_quiet(watch(&site, "other", ""));
}

#[test]
fn an_earlier_log_does_not_end_a_later_one_even_if_it_is_accepted() {
    let site = Site::new("");
    succeed(&site, "d", "second", "");
    grow(&site, "second", 0..1, "sealed");
    succeed(&site, "second", "third", "");
    succeed(&site, "third", "fourth", "");
    watch(&site, "fourth", "").ok();
    for (status, more) in [(1, ""), (0, "--accept-successor second.test")] {
        watch_ended(&site, "second", more).gives(status, "watches fourth.test, which the certificate lists after");
        grow(&site, "fourth", 0..3, "late");
        assert_eq!(watch(&site, "fourth", "").gives(0, " 3 more").stderr, "");
    }
}

#[test]
fn a_log_that_a_successor_does_not_name_ends_only_with_the_acceptance() {
    // Under its own certificate, the old log's keys are not retired.
    const OLD: &str = "--cert d/certificate.asc";
    let site = Site::new("");
    watch(&site, "d", OLD).ok();
    succeed(&site, "d", "second", "");
    succeed(&site, "second", "third", "");
    watch(&site, "third", "").gives(1, "has not been accepted");
    grow(&site, "d", 0..1, "late");
    assert_eq!(watch(&site, "d", OLD).gives(0, " 1 more").stderr, "");
    watch(&site, "third", "--accept-successor third.test").gives(0, "both logs grew");
    grow(&site, "d", 1..2, "later");
    watch(&site, "d", OLD).gives(1, "has grown to 3 entries");
}

/// The monitor saw `d` at 5 entries, and has accepted `third` without meeting `second`, which names `last`.
fn skipping_second(last: &str) -> Site {
    let site = with_copy();
    grow(&site, "d", 0..4, "seen");
    grow(&site, "copy", 100..104, "forked");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", &format!("--last-checkpoint {last}"));
    grow(&site, "second", 0..1, "sealed");
    succeed(&site, "second", "third", "");
    watch(&site, "third", "--accept-successor third.test").ok();
    site
}

#[test]
fn a_skipped_log_still_shows_the_fork_that_it_names() {
    let site = skipping_second("forked");
    for _ in 0..2 {
        let outcome = watch_ended(&site, "second", "").gives(1, "notary.test has forked");
        assert_eq!(proofs(&site, &outcome)[1..], [site.text("seen"), site.text("forked")]);
    }
    watch_ended(&site, "d", "").gives(1, "not those that its successor second.test names");
}

#[test]
fn a_skipped_log_that_shows_no_fork_needs_no_flag_and_ends_only_its_predecessor() {
    let site = skipping_second("seen");
    assert_quiet(watch_ended(&site, "second", "").gives(0, "second.test has a predecessor, notary.test"));
    grow(&site, "third", 0..3, "late");
    assert_eq!(watch(&site, "third", "").gives(0, " 3 more").stderr, "");
}

/// The monitor saw `d` at one entry, as `copy` has it, and the client then stamped it to 4.
fn stamped_past_the_monitor() -> Site {
    let site = with_copy();
    let server = serve(&site, "d");
    site.run("log monitor --state state").ok();
    server.receipts(0..2).text(201);
    site.run("stamp doc").ok();
    server.stop();
    site
}

#[test]
fn a_monitor_holds_the_log_to_the_checkpoint_that_the_client_remembers() {
    let forked = "its first 4 entries are not those that this client remembers";
    let site = stamped_past_the_monitor();
    for (documents, words) in [(100..101, "rolled back from the 4 entries"), (101..103, forked), (103..104, forked)] {
        grow(&site, "copy", documents, "shown");
        watch(&site, "copy", "").gives(1, words);
        assert_eq!(site.sh("cat state/proof-*.old.checkpoint").ok(), known(&site));
        assert_eq!(site.sh("cat state/proof-*.new.checkpoint; rm state/proof-*").ok(), site.text("shown"));
    }
    grow(&site, "d", 2..5, "honest");
    assert_quiet(watch(&site, "d", ""));
}

#[test]
fn a_lost_tail_that_the_client_remembers_is_only_a_warning_once_the_successor_is_accepted() {
    let site = stamped_past_the_monitor();
    succeed(&site, "d", "second", "--last-checkpoint doc.tlog-proof");
    watch(&site, "second", "--accept-successor second.test").ok();
    watch_ended(&site, "copy", "").gives(0, "lacks the last 3 of the entries").gives(0, "still not compared");
}

#[test]
fn an_accepted_successor_excuses_no_fork_from_what_the_client_remembers() {
    let site = stamped_past_the_monitor();
    grow(&site, "copy", 100..104, "last");
    succeed(&site, "copy", "second", "--last-checkpoint last");
    watch(&site, "second", "--accept-successor second.test").ok();
    watch_ended(&site, "copy", "").gives(1, "not those that this client remembers");
}

#[test]
fn a_monitor_beside_stamps_in_the_same_home_raises_no_false_alarm() {
    let site = Site::new("");
    let _server = site.serve("");
    site.sh("pgp-notary stamp doc; for n in $(seq 40); do echo $n >f$n; done").ok();
    std::thread::scope(|scope| {
        let stamps = scope.spawn(|| site.sh("ls f* | xargs -P 3 -n 1 pgp-notary stamp").ok());
        while !stamps.is_finished() {
            assert_quiet(site.run("log monitor --state state"));
        }
    });
}

#[test]
fn only_the_successor_that_was_reported_on_can_be_accepted() {
    let site = with_copy();
    grow(&site, "d", 0..4, "seen");
    grow(&site, "copy", 100..104, "forked");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "--last-checkpoint seen");
    grow(&site, "second", 0..1, "reported");
    watch(&site, "second", "").gives(1, "has not been accepted");
    site.sh("mv second first").ok();
    succeed(&site, "d", "second", "--last-checkpoint forked");
    let ends = site.text("state/ended.json");
    // The twin is smaller than the log that was reported on, then as large, then larger.
    for document in 0..3 {
        watch(&site, "second", "--accept-successor second.test").gives(1, "when this monitor reported on it");
        assert_eq!(site.sh("cat state/proof-*.old.checkpoint; rm state/proof-*").ok(), site.text("reported"));
        grow(&site, "second", document..document + 1, "twin");
    }
    assert_eq!(site.text("state/ended.json"), ends);
    grow(&site, "first", 1..4, "grown");
    assert_quiet(watch(&site, "first", "--accept-successor second.test"));
}

/// The monitor has seen `d`, and the pin knows of `second`, which retired the keys of `d` a second ago.
fn retired_behind_the_monitor() -> Site {
    let site = Site::new("");
    watch(&site, "d", "").ok();
    succeed(&site, "d", "second", "");
    let retired = authority::now();
    let server = serve(&site, "second");
    site.run("stamp doc").ok();
    server.stop();
    eventually("the second of the retirement is over", || authority::now() > retired);
    site
}

#[test]
fn a_seal_by_a_key_that_a_later_log_retired_shows_that_both_grow() {
    let site = retired_behind_the_monitor();
    assert_quiet(watch_ended(&site, "d", ""));
    grow(&site, "d", 0..1, "late");
    for _ in 0..2 {
        watch(&site, "d", "").gives(1, "two logs both grow").gives(1, "a later log, second.test");
    }
    assert_eq!(site.sh("cat state/proof-*.new.checkpoint").ok(), site.text("late"));
}

#[test]
fn an_entry_by_a_key_that_a_later_log_retired_shows_that_both_grow_under_a_good_seal() {
    let site = retired_behind_the_monitor();
    let server = serve(&site, "d");
    server.stamp().text(201);
    server.stop();
    site.run("key rotate --dir d").ok();
    grow(&site, "d", 0..1, "late");
    watch(&site, "d", "").gives(1, "two logs both grow");
}

#[test]
fn a_void_signature_from_before_the_succession_is_no_sign_of_two_logs() {
    let site = Site::new("");
    let key = site.keys().remove(0);
    site.run(&format!("key retire {key} --certificate d/certificate.asc --primary-key d/primary-key.asc -o new")).ok();
    let retired = authority::now();
    eventually("the second of the retirement is over", || authority::now() > retired);
    let server = serve(&site, "d");
    server.stamp().text(201);
    server.stop();
    site.sh("cp new d/certificate.asc; pgp-notary key add --dir d").ok();
    grow(&site, "d", 0..1, "last");
    succeed(&site, "d", "second", "--last-checkpoint last");
    site.sh("cp second/certificate.asc d").ok();
    watch_ended(&site, "d", "").gives(0, "void");
}

#[test]
fn an_ended_log_can_be_checked_under_a_certificate_that_lacks_its_successor() {
    let site = Site::new("");
    grow(&site, "d", 0..4, "last");
    succeed(&site, "d", "second", "--last-checkpoint last");
    watch(&site, "second", "").ok();
    assert_quiet(watch_ended(&site, "d", "--cert d/certificate.asc").gives(0, "has a successor, second.test"));
}

#[test]
fn a_third_log_does_not_excuse_what_the_first_signed_beside_the_second() {
    let site = retired_behind_the_monitor();
    grow(&site, "d", 0..1, "late");
    succeed(&site, "second", "third", "");
    watch(&site, "d", "--cert third/certificate.asc").gives(1, "two logs both grow");
}
