//! One suite for both stores, with each store operation failing in turn.

use crate::store::{self, Address, Depth, Head, Location, PostgresAddress, SEGMENT, Store, Under, faulty};
use crate::{Batch, Clock, Committed, Doubt, Entry, Job, Keeper, Limits, Log, Meter, NamedValue, Refusal};
use crate::{SealedCheckpoint, Times, Writer, audit, copy};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair as _};
use pgp_notary_tests::Postgres;
use sequoia_openpgp::crypto::KeyPair;
use sequoia_openpgp::packet::Key;
use sequoia_openpgp::packet::key::{Key4, SecretParts, UnspecifiedRole};
use sequoia_openpgp::types::Curve;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tsa_core::certificate::{Keyring, key_packet, key_subject};
use tsa_core::codes::{KeyFlags, Type, subpacket};
use tsa_core::digest::Digest;
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Checkpoint, Kind, LogKey, Receipt};
use tsa_core::provisional::LOG_KEY_NOTATION;
use tsa_core::sign::Draft;
use tsa_core::signature::Signature;

fn now() -> u64 {
    tsa_core::time::seconds(SystemTime::now())
}

/// The wall clock, but never before the log.
#[derive(Default)]
struct Wall {
    logged: AtomicU64,
}

impl Clock for Wall {
    fn now(&self) -> Result<u64, Doubt> {
        Ok(self.unchecked().max(self.logged.load(Ordering::SeqCst)))
    }

    fn unchecked(&self) -> u64 {
        UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
    }

    fn observe(&self, times: Times) {
        self.logged.store(times.logged, Ordering::SeqCst);
    }
}

#[derive(Default)]
struct Counts {
    discarded: AtomicU64,
}

impl Meter for Counts {
    fn committed(&self, _: Duration) {}

    fn logged(&self, _: Kind, _: u64) {}

    fn discarded(&self, signatures: u64) {
        self.discarded.fetch_add(signatures, Ordering::SeqCst);
    }
}

/// An authority whose primary key seals.
struct Sealer {
    key: KeyPair,
    log_pair: Ed25519KeyPair,
    log_key: LogKey,
    keyring: Keyring,
}

impl Sealer {
    fn new() -> Self {
        let born = now() - 1000;
        let mut key: Key<SecretParts, UnspecifiedRole> = Key4::generate_ecc(true, Curve::Ed25519).unwrap().into();
        key.set_creation_time(UNIX_EPOCH + Duration::from_secs(born)).unwrap();
        let mut key = key.into_keypair().unwrap();
        let log_pair = Ed25519KeyPair::generate().unwrap();
        let log_key = LogKey::new("test", log_pair.public_key().as_ref().try_into().unwrap()).unwrap();
        let subject = key_subject(key.public()).unwrap();
        let binding = Draft::new(Type::DIRECT_KEY, born)
            .subpacket(subpacket::KEY_FLAGS, &KeyFlags::TIMESTAMP.to_octets())
            .notation(LOG_KEY_NOTATION, &log_key.to_string())
            .sign(&mut key, &subject)
            .unwrap();
        let keyring = Keyring::read(&[key_packet(key.public(), true).unwrap(), binding.to_packet()].concat()).unwrap();
        Self { key, log_pair, log_key, keyring }
    }

    fn checkpoint(&self, frontier: &Frontier, second: u64) -> SealedCheckpoint {
        let checkpoint = Checkpoint { origin: "test".into(), size: frontier.size(), root: frontier.root() };
        let text = checkpoint.to_string();
        let seal = checkpoint.seal(second).sign(&mut self.key.clone(), text.as_bytes()).unwrap();
        let note = checkpoint.to_note(&self.log_key, self.log_pair.sign(text.as_bytes()).as_ref(), &seal);
        SealedCheckpoint { size: checkpoint.size, note, seal }
    }
}

impl Keeper for Sealer {
    fn refresh(&self, _: &mut Store, _: u64) -> store::Result<()> {
        Ok(())
    }

    fn takes_entries(&self) -> bool {
        true
    }

    fn vouches_for(&self, _: &Signature) -> bool {
        true
    }

    fn allows_token(&self, key: &str, _: u64) -> bool {
        key == "in service"
    }

    fn seal(&self, frontier: &Frontier, second: u64) -> Option<String> {
        Some(self.checkpoint(frontier, second).note)
    }
}

struct Bench {
    folder: tempfile::TempDir,
    location: Location,
    sealer: Arc<Sealer>,
    counts: Arc<Counts>,
}

