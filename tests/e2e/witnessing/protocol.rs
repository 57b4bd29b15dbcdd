//! C2SP tlog-witness: each status, and their order.

use super::other_log::request;
use super::*;
use base64::prelude::*;

const EMPTY_ROOT: &str = "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=";

#[test]
fn a_checkpoint_gets_both_cosignatures_with_the_present_time() {
    let (site, log, server) = witness_at(3);
    let before = authority::now();
    let lines = server.post(ROUTE, log.request(3, 11)).text(200);
    assert_eq!(lines.lines().count(), 2);
    assert!((before..=authority::now()).contains(&cosigned_time(&site, &(log.checkpoint(11) + &lines))));
}

#[test]
fn monitors_get_the_very_lines_that_the_log_got() {
    let (_site, log, server) = witness_at(3);
    let lines = server.post(ROUTE, log.request(3, 5)).text(200);
    assert_eq!(shown(&server, &log).text(200), log.checkpoint(5) + &lines);
}

#[test]
fn a_log_that_was_never_cosigned_has_no_checkpoint() {
    let (site, log) = witness_of_one("");
    let server = site.serve("");
    shown(&server, &log).refuses(404, "has cosigned no log");
    server.get("/witness/no-hash/checkpoint").refuses(404, "has cosigned no log");
}

#[test]
fn unverified_and_repeated_lines_are_never_stored() {
    let (site, log, server) = witness_at(3);
    let (own, strangers) = (log.line(&log.text(5)), OtherLog::new("log.test").line(&log.text(5)));
    let lines = server.post(ROUTE, log.request(3, 5) + &strangers + &own).text(200);
    assert_eq!(shown(&server, &log).text(200), log.checkpoint(5) + &lines);
    site.sh(&format!("grep -rlaF -- '{}' d", strangers.split_whitespace().last().unwrap())).gives(1, "");
}

#[test]
fn a_malformed_request_gives_400() {
    let (_site, log, server) = witness_at(3);
    let (good, note) = (log.request(3, 5), log.checkpoint(5));
    for bad in [
        String::new(),
        note.clone(),
        good.replace("old 3", "old 03"),
        good.replace("old 3", "old +3"),
        good.replace("old 3", "old  3"),
        good.replace("old 3", "old 18446744073709551616"),
        good.replace('\n', "\r\n"),
        good.trim_end().into(),
        format!("old 3\nAAAA\n\n{note}"),
        format!("old 3\n\n{}", log.text(5)),
        request(3, &[[0; 32]; 64], &note),
    ] {
        server.post(ROUTE, &bad).refuses(400, "malformed");
    }
    server.post(ROUTE, [b"\xff", good.as_bytes()].concat()).refuses(400, "UTF-8");
    server.post(ROUTE, request(3, &[[0; 32]; 63], &note)).refuses(422, "proof");
}

#[test]
fn an_unknown_origin_gives_404_before_all_else() {
    let (_site, log, server) = witness_at(3);
    server.post(ROUTE, request(9, &[], &log.with_origin("other.test").checkpoint(5))).refuses(404, "origin");
}

#[test]
fn an_authority_that_is_no_witness_gives_404() {
    Site::new("").serve("").post(ROUTE, OtherLog::new("log.test").request(0, 1)).refuses(404, "witness add");
}

#[test]
fn a_checkpoint_without_the_logs_line_gives_403_before_any_size_is_told() {
    let (_site, _, server) = witness_at(3);
    for old in [0, 3, 9] {
        server.post(ROUTE, request(old, &[], &OtherLog::new("log.test").checkpoint(5))).refuses(403, "no line");
    }
}

#[test]
fn a_bad_line_of_a_known_key_gives_403_even_beside_a_good_one() {
    let (_site, log, server) = witness_at(3);
    server.post(ROUTE, log.request(3, 5) + &log.line(&log.text(6))).refuses(403, "does not verify");
}

#[test]
fn a_signature_with_its_spare_bits_set_is_judged_and_not_malformed() {
    let (_site, log, server) = witness_at(3);
    let good = log.request(3, 5);
    let (start, end) = good.split_at(good.len() - "A=\n".len());
    let wrong = if end.starts_with('A') { 'F' } else { 'B' };
    server.post(ROUTE, format!("{start}{wrong}=\n")).refuses(403, "does not verify");
}

#[test]
fn an_old_size_above_the_checkpoints_gives_400_before_409() {
    let (_site, log, server) = witness_at(3);
    server.post(ROUTE, log.request(3, 2)).refuses(400, "larger");
    server.post(ROUTE, log.request(9, 5)).refuses(400, "larger");
}

#[test]
fn another_old_size_gives_409_with_the_stored_one_before_422() {
    let (_site, log, server) = witness_at(3);
    for body in [log.request(0, 5), log.request(4, 5), log.with_junk_proof(2, 5)] {
        let reply = server.post(ROUTE, body);
        assert_eq!((reply.text(409).as_str(), reply.header("content-type")), ("3\n", "text/x.tlog.size"));
    }
}

#[test]
fn a_log_that_was_never_cosigned_has_the_size_0() {
    let (site, log) = witness_of_one("");
    assert_eq!(site.serve("").post(ROUTE, log.request(3, 5)).text(409), "0\n");
}

#[test]
fn the_size_0_needs_the_empty_root_and_any_tree_follows_it() {
    let (site, log) = witness_of_one("");
    let server = site.serve("");
    let empty = |root: &str| request(0, &[], &log.sign(&format!("log.test\n0\n{root}\n")));
    server.post(ROUTE, empty(&BASE64_STANDARD.encode([0; 32]))).refuses(422, "empty tree");
    server.post(ROUTE, empty(EMPTY_ROOT)).text(200);
    server.post(ROUTE, log.request(0, 5)).text(200);
}

