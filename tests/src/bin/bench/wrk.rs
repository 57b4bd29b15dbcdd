//! Load from wrk, and checking a sample of the replies beside it.

use crate::token::Token;
use base64::prelude::*;
use pgp_notary_tests::{Http, Site, sha256};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::log::Receipt;

/// Times are in milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    /// Successful replies a second.
    pub rate: f64,
    pub succeeded: f64,
    pub refused: f64,
    pub median: f64,
    pub p99: f64,
    pub longest: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Health,
    Timestamp,
    Confirmation,
    Receipt,
    Bulk,
    Verify,
    Token,
    /// The same request to another server, whose URL has its path.
    PeerToken,
}

impl Work {
    fn name_and_path(self) -> (&'static str, &'static str) {
        match self {
            Self::Health => ("get", "/healthz"),
            Self::Timestamp => ("timestamp", "/v1/timestamps"),
            Self::Confirmation => ("confirmation", "/v1/confirmations"),
            Self::Receipt => ("receipt", "/v1/receipts"),
            Self::Bulk => ("bulk", "/v1/receipts"),
            Self::Verify => ("verify", "/v1/verify"),
            Self::Token => ("rfc3161", "/v1/rfc3161"),
            Self::PeerToken => ("rfc3161", ""),
        }
    }
}

/// Runs wrk. Confirmations and verifications take the site's file `signature`.
pub fn wrk(site: &Site, url: &str, work: Work, connections: u32, seconds: u32) -> Run {
    site.write("wrk.lua", include_str!("wrk.lua"));
    let (name, path) = work.name_and_path();
    let output = site.sh(&format!("ulimit -n 8192; wrk -t1 -c{connections} -d{seconds}s --timeout 30s -s wrk.lua {url}{path} -- {name} {:08x} signature", fastrand::u32(..))).ok();
    let numbers: Vec<f64> =
        output.split("RESULT").nth(1).unwrap().split_whitespace().map(|number| number.parse().unwrap()).collect();
    let [requests, micros, refused, broken, median, p99, longest] = numbers[..] else { panic!("{output}") };
    assert!(broken == 0.0 || work == Work::PeerToken, "{output}");
    let succeeded = requests - refused;
    Run {
        rate: succeeded / micros * 1e6,
        succeeded,
        refused,
        median: median / 1e3,
        p99: p99 / 1e3,
        longest: longest / 1e3,
    }
}

/// Like [`wrk`], but no request may be refused, and replies that are taken meanwhile must verify.
/// Our tokens take the site's file `root.pem`, and the peer's take `peer.pem`.
pub fn checked(site: &Site, url: &str, work: Work, connections: u32, seconds: u32) -> Run {
    let (http, authority) = (Http::new(url), Keyring::read(&site.read("d/certificate.asc")).unwrap());
    let mut tokens = Vec::new();
    let take_sample = || match work {
        Work::Token | Work::PeerToken => tokens.push(Token::get(&http, work.name_and_path().1)),
        _ => sample(site, &http, work, &authority),
    };
    let run = meanwhile(|| wrk(site, url, work, connections, seconds), Duration::from_millis(500), take_sample);
    assert_eq!(run.refused, 0.0, "{url} refused requests");
    // Only now, since openssl would take processor time from the run.
    for token in tokens {
        token.verify(site, if work == Work::Token { "root.pem" } else { "peer.pem" });
    }
    run
}

/// Calls `beside` again after each `pause`, until the load has ended.
pub fn meanwhile(load: impl FnOnce() -> Run + Send, pause: Duration, mut beside: impl FnMut()) -> Run {
    std::thread::scope(|scope| {
        let (sender, finished) = mpsc::channel();
        scope.spawn(move || sender.send(load()));
        loop {
            beside();
            match finished.recv_timeout(pause) {
                Ok(run) => return run,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => panic!("wrk failed"),
            }
        }
    })
}

fn sample(site: &Site, http: &Http, work: Work, authority: &Keyring) {
    let document =
        if work == Work::Confirmation { site.read("signature") } else { fastrand::u128(..).to_string().into() };
    let evidence = match work {
        Work::Timestamp | Work::Confirmation => http.post(work.name_and_path().1, &document).text(201),
        Work::Receipt => http.post("/v1/receipts", format!(r#"{{"digest":"{}"}}"#, sha256(&document))).text(201),
        Work::Bulk => {
            let batch = http.post("/v1/receipts", format!(r#"{{"digests":["{}"]}}"#, sha256(&document))).json(201);
            let (entry, octets) = (&batch["entries"][0], |text: &serde_json::Value| {
                BASE64_STANDARD.decode(text.as_str().unwrap()).unwrap()
            });
            let path = entry["path"].as_array().unwrap().iter().map(|hash| octets(hash).try_into().unwrap()).collect();
            Receipt {
                index: entry["index"].as_u64().unwrap(),
                leaf: octets(&entry["leaf"]),
                path,
                checkpoint: batch["checkpoint"].as_str().unwrap().into(),
            }
            .to_string()
        }
        Work::Health | Work::Verify | Work::Token | Work::PeerToken => return,
    };
    let verifier = Verifier::new(authority.clone(), tsa_core::time::seconds(std::time::SystemTime::now()));
    assert!(verifier.verify(&document[..], &[Evidence::read("", evidence.into()).unwrap()]).unwrap().valid);
}