fn on_both(test: fn(&Bench)) {
    let database = Postgres::start();
    for url in [None, Some(database.url())] {
        let folder = tempfile::tempdir().unwrap();
        let address = url.map_or(Address::Sqlite(folder.path().join("log")), |url| {
            Address::Postgres(Box::new(PostgresAddress::parse(&url, None, None).unwrap()))
        });
        let location = Location { id: "test".into(), address };
        Store::create(&location).unwrap().commit().unwrap();
        test(&Bench { folder, location, sealer: Arc::new(Sealer::new()), counts: Arc::default() });
    }
}

fn digest(number: u64) -> Digest {
    Digest::of(&number.to_be_bytes())
}

fn receipts(numbers: std::ops::Range<u64>) -> Job {
    Job::AppendAndSeal(Batch {
        entries: numbers.map(|number| Entry::receipt(&digest(number))).collect(),
        requester: None,
    })
}

fn one(entry: Entry) -> Job {
    Job::Append(Batch { entries: vec![entry], requester: None })
}

fn commit_with(log: &Log, job: Job, value: NamedValue) -> Result<Committed, Refusal> {
    let (sender, receiver) = mpsc::channel();
    log.submit_with(job, Some(value), Box::new(move |outcome| drop(sender.send(outcome))));
    receiver.recv().unwrap()
}

impl Bench {
    fn start(&self, address: Address) -> Log {
        let clock = Arc::new(Wall::default());
        let mut writer =
            Writer::open(Location { id: "test".into(), address }, &self.folder.path().join("released"), clock).unwrap();
        writer.sync_released_later();
        let head = writer.transact(|_| Ok::<_, store::Error>(())).unwrap().head;
        let limits = Limits { most_pending: 32_000, deadline: Duration::from_secs(10) };
        Log::start(writer, head, self.sealer.clone(), self.counts.clone(), limits).unwrap()
    }

    fn log(&self) -> Log {
        self.start(self.location.address.clone())
    }

    fn audit(&self) -> (Store, Head) {
        let mut store = Store::open(&self.location).unwrap();
        store.check(Depth::Whole).unwrap();
        let head = store.head().unwrap();
        audit::audit(&mut store, &head, &self.sealer.keyring, now(), |_| {}).unwrap();
        (store, head)
    }
}

#[test]
fn a_token_gets_a_serial_only_while_its_key_is_in_service() {
    on_both(|bench| {
        let log = bench.log();
        let ask = |key: &str| log.commit_for_token_blocking(crate::ForToken::new(&digest(0), key.into(), None));
        let indexes = ["in service", "retired", "in service"].map(|key| ask(key).map(|serial| serial.index()));
        assert_eq!(indexes, [Ok(0), Err(Refusal::KeyChanged), Ok(1)]);
    });
}

#[test]
fn each_operation_may_fail_stored_or_not_without_a_loss_or_a_fork() {
    on_both(|bench| {
        let (mut released, mut failures) = (Vec::<Receipt>::new(), 0);
        for (stored, operation) in
            [false, true].into_iter().flat_map(|stored| (0..9).map(move |operation| (stored, operation)))
        {
            let plan = Arc::new(faulty::Plan { countdown: AtomicI64::new(-1), stored });
            let log = bench.start(Address::Faulty(Box::new(bench.location.address.clone()), plan.clone()));
            plan.countdown.store(operation, Ordering::SeqCst);
            // Each job completes a node of the tree, and so uses every kind of write.
            for attempt in 0..3 {
                match commit_with(&log, receipts(0..256), NamedValue { name: "value".into(), value: attempt.into() }) {
                    Ok(done) => {
                        let (index, sealed) = (done.indexes().start, done.sealed().unwrap());
                        released.push(Receipt {
                            index,
                            leaf: done.leaf(0).unwrap(),
                            path: sealed.span.inclusion_proof(index).unwrap(),
                            checkpoint: sealed.note.clone(),
                        });
                    }
                    Err(refusal) => {
                        assert!(
                            matches!(refusal, Refusal::Store(_)) && attempt < 2,
                            "service did not resume: {refusal}"
                        );
                        assert!(released.last().map_or(0, |last| last.index + 256) <= log.released().frontier.size());
                        failures += 1;
                    }
                }
            }
            assert!(plan.countdown.load(Ordering::SeqCst) < 0 && log.trouble().is_none());
            log.stop();
        }
        let (mut store, head) = bench.audit();
        for receipt in &released {
            assert_eq!(store.receipt(receipt.index, head.sealed, Under::First).unwrap(), *receipt);
        }
        // Six writes can fail. Only the commit that failed yet was stored left entries unreleased.
        assert_eq!((failures, head.frontier.size()), (12, (released.len() as u64 + 1) * 256));
    });
}

