//! `verify --policy`.

use super::*;

/// `doc` has a witnessed receipt, and this machine knows no authority.
fn stamped() -> (Site, Witness) {
    let (site, _server, witness) = witnessed();
    site.run("stamp doc --cert d/certificate.asc").ok();
    (site, witness)
}

#[test]
fn it_needs_no_certificate_and_says_whose_time_it_gives() {
    let (site, _witness) = stamped();
    site.run("verify doc").gives(2, "no authority is trusted");
    let said = site.run("verify --policy policy doc").ok();
    for words in ["witnessed at 2", "by w1-ed (", "which is not relied on, claims 2", "by the witnesses' time."] {
        assert!(said.contains(words), "{said}");
    }
    let digest = sha256("a document\n");
    let verdict = site.run(&format!("verify --policy policy --json --digest {digest} doc.tlog-proof")).json();
    assert_eq!(verdict["time"], verdict["results"][0]["witnesses"][0]["time"]);
}

#[test]
fn a_known_certificate_names_the_seals_maker() {
    let (site, _witness) = stamped();
    site.run("verify --policy policy doc --cert d/certificate.asc").gives(0, "its seal, by ");
}

#[test]
fn a_certificate_does_not_stand_in_for_the_quorum() {
    let (site, _server, _witness) =
        witnessed_after("pgp-notary stamp doc; pgp-notary stamp --upload doc; sha256sum doc >sums");
    for arguments in ["doc", "doc --cert d/certificate.asc", "--checksums sums", "doc -o out"] {
        site.run(&format!("verify --policy policy {arguments}")).gives(1, "log find --witnessed");
    }
    assert!(!site.path("out").exists());
}

#[test]
fn a_changed_file_is_told_from_an_unwitnessed_one() {
    let (site, _witness) = stamped();
    site.sh("echo more >>doc; pgp-notary verify --policy policy doc pin").gives(1, "1 changed, 1 unstamped, 0 bad");
}

#[test]
fn a_folder_gets_the_advice_once() {
    let (site, _server, _witness) = witnessed_after("mkdir a; echo 1 >a/1; echo 2 >a/2; pgp-notary stamp a");
    let outcome = site.run("verify --policy policy a").gives(1, "2 bad");
    assert_eq!(outcome.stdout.matches("log find --witnessed").count(), 1, "{outcome:#?}");
}

#[test]
fn a_folder_gets_the_warning_of_early_seals_once_with_a_count() {
    let (site, _server, witness) = witnessed();
    folder(&site, 3);
    site.run("stamp a").ok();
    // Each is cosigned anew at another second, a day after its seal.
    for number in 1..=3 {
        let name = format!("a/{number}.tlog-proof");
        site.sh(&format!("sed -i '/^— w1 /d' {name}")).ok();
        let time = jiff::Timestamp::now().as_second() as u64 + 86_400 + number;
        site.write(&name, site.text(&name) + &witness.keys.cosign(&site.text(&name), time)[0]);
    }
    let later = site.fake_clock();
    site.shift_clock("+2d");
    let verify = |arguments: &str| site.sh(&format!("{later} pgp-notary verify --policy policy {arguments}"));
    let outcome = verify("a").gives(0, "holds for 2 more files too");
    assert_eq!(outcome.stderr.matches("much earlier").count(), 1, "{outcome:#?}");
    assert_eq!(verify("a --json").ok().matches("much earlier").count(), 3);
    verify("a/2").gives(0, "much earlier");
}

#[test]
fn a_bad_policy_is_named_with_its_line() {
    let site = Site::empty();
    site.write("bad", "# mine\nquorum nobody\n");
    for command in ["verify doc", "stamp doc", "log find --witnessed doc", "log monitor"] {
        site.run(&format!("{command} --policy bad")).gives(2, "bad: line 2: ");
    }
}

#[test]
fn an_endless_policy_is_refused() {
    Site::empty().run("verify doc --policy /dev/zero").gives(2, "larger than 1 MiB");
}

#[test]
fn a_policy_with_witnesses_and_no_log_is_told_what_to_add() {
    let site = Site::empty();
    site.write("policy", Witness::policy([&Witness::start("w1")], 1));
    site.run("verify doc --policy policy").gives(2, "add the line `log VKEY`");
}

#[test]
fn no_option_that_believes_a_claimed_time_goes_with_a_policy() {
    let site = Site::empty();
    for option in ["--signer alice.asc --signature-only", "--domain example.org"] {
        site.run(&format!("verify doc --policy policy {option}")).gives(2, "cannot be used with");
    }
}

#[test]
fn under_quorum_none_a_certificate_is_needed_as_ever() {
    let (site, _witness) = stamped();
    site.write("none", format!("log {}\nquorum none\n", site.log_key()));
    site.run("verify doc --policy none").gives(2, "no authority is trusted");
    let verify = |more: &str| site.run(&format!("verify doc --cert d/certificate.asc {more}")).ok();
    assert_eq!(verify("--policy none"), verify(""));
}

#[test]
fn a_receipt_that_no_log_of_the_policy_signed_shows_no_change_and_no_newer_version() {
    let (site, _server, _witness) = witnessed();
    folder(&site, 1);
    site.sh("pgp-notary stamp a pin; sed -i '/^— w1 /d' pin.tlog-proof").ok();
    let (mut damaged, mut unsigned) = (receipt(&site, "pin.tlog-proof"), receipt(&site, "pin.tlog-proof"));
    damaged.leaf[4] ^= 1;
    unsigned.checkpoint = unsigned.checkpoint.replace("— notary.test", "— other.test");
    for (forged, rule) in [(damaged, "inclusion"), (unsigned, "log-key")] {
        site.write("a/1.tlog-proof.2", forged.to_string());
        let verdict = site.run("verify --policy policy a/1 --json").json();
        assert_eq!((verdict.get("notes"), &verdict["results"][1]["rule"]), (None, &rule.into()));
    }
}
