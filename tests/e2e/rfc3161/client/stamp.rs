//! `stamp --rfc3161`, against servers good and bad.

use super::*;
use pgp_notary_client::{Config, Error};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[track_caller]
fn assert_refused(site: &Site, status: i32, words: &str) {
    site.run("stamp --rfc3161 doc").gives(status, words);
    assert!(!site.path("doc.tsr").exists() && !site.path("home/pgp-notary/token-keys").exists());
}

#[test]
fn a_token_verifies_offline_with_no_flags_and_in_openssl() {
    let site = authority();
    let server = site.serve("");
    let stamped = site.run("stamp --rfc3161 doc --json").json();
    site.write("root.pem", server.get("/v1/rfc3161/root").body);
    server.stop();
    site.unset("PGP_NOTARY_SERVER");
    assert_eq!(stamped[0]["evidence"], "doc.tsr");
    assert_eq!(site.run("verify doc --json").json()["time"], stamped[0]["time"]);
    site.sh("openssl ts -verify -data doc -in doc.tsr -CAfile root.pem").gives(0, "Verification: OK");
}

#[test]
fn each_kind_of_input_gets_its_token() {
    let site = authority();
    let _server = site.serve("");
    site.sh("mkdir -p folder/below; echo 1 >folder/a; echo 2 >folder/below/b; echo 3 >listed; sha384sum listed >sums")
        .ok();
    site.run("stamp --rfc3161 folder doc --checksums sums --hash sha512").ok();
    site.run(&format!("stamp --rfc3161 --digest {} -o digest.tsr", sha256(site.read("doc")))).ok();
    site.sh("pgp-notary stamp --rfc3161 - <doc >piped.tsr").ok();
    for arguments in ["folder/a", "folder/below/b", "doc", "listed", "doc -e digest.tsr", "doc -e piped.tsr"] {
        site.run(&format!("verify {arguments}")).gives(0, "existed by");
    }
    site.sh("openssl ts -reply -in doc.tsr -text").gives(0, "Hash Algorithm: sha512");
}

#[test]
fn a_token_is_neither_overwritten_nor_stamped() {
    let site = authority();
    let server = site.serve("");
    site.sh("mkdir folder; cp doc folder; pgp-notary stamp --rfc3161 folder").ok();
    let (token, size) = (site.read("folder/doc.tsr"), server.size());
    site.run("stamp --rfc3161 folder").gives(0, "nothing new to stamp");
    site.run("stamp --rfc3161 folder/doc").gives(2, "never overwritten");
    assert_eq!((site.read("folder/doc.tsr"), server.size()), (token, size));
}

#[test]
fn options_that_do_not_fit_a_token_are_refused() {
    let site = Site::empty();
    for option in ["--upload", "--inline"] {
        site.run(&format!("stamp --rfc3161 {option} doc")).gives(2, "cannot be used with");
    }
    site.sh(&format!("script -qec 'pgp-notary stamp --rfc3161 --digest {}' /dev/null", sha256("")))
        .gives(2, "name a file with -o");
}

#[test]
fn a_rejection_is_shown_and_not_written() {
    let site = Site::new("");
    let _server = site.serve("");
    assert_refused(&site, 3, "gave no token: rejection, systemFailure: ");
}

#[test]
fn a_server_without_the_route_is_said_to_issue_no_tokens() {
    let site = Site::new("");
    let server = site.serve("");
    intercept(&site, &server, |asked| (asked.path == ROUTE).then(|| Reply::new(404, "")));
    assert_refused(&site, 3, "issues no RFC 3161 tokens");
}

#[test]
fn a_bearer_token_gets_a_token_under_authenticated_access() {
    let site = authority();
    site.run("access add --dir d ci --role client --token >bearer").ok();
    let _server = site.serve("--access authenticated");
    assert_refused(&site, 3, "(401)");
    site.run("stamp --rfc3161 doc --token-file bearer").ok();
    site.run("log find --token doc.tsr --token-file bearer").gives(0, "wrote doc.tlog-proof");
}

#[test]
fn a_request_is_sent_again_after_429_and_503() {
    let site = authority();
    let server = site.serve("");
    let mut statuses = vec![429, 503];
    intercept(&site, &server, move |asked| {
        let mut reply = Reply::new(statuses.pop_if(|_| asked.path == ROUTE)?, "");
        reply.headers.insert("retry-after", 1.into());
        Some(reply)
    });
    assert_eq!(site.run("stamp --rfc3161 doc").gives(0, "wrote doc.tsr").stderr.matches("waiting 1 s").count(), 2);
}

#[test]
fn a_replayed_token_is_refused() {
    let site = authority();
    let server = site.serve("");
    let old = site.sh("pgp-notary stamp --rfc3161 doc -o old --cert d/certificate.asc").gives(0, "wrote old");
    assert!(!old.stderr.contains("Pinned"));
    for reply in [site.read("old"), reply_for(&site, &server, "doc")] {
        intercept(&site, &server, move |asked| (asked.path == ROUTE).then(|| Reply::new(200, reply.clone())));
        assert_refused(&site, 1, "lacks the nonce");
    }
}

