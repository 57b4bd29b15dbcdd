//! One suite for both stores, with each store operation failing in turn.

use super::{Entry, Job, Keeper, Log, Refusal, Writer, audit, copy};
use crate::authority::identity::{self, Primary, Validity};
use crate::authority::software::LogSigner;
use crate::clock::{self, Clock};
use crate::moment::Moment;
use crate::settings::Settings;
use crate::store::{self, Address, Depth, Head, Location, PostgresAddress, SEGMENT, Store, Under, faulty};
use pgp_notary_api::time;
use pgp_notary_card::Algorithm;
use pgp_notary_tests::Postgres;
use sequoia_openpgp::crypto::KeyPair;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use tsa_core::certificate::Keyring;
use tsa_core::codes::Type;
use tsa_core::digest::Digest;
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Kind, Receipt};
use tsa_core::sign::Draft;
use tsa_core::signature::Signature;

struct Sealer {
    key: KeyPair,
    log_key: LogSigner,
    keyring: Keyring,
}

impl Keeper for Sealer {
    fn refresh(&self, _: &mut Store, _: u64) -> store::Result<()> {
        Ok(())
    }

    fn vouches_for(&self, _: &Signature) -> bool {
        true
    }

    fn seal(&self, frontier: &Frontier, second: u64) -> Option<String> {
        Some(self.log_key.seal(frontier, &mut self.key.clone(), second).unwrap().0)
    }
}

struct Bench {
    folder: tempfile::TempDir,
    location: Location,
    sealer: Arc<Sealer>,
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

        let born = time::now() - 1000;
        let [own, mut key] =
            [0; 2].map(|_| identity::generate(Algorithm::Ed25519, false, born).unwrap().into_keypair().unwrap());
        let back = identity::back_signature(own.public(), &mut key, born).unwrap();
        let (mut primary, log_key, mut keyring) =
            (Primary::new(own).unwrap(), LogSigner::generate("test").unwrap().0, Keyring::default());
        let packets = [
            primary.introduce("test", born),
            primary.bind(key.public(), &back, &log_key.public, Validity { from: None, until: Moment::Never }, born),
        ];
        primary.amend(&mut keyring, &packets.map(Result::unwrap).concat()).unwrap();
        test(&Bench { folder, location, sealer: Arc::new(Sealer { key, log_key, keyring }) });
    }
}

fn digest(number: u64) -> Digest {
    Digest::of(&number.to_be_bytes())
}

fn receipts(numbers: std::ops::Range<u64>) -> Job {
    Job { seal: true, ..Job::of(numbers.map(|number| Entry::receipt(&digest(number))).collect()) }
}

impl Bench {
    fn start(&self, address: Address) -> Log {
        let clock = Arc::new(Clock::new(Arc::new(clock::System), &Settings::default()));
        let mut writer =
            Writer::open(Location { id: "test".into(), address }, &self.folder.path().join("released"), clock).unwrap();
        writer.keep_released().unwrap();
        let ((), head) = writer.transact(|_| Ok::<_, store::Error>(())).unwrap();
        Log::start(writer, head, self.sealer.clone(), &Settings::default()).unwrap()
    }

    fn log(&self) -> Log {
        self.start(self.location.address.clone())
    }

    fn audit(&self) -> (Store, Head) {
        let mut store = Store::open(&self.location).unwrap();
        store.check(Depth::Whole).unwrap();
        let head = store.head().unwrap();
        audit::audit(&mut store, &head, &self.sealer.keyring, time::now(), |_| {}).unwrap();
        (store, head)
    }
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
                match log.commit_blocking(Job { always: Some(("value".into(), attempt.into())), ..receipts(0..256) }) {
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
        released
            .iter()
            .for_each(|receipt| assert_eq!(store.receipt(receipt.index, head.sealed, Under::First).unwrap(), *receipt));
        // Six writes can fail. Only the commit that failed yet was stored left entries unreleased.
        assert_eq!((failures, head.frontier.size()), (12, (released.len() as u64 + 1) * 256));
    });
}

#[test]
fn the_index_and_the_scan_find_the_same() {
    on_both(|bench| {
        let log = bench.log();
        for (job, event) in [(0..SEGMENT + 10, false), (0..0, true), (0..SEGMENT, false), (7..8, false), (0..0, true)] {
            log.commit_blocking(if event {
                Job::of(vec![Entry::event("test", serde_json::json!({}))])
            } else {
                receipts(job)
            })
            .unwrap();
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
            logs.iter().for_each(|log| {
                _ = scope.spawn(|| (0..40).for_each(|_| _ = log.commit_blocking(receipts(0..7)).unwrap()))
            })
        });
        assert!(logs.iter().all(|log| log.catch_up().unwrap().sealed == 560));
        let (mut store, head) = bench.audit();
        store.put("user/a", &1.into(), 0).unwrap();
        store.put("session/b", &2.into(), 5).unwrap();
        let target = Location { id: "copy".into(), address: Address::Sqlite(bench.folder.path().join("copy")) };
        let mut copied = copy::copy(&mut store, &head, &target, |_| {}).unwrap();
        assert_eq!(
            audit::audit(&mut copied, &head, &bench.sealer.keyring, time::now(), |_| {}).unwrap().checkpoints,
            80
        );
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
        let aged = |seconds| {
            Draft::new(Type::TIMESTAMP, time::now() - seconds).sign(&mut bench.sealer.key.clone(), b"").unwrap()
        };
        let stamp =
            |seconds| log.commit_blocking(Job::of(vec![Entry::signed(Kind::Timestamp, &digest(0), aged(seconds))]));
        assert!(stamp(61).err().unwrap().to_string().contains("over 60 s old"));
        let first = stamp(30).unwrap();
        log.commit_blocking(receipts(0..1)).unwrap();
        let (frontier, second) = first.moment().unwrap();
        let (note, seal) = bench.sealer.log_key.seal(frontier, &mut bench.sealer.key.clone(), second).unwrap();
        assert!(!log.commit_blocking(Job { checkpoint: Some((1, note, seal)), ..Job::default() }).unwrap().changed());
        let (mut store, head) = bench.audit();
        assert_eq!((head.frontier.size(), store.checkpoints(0..9, 9).unwrap().len()), (2, 1));
    });
}