#[test]
fn the_index_and_the_scan_find_the_same() {
    on_both(|bench| {
        let log = bench.log();
        let event = || one(Entry::event("test", serde_json::json!({})));
        for job in [receipts(0..SEGMENT + 10), event(), receipts(0..SEGMENT), receipts(7..8), event()] {
            log.commit_blocking(job).unwrap();
        }
        let (mut store, head) = bench.audit();
        let size = head.frontier.size();
        for indexed in 0..=2 {
            let mut find = |number: Option<u64>, kind, range, limit| {
                store.find(number.map(|number| digest(number).subject()).as_ref(), kind, range, limit).unwrap()
            };
            assert_eq!(find(Some(7), None, 0..size, 9), [7, SEGMENT + 18, size - 2]);
            assert_eq!(find(Some(7), Some(Kind::Receipt), 8..size, 1), [SEGMENT + 18]);
            assert_eq!(find(Some(7), None, 0..SEGMENT + 18, 9), [7]);
            assert_eq!(find(None, Some(Kind::Event), 0..size, 9), [SEGMENT + 10, size - 1]);
            assert!(
                find(Some(7), Some(Kind::Timestamp), 0..size, 9).is_empty()
                    && find(Some(u64::MAX), None, 0..size, 9).is_empty()
            );
            assert_eq!(store.index_segment(size).unwrap(), indexed < 2);
        }
    });
}

#[test]
fn two_writers_make_one_log_which_copies_whole() {
    on_both(|bench| {
        let logs = [bench.log(), bench.log()];
        std::thread::scope(|scope| {
            for log in &logs {
                scope.spawn(|| {
                    for _ in 0..40 {
                        log.commit_blocking(receipts(0..7)).unwrap();
                    }
                });
            }
        });
        assert!(logs.iter().all(|log| log.catch_up().unwrap().sealed == 560));
        let (mut store, head) = bench.audit();
        store.put("user/a", &1.into(), 0).unwrap();
        store.put("session/b", &2.into(), 5).unwrap();
        let target = Location { id: "copy".into(), address: Address::Sqlite(bench.folder.path().join("copy")) };
        let mut copied = copy::copy(&mut store, &head, &target, |_| {}).unwrap();
        assert_eq!(audit::audit(&mut copied, &head, &bench.sealer.keyring, now(), |_| {}).unwrap().checkpoints, 80);
        for store in [&mut store, &mut copied] {
            store.sweep(6).unwrap();
            assert_eq!(
                (store.list("user/").unwrap(), store.get::<u8>("session/b").unwrap()),
                (vec![("a".into(), 1)], None)
            );
        }
    });
}

#[test]
fn a_stale_signature_or_a_smaller_checkpoint_is_discarded() {
    on_both(|bench| {
        let log = bench.log();
        let aged =
            |seconds| Draft::new(Type::TIMESTAMP, now() - seconds).sign(&mut bench.sealer.key.clone(), b"").unwrap();
        let stamp = |seconds| log.commit_blocking(one(Entry::signed(Kind::Timestamp, &digest(0), aged(seconds))));
        assert!(stamp(61).err().unwrap().to_string().contains("over 60 s old"));
        let first = stamp(30).unwrap();
        log.commit_blocking(receipts(0..1)).unwrap();
        let smaller = bench.sealer.checkpoint(first.frontier(), first.second().unwrap());
        assert!(!log.commit_blocking(Job::Checkpoint(smaller)).unwrap().changed());
        assert_eq!(bench.counts.discarded.load(Ordering::SeqCst), 2);
        let (mut store, head) = bench.audit();
        assert_eq!((head.frontier.size(), store.checkpoints(0..9, 9).unwrap().len()), (2, 1));
    });
}

#[test]
fn a_value_is_stored_even_if_its_job_is_refused() {
    on_both(|bench| {
        let stale = Draft::new(Type::TIMESTAMP, now() - 61).sign(&mut bench.sealer.key.clone(), b"").unwrap();
        let job = one(Entry::signed(Kind::Timestamp, &digest(0), stale));
        let outcome = commit_with(&bench.log(), job, NamedValue { name: "account".into(), value: 1.into() });
        assert_eq!(outcome.err(), Some(Refusal::StaleSignature));
        let (mut store, head) = bench.audit();
        assert_eq!((head.frontier.size(), store.get("account").unwrap()), (0, Some(1)));
    });
}
