//! `--max-wait`. The waits are counted from what the client says, and not timed.

use super::between::*;
use crate::*;
use pgp_notary_client::{Error, Progress};
use std::io::Write;
use std::net::TcpListener;
use std::sync::Mutex;
use std::time::Duration;

/// Gives these replies, and then the server's.
fn failing_first(server: &Http, mut replies: Vec<Vec<u8>>) -> String {
    replies.reverse();
    let (server, replies) = (server.clone(), Mutex::new(replies));
    gateway(move |head, body| {
        let next = replies.lock().unwrap().pop();
        next.unwrap_or_else(|| relayed(&head.pass_to(&server, head.target(), body)))
    })
}

#[test]
fn the_client_tries_for_as_long_as_it_is_told_to_try_again() {
    let (site, server) = authority();
    let mut replies = Vec::from([429, 502, 503, 504].map(|status| page(status, "Later")));
    replies.push(response(503, "Retry-After: 0\r\n", ""));
    replies.push(response(503, "Retry-After: Sat, 01 Jan 2000 00:00:00 GMT\r\n", ""));
    let outcome = site.run(&format!("stamp doc --server {}", failing_first(&server, replies))).gives(0, "existed by");
    assert_eq!(outcome.stderr.matches("; waiting ").count(), 6);
}

#[test]
fn the_client_says_when_its_time_has_run_out() {
    let url = gateway(|_, _| response(503, "Retry-After: 1\r\n", ""));
    stranger().run(&format!("stamp doc --max-wait 1 --server {url}")).gives(3, "--max-wait 1 has run out");
}

#[test]
fn a_wait_that_is_too_long_is_named_and_not_begun() {
    let url = gateway(|_, _| response(429, "Retry-After: 3600\r\n", ""));
    let outcome = stranger().run(&format!("stamp doc --server {url}"));
    assert_hides(&outcome.gives(3, "try again in 3600 s, which is past the end of --max-wait 90"), "waiting");
}

#[test]
fn a_refused_connection_or_a_plain_failure_is_not_waited_for() {
    let closed = format!("http://127.0.0.1:{}", free_port());
    for (url, words) in [(closed, "it refused the connection"), (gateway(|_, _| page(500, "")), "has failed")] {
        assert_hides(&stranger().run(&format!("stamp doc --server {url}")).gives(3, words), "waiting");
    }
}

#[test]
fn a_server_that_said_to_try_again_is_waited_for_while_it_starts_again() {
    let site = Site::new("");
    let port = free_port();
    let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
    site.write("said", "");
    let command = format!("exec pgp-notary stamp doc --server http://127.0.0.1:{port} >>said 2>&1");
    let mut client = Process(site.command(&command).spawn().unwrap());
    let (mut stream, _) = listener.accept().unwrap();
    drop(listener);
    Head::read(&mut stream);
    stream.write_all(&page(503, "Stopping")).unwrap();
    eventually("the client finds the port closed", || site.text("said").contains("refused the connection"));
    let _server = site.serve_at(port, "--dir d");
    assert!(client.0.wait().unwrap().success(), "{}", site.text("said"));
}

#[test]
fn the_library_waits_as_it_is_told_and_says_so() {
    let (site, server) = authority();
    let url = failing_first(&server, vec![page(502, ""), response(503, "Retry-After: 2\r\n", "")]);
    assert!(matches!(config(&site, &url).connect(), Err(Error::Unavailable { .. })));
    let heard = Heard::default();
    let record = heard.clone();
    let patient = config(&site, &url).max_wait(Duration::MAX).on_progress(move |progress| {
        if let Progress::Waiting { wait, .. } = progress {
            record.add(wait.as_secs().to_string());
        }
    });
    patient.connect().unwrap();
    assert_eq!(heard.take(), ["2"]);
}
