//! Clients that keep a server busy, and remember everything that it acknowledged.

use crate::{Http, eventually, sha256};
use base64::prelude::*;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use tsa_core::digest::Digest;
use tsa_core::log::tree::{Frontier, leaf_hash};
use tsa_core::log::{Hash, Leaf, Receipt, SignedCheckpoint};
use tsa_core::rfc3161::{self, Token};

const MOST_REQUESTS: usize = 50_000;
const LONGEST: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Acknowledged {
    /// Subjects, by index.
    pub entries: BTreeMap<u64, Hash>,
    /// Roots, by size.
    pub checkpoints: BTreeMap<u64, Hash>,
    pub receipts: Vec<Vec<u8>>,
    /// The seconds of RFC 3161 tokens, by serial number. They are among the entries too.
    pub tokens: BTreeMap<u64, u64>,
}

/// What a client asks for.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    Timestamp,
    Receipt,
    Token,
}

pub struct Load {
    acknowledged: Arc<Mutex<Acknowledged>>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Load {
    /// Half of the clients ask for timestamps, and half for receipts.
    pub fn start(url: &str, clients: usize, so_far: Acknowledged) -> Self {
        Self::of(&[Evidence::Timestamp, Evidence::Receipt], url, clients, so_far)
    }

    /// A third of the clients ask for RFC 3161 tokens.
    pub fn with_tokens(url: &str, clients: usize, so_far: Acknowledged) -> Self {
        Self::of(&[Evidence::Timestamp, Evidence::Receipt, Evidence::Token], url, clients, so_far)
    }

    fn of(kinds: &[Evidence], url: &str, clients: usize, so_far: Acknowledged) -> Self {
        let (acknowledged, stop, started) =
            (Arc::new(Mutex::new(so_far)), Arc::new(AtomicBool::new(false)), Instant::now());
        let client = |number: usize| {
            let (http, acknowledged, stop) = (Http::new(url), acknowledged.clone(), stop.clone());
            let kind = kinds[number % kinds.len()];
            std::thread::spawn(move || {
                for _ in (0..MOST_REQUESTS).take_while(|_| !stop.load(Ordering::SeqCst) && started.elapsed() < LONGEST)
                {
                    if request(&http, kind, &acknowledged).is_none() {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                }
            })
        };
        Self { threads: (0..clients).map(client).collect(), acknowledged, stop }
    }

    /// Waits until this many more entries are acknowledged.
    #[track_caller]
    pub fn await_more(&self, more: usize) {
        let count = || self.acknowledged.lock().unwrap().entries.len();
        let wanted = count() + more;
        eventually("the load is served", || count() >= wanted);
    }

    #[track_caller]
    pub fn await_tokens(&self, more: usize) {
        let count = || self.acknowledged.lock().unwrap().tokens.len();
        let wanted = count() + more;
        eventually("tokens are granted", || count() >= wanted);
    }

    pub fn finish(mut self) -> Acknowledged {
        self.stop.store(true, Ordering::SeqCst);
        for thread in self.threads.drain(..) {
            thread.join().unwrap();
        }
        std::mem::take(&mut self.acknowledged.lock().unwrap())
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
    }
}

fn request(http: &Http, kind: Evidence, acknowledged: &Mutex<Acknowledged>) -> Option<()> {
    let document = fastrand::u128(..).to_string();
    let (path, body) = match kind {
        Evidence::Timestamp => ("/v1/timestamps", document.clone()),
        Evidence::Receipt => ("/v1/receipts", format!(r#"{{"digest":"{}"}}"#, sha256(&document))),
        Evidence::Token => return request_token(http, Digest::of(document.as_bytes()), acknowledged),
    };
    let reply = http.attempt("POST", path, body.as_bytes()).ok().filter(|reply| reply.status == 201)?;
    let mut acknowledged = acknowledged.lock().unwrap();
    assert!(
        acknowledged.entries.insert(reply.index(), Digest::of(document.as_bytes()).subject()).is_none(),
        "an index was given out twice"
    );
    if kind == Evidence::Receipt {
        let note = SignedCheckpoint::parse(&Receipt::parse(&reply.body).unwrap().checkpoint).unwrap();
        let root = note.checkpoint().root;
        assert_eq!(
            *acknowledged.checkpoints.entry(note.checkpoint().size).or_insert(root),
            root,
            "two checkpoints conflict"
        );
        acknowledged.receipts.push(reply.body);
    }
    Some(())
}

fn request_token(http: &Http, digest: Digest, acknowledged: &Mutex<Acknowledged>) -> Option<()> {
    let request = rfc3161::Request::new(digest).to_der();
    let reply = http.attempt("POST", "/v1/rfc3161", &request).ok().filter(|reply| reply.status == 200)?;
    let token = match Token::read(&reply.body) {
        Err(rfc3161::Error::Rejected(_)) => return None,
        read => read.unwrap(),
    };
    assert_eq!(token.imprint(), Some(digest));
    let (index, mut acknowledged) = (token.index().unwrap(), acknowledged.lock().unwrap());
    assert!(acknowledged.entries.insert(index, digest.subject()).is_none(), "a serial number was given out twice");
    acknowledged.tokens.insert(index, token.time());
    Some(())
}

impl Acknowledged {
    /// What lies within the first `size` entries.
    pub fn before(&self, size: u64) -> Self {
        Self {
            entries: self.entries.range(..size).map(|(index, subject)| (*index, *subject)).collect(),
            checkpoints: self.checkpoints.range(..=size).map(|(size, root)| (*size, *root)).collect(),
            receipts: Vec::new(),
            tokens: self.tokens.range(..size).map(|(index, second)| (*index, *second)).collect(),
        }
    }

    /// Demands that the log has each entry where it was promised, and each checkpoint's root.
    pub fn assert_kept(&self, server: &Http) {
        let (mut frontier, mut after, mut found) = (Frontier::default(), String::new(), 0);
        loop {
            let page = server.get(&format!("/v1/entries?limit=1000{after}")).json(200);
            for entry in page["entries"].as_array().unwrap() {
                let leaf = BASE64_STANDARD.decode(entry["leaf"].as_str().unwrap()).unwrap();
                if let Some(subject) = self.entries.get(&frontier.size()) {
                    assert_eq!(Leaf::parse(&leaf).unwrap().subject, *subject, "an acknowledged entry was replaced");
                    found += 1;
                }
                if let Some(second) = self.tokens.get(&frontier.size()) {
                    assert_eq!(Leaf::parse(&leaf).unwrap().millis / 1000, *second, "a token has not its entry's time");
                }
                frontier.push(leaf_hash(&leaf), |_, _, _| {});
                if let Some(root) = self.checkpoints.get(&frontier.size()) {
                    assert_eq!(frontier.root(), *root, "the log has forked");
                    found += 1;
                }
            }
            let Some(next) = page["next"].as_u64() else { break };
            after = format!("&after={next}");
        }
        assert!(!self.entries.is_empty(), "nothing was acknowledged");
        assert_eq!(found, self.entries.len() + self.checkpoints.len(), "something acknowledged is lost");
    }
}