#[test]
fn a_token_for_another_imprint_is_refused() {
    let site = authority();
    let server = site.serve("");
    let digest = Digest::of(&site.read("doc"));
    intercept(&site, &server, move |asked| {
        let at = asked.body.windows(32).position(|octets| octets == digest.as_bytes())?;
        asked.body[at] ^= 1;
        None
    });
    assert_refused(&site, 1, "the token is about something else");
}

#[test]
fn a_token_with_a_bad_signature_is_refused() {
    let site = authority();
    let server = site.serve("");
    let real = Http::clone(&server);
    intercept(&site, &server, move |asked| {
        let mut reply = (asked.path == ROUTE).then(|| asked.pass_to(&real))?;
        *reply.body.last_mut()? ^= 1;
        Some(reply)
    });
    assert_refused(&site, 1, "signature does not verify");
}

#[test]
fn a_token_from_the_future_is_refused() {
    let site = authority();
    let faked = site.fake_clock();
    site.serve("").stop();
    site.sh("rm d/clock.json").ok();
    site.shift_clock("+10m");
    let server = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    site.set("PGP_NOTARY_SERVER", &server.url);
    assert_refused(&site, 1, "the token is dated");
}

#[test]
fn another_signer_is_refused_even_with_its_own_chain() {
    let site = authority();
    let (server, stranger) = (site.serve(""), stranger(&site));
    let other = Http::clone(&stranger);
    intercept(&site, &server, move |asked| asked.path.starts_with(ROUTE).then(|| asked.pass_to(&other)));
    assert_refused(&site, 1, "no event of the authority's log has the certificate");
}

#[test]
fn an_event_under_another_authoritys_seal_vouches_for_nothing() {
    let site = authority();
    let (server, stranger) = (site.serve(""), stranger(&site));
    let other = Http::clone(&stranger);
    intercept(&site, &server, move |asked| (asked.path != "/v1/certificate").then(|| asked.pass_to(&other)));
    assert_refused(&site, 1, "the log does not prove its event");
}

#[test]
fn an_event_that_is_only_listed_vouches_for_nothing() {
    let site = authority();
    let (server, stranger) = (site.serve(""), stranger(&site));
    let other = Http::clone(&stranger);
    intercept(&site, &server, move |asked| (asked.path == ROUTE || lists_events(asked)).then(|| asked.pass_to(&other)));
    assert_refused(&site, 1, "does not give the receipt of entry");
}

#[test]
fn the_events_are_read_once_for_all_files() {
    let site = authority();
    let server = site.serve("");
    let requests = Arc::new(AtomicUsize::new(0));
    let counted = requests.clone();
    intercept(&site, &server, move |asked| {
        counted.fetch_add(asked.path.starts_with("/v1/entries").into(), Ordering::SeqCst);
        None
    });
    site.run("stamp --rfc3161 doc pin admin-pin").ok();
    assert_eq!(requests.swap(0, Ordering::SeqCst), 2, "one listing and one proof");
    site.sh("rm *.tsr; pgp-notary stamp --rfc3161 doc pin admin-pin").ok();
    assert_eq!(requests.load(Ordering::SeqCst), 1, "the proof is pinned");
}

#[test]
fn the_library_follows_a_rotation_and_trusts_nothing_until_it_is_pinned() {
    let site = authority();
    let server = site.serve("");
    let config = Config::new().server(&server.url).home(site.path("home/pgp-notary"));
    let mut client = config.connect().unwrap();
    let first = client.stamp_file_rfc3161(site.path("doc")).unwrap();
    site.run("key rotate --dir d --rfc3161").ok();
    let mut second = first.clone();
    eventually("the new key signs", || {
        second = client.stamp_rfc3161(&Digest::of(&site.read("pin"))).unwrap_or(first.clone());
        second.token.certificates() != first.token.certificates()
    });
    site.write("pin.tsr", &second.evidence);
    assert!(matches!(config.verify(site.path("doc")), Err(Error::NoAuthority)));
    client.pin().unwrap();
    assert_eq!(config.verify(site.path("doc")).unwrap().time, Some(first.time));
    assert_eq!(config.verify(site.path("pin")).unwrap().time, Some(second.time));
    assert_eq!(client.find_token(&first.evidence).unwrap().token_time, first.time);
}

#[test]
fn in_a_folder_only_real_tokens_are_passed_over_and_only_when_tokens_are_made() {
    let site = authority();
    let _server = site.serve("");
    site.sh("mkdir folder; cp doc folder/case.tst").ok();
    site.sh("pgp-notary stamp --rfc3161 folder; pgp-notary stamp --rfc3161 folder; pgp-notary stamp folder").ok();
    assert_eq!(site.sh("ls folder").ok(), "case.tst\ncase.tst.tlog-proof\ncase.tst.tsr\ncase.tst.tsr.tlog-proof\n");
}
