//! A witness that a test can make misbehave. It builds what it signs by itself, from the C2SP texts.

use crate::{Asked, Reply, mock};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair, ML_DSA_44_SIGNING, PqdsaKeyPair};
use base64::prelude::*;
use std::sync::{Arc, Mutex, MutexGuard};
use tsa_core::log::{Hash, Note, tree};

/// It cosigns any one log, with an Ed25519 and an ML-DSA-44 key.
pub struct Witness {
    pub url: String,
    pub keys: Arc<Cosigner>,
    memory: Arc<Mutex<Memory>>,
}

pub struct Cosigner {
    pub name: String,
    ed25519: Ed25519KeyPair,
    ml_dsa: PqdsaKeyPair,
}

/// What answers in the witness's place, unless it gives none.
type Mischief = Arc<dyn Fn(&Asked) -> Option<Reply> + Send + Sync>;

#[derive(Default)]
pub struct Memory {
    /// The latest that it has cosigned, as it was submitted.
    pub note: Option<String>,
    /// The body of each `add-checkpoint`, answered or not.
    pub requests: Vec<String>,
    /// Seconds that its clock is ahead.
    pub skew: i64,
    mischief: Option<Mischief>,
}

impl Witness {
    pub fn start(name: &str) -> Self {
        let (keys, memory) = (Arc::new(Cosigner::new(name)), Arc::<Mutex<Memory>>::default());
        let (own_keys, own_memory) = (keys.clone(), memory.clone());
        let url = mock(move |asked| {
            let mischief = {
                let mut memory = own_memory.lock().unwrap();
                if asked.method == "POST" {
                    memory.requests.push(String::from_utf8_lossy(&asked.body).into());
                }
                memory.mischief.clone()
            };
            let instead = mischief.and_then(|mischief| mischief(&asked));
            instead.unwrap_or_else(|| own_memory.lock().unwrap().answer(&own_keys, &asked))
        });
        Self { url, keys, memory }
    }

    /// A policy's `witness`, `group` and `quorum` lines: `threshold` of these, each counting once.
    pub fn policy<'a>(witnesses: impl IntoIterator<Item = &'a Self>, threshold: usize) -> String {
        let (mut lines, mut names) = (String::new(), String::new());
        for Self { url, keys, .. } in witnesses {
            let (name, [ed25519, ml_dsa]) = (&keys.name, keys.vkeys());
            lines += &format!("witness {name}-ed {ed25519} {url}\nwitness {name}-pq {ml_dsa} {url}\n");
            lines += &format!("group {name} any {name}-ed {name}-pq\n");
            names += &format!(" {name}");
        }
        format!("{lines}group enough {threshold}{names}\nquorum enough\n")
    }

    pub fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap()
    }

    /// The size that it has cosigned.
    pub fn size(&self) -> u64 {
        self.memory().tree().0
    }

    pub fn misbehave(&self, mischief: impl Fn(&Asked) -> Option<Reply> + Send + Sync + 'static) {
        self.memory().mischief = Some(Arc::new(mischief));
    }

    pub fn go_down(&self) {
        self.misbehave(|_| Some(Reply::new(503, "down")));
    }

    pub fn behave(&self) {
        self.memory().mischief = None;
    }
}

impl Memory {
    fn tree(&self) -> (u64, Hash) {
        let Some(note) = &self.note else { return (0, [0; 32]) };
        let note = Note::parse(note).unwrap();
        (note.checkpoint().size, note.checkpoint().root)
    }

    fn answer(&mut self, keys: &Cosigner, asked: &Asked) -> Reply {
        let now = (jiff::Timestamp::now().as_second() + self.skew) as u64;
        if asked.method == "GET" {
            let Some(note) = &self.note else { return Reply::new(404, "") };
            return Reply::new(200, format!("{note}{}", keys.cosign(note, now).concat()));
        }
        let (head, note) = str::from_utf8(&asked.body).unwrap().split_once("\n\n").unwrap();
        let mut lines = head.lines();
        let old: u64 = lines.next().unwrap().strip_prefix("old ").unwrap().parse().unwrap();
        let proof: Vec<Hash> = lines.map(|line| BASE64_STANDARD.decode(line).unwrap().try_into().unwrap()).collect();
        let (new, (size, root)) = (Note::parse(note).unwrap().checkpoint().clone(), self.tree());
        if old > new.size {
            return Reply::new(400, "");
        }
        if old != size {
            return Reply::new(409, format!("{size}\n"));
        }
        let fits = if old == 0 {
            proof.is_empty()
        } else {
            tree::verify_consistency((size, &root), (new.size, &new.root), &proof)
        };
        if !fits {
            return Reply::new(422, "");
        }
        self.note = Some(note.into());
        Reply::new(200, keys.cosign(note, now).concat())
    }
}

impl Cosigner {
    pub fn new(name: &str) -> Self {
        let ml_dsa = PqdsaKeyPair::generate(&ML_DSA_44_SIGNING).unwrap();
        Self { name: name.into(), ed25519: Ed25519KeyPair::generate().unwrap(), ml_dsa }
    }

    /// That of Ed25519, and that of ML-DSA-44.
    pub fn vkeys(&self) -> [String; 2] {
        self.typed_keys().map(|key| Self::vkey(&self.name, &key))
    }

    /// Each key after its type.
    pub fn typed_keys(&self) -> [Vec<u8>; 2] {
        [[&[4], self.ed25519.public_key().as_ref()].concat(), [&[6], self.ml_dsa.public_key().as_ref()].concat()]
    }

    pub fn vkey(name: &str, typed_key: &[u8]) -> String {
        format!("{name}+{}+{}", hex::encode(key_id(name, typed_key)), BASE64_STANDARD.encode(typed_key))
    }

    /// A line by each key, for a note or for a receipt's.
    pub fn cosign(&self, note: &str, time: u64) -> [String; 2] {
        let text = note.rsplit("\n\n").nth(1).unwrap();
        let [origin, size, root] = text.lines().collect::<Vec<_>>()[..] else { panic!("no checkpoint: {text}") };
        let ed25519 = self.ed25519.sign(format!("cosignature/v1\ntime {time}\n{text}\n").as_bytes());
        let message = [
            &b"subtree/v1\n\0"[..],
            &[self.name.len() as u8],
            self.name.as_bytes(),
            &time.to_be_bytes(),
            &[origin.len() as u8],
            origin.as_bytes(),
            &[0; 8],
            &size.parse::<u64>().unwrap().to_be_bytes(),
            &BASE64_STANDARD.decode(root).unwrap(),
        ];
        let mut ml_dsa = [0; 2420];
        self.ml_dsa.sign(&message.concat(), &mut ml_dsa).unwrap();
        let line = |key: &[u8], signature: &[u8]| {
            let octets = [&key_id(&self.name, key)[..], &time.to_be_bytes(), signature].concat();
            format!("— {} {}\n", self.name, BASE64_STANDARD.encode(octets))
        };
        let keys = self.typed_keys();
        [line(&keys[0], ed25519.as_ref()), line(&keys[1], &ml_dsa)]
    }
}

fn key_id(name: &str, typed_key: &[u8]) -> Vec<u8> {
    digest(&SHA256, &[name.as_bytes(), b"\n", typed_key].concat()).as_ref()[..4].to_vec()
}