#[test]
fn a_proof_where_none_is_due_gives_422() {
    let (site, log) = witness_of_one("");
    let server = site.serve("");
    server.post(ROUTE, request(0, &[[0; 32]], &log.checkpoint(3))).refuses(422, "must be empty");
    server.post(ROUTE, log.request(0, 3)).text(200);
    server.post(ROUTE, request(3, &[[0; 32]], &log.checkpoint(3))).refuses(422, "proof");
}

#[test]
fn a_proof_that_fails_gives_422_and_moves_nothing() {
    let (_site, log, server) = witness_at(3);
    for body in [log.with_junk_proof(3, 5), request(3, &[], &log.checkpoint(5)), log.fork_at(2).request(3, 5)] {
        server.post(ROUTE, body).refuses(422, "proof");
    }
    assert_eq!(stored_size(&server, &log), 3);
}

#[test]
fn another_root_for_the_same_size_gives_422() {
    let (_site, log, server) = witness_at(3);
    server.post(ROUTE, log.fork_at(2).request(3, 3)).refuses(422, "another root");
}

#[test]
fn the_same_checkpoint_is_signed_again_with_a_later_time() {
    let (site, log, server) = witness_at(3);
    let time = || cosigned_time(&site, &(log.checkpoint(3) + &server.post(ROUTE, log.request(3, 3)).text(200)));
    let first = time();
    eventually("the time is later", || time() > first);
}

#[test]
fn extension_lines_are_cosigned_and_shown() {
    let (site, log, server) = witness_at(3);
    let note = log.sign(&(log.text(3) + "an extension\n"));
    let cosigned = note.clone() + &server.post(ROUTE, request(3, &[], &note)).text(200);
    cosigned_time(&site, &cosigned);
    assert_eq!(shown(&server, &log).text(200), cosigned);
}

#[test]
fn a_log_may_sign_with_ml_dsa() {
    let (site, log) = (Site::new(""), OtherLog::new("log.test").with_ml_dsa());
    add(&site, &log);
    let (server, note) = (site.serve(""), log.checkpoint(3));
    cosigned_time(&site, &(note.clone() + &server.post(ROUTE, request(0, &[], &note)).text(200)));
}

#[test]
fn extension_lines_that_no_line_of_the_log_covers_are_neither_signed_nor_stored() {
    let (site, log) = (Site::new(""), OtherLog::new("log.test").with_ml_dsa());
    add(&site, &log);
    let (server, note) = (site.serve(""), log.checkpoint(3));
    let altered = note.replace("\n\n", "\nby a stranger\n\n");
    let lines = server.post(ROUTE, request(0, &[], &altered)).text(200);
    assert_eq!(lines.lines().count(), 1);
    assert!(witness_keys(&site)[1].has_signed(&Note::parse(&(altered + &lines)).unwrap()));
    let kept = shown(&server, &log).text(200);
    assert!(kept.starts_with(&note));
    cosigned_time(&site, &kept);
}

#[test]
fn any_content_type_will_do() {
    let (_site, log, server) = witness_at(3);
    for kind in ["application/x-www-form-urlencoded", "application/json", "multipart/form-data"] {
        server.with("Content-Type", kind).post(ROUTE, log.request(3, 3)).text(200);
    }
}

#[test]
fn sixteen_post_quantum_lines_fit_and_the_body_is_bounded() {
    let (_site, log, server) = witness_at(3);
    let line = format!("— other.test {}\n", BASE64_STANDARD.encode([1; 5000]));
    server.post(ROUTE, log.request(3, 5) + &line.repeat(16)).text(200);
    server.post(ROUTE, log.request(5, 6) + &line.repeat(20)).refuses(413, "128 KiB");
}

#[test]
fn authenticated_access_needs_no_login_here() {
    let (site, log) = witness_of_one("");
    let server = site.serve("--access authenticated");
    server.stamp().refuses(401, "enrolled user");
    server.post(ROUTE, log.request(0, 3)).text(200);
    shown(&server, &log).text(200);
}

#[test]
fn a_minute_of_five_logs_from_one_address_passes_and_adds_no_entry() {
    let (_site, log, server) = witness_at(1);
    let size = server.size();
    for old in 1..=300 {
        server.post(ROUTE, log.request(old, old + 1)).text(200);
    }
    assert_eq!(server.size(), size);
}

#[test]
fn of_rival_requests_at_once_only_one_is_cosigned() {
    let (_site, mut log, server) = witness_at(3);
    for old in (3..30).step_by(3) {
        log = race_branches(&[&server], &log, old);
        assert!(shown(&server, &log).text(200).starts_with(&log.checkpoint(old + 3)));
    }
}

#[test]
fn each_outcome_is_counted() {
    let (_site, log, server) = witness_at(3);
    for body in [
        "nonsense".into(),
        log.with_origin("other.test").request(0, 1),
        OtherLog::new("log.test").request(0, 1),
        log.request(0, 1),
        log.fork_at(1).request(3, 3),
    ] {
        assert_ne!(server.post(ROUTE, body).status, 200);
    }
    for reason in ["malformed", "unknown-log", "signature", "old-size", "inconsistent"] {
        assert_eq!(server.metric(&format!("witnessing_refused_total{{reason=\"{reason}\"}}")), 1.0, "{reason}");
    }
    assert_eq!(server.metric("witnessing_cosigned_total"), 1.0);
    assert_eq!(server.metric("witnessing_forks_total{evidence=\"proven\"}"), 1.0);
}
