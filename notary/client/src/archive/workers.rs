//! Work on many files on all cores, with the results in order.

use super::walk::Entry;
use crate::error::Result;
use crate::progress::{Progress, Reporter};
use pgp_notary_files as files;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;
use tsa_core::digest::{Algorithm, Digest};

/// No more results than these wait in memory.
const ROUND: usize = 2000;
const MOST_THREADS: usize = 16;
/// How often results are taken and progress is told.
const TICK: Duration = Duration::from_millis(100);

/// What the threads of one run share.
#[derive(Default)]
pub(super) struct Meter {
    files: AtomicU64,
    bytes: AtomicU64,
    must_stop: AtomicBool,
}

pub(super) struct Metered<'a> {
    file: File,
    meter: &'a Meter,
}

impl Meter {
    pub fn open(&self, path: &Path) -> Result<Metered<'_>> {
        Ok(Metered { file: files::open(path)?.file, meter: self })
    }

    pub fn hash(&self, path: &Path, algorithm: Algorithm) -> Result<Digest> {
        Ok(algorithm.hash(self.open(path)?).map_err(|cause| files::Error::Read(path.into(), cause))?)
    }
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.meter.must_stop.load(Relaxed) {
            return Err(io::Error::other("the work on it was stopped"));
        }
        let count = self.file.read(buffer)?;
        self.meter.bytes.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

/// Other threads `work`, and the caller's own `take`s each result. An error of `take` ends it all.
pub(super) fn run<T: Send>(
    entries: &[Entry],
    progress: &Reporter,
    work: impl Fn(&Entry, &Meter) -> T + Sync,
    mut take: impl FnMut(&Entry, T) -> Result<()>,
) -> Result<()> {
    let stage = progress.stage();
    let meter = Meter::default();
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
    // Among few files one can be most of the work. For many, asking for each size would take too long.
    let size = |entry: &Entry| entry.path().metadata().map_or(0, |file| file.len());
    let total_bytes = (entries.len() <= ROUND).then(|| entries.iter().map(size).fold(0, u64::saturating_add));
    for round in entries.chunks(ROUND) {
        let results: Vec<Mutex<Option<T>>> = round.iter().map(|_| Mutex::new(None)).collect();
        let result = |at: usize| results[at].lock().unwrap_or_else(PoisonError::into_inner);
        let next = AtomicUsize::new(0);
        let worker = || {
            while !meter.must_stop.load(Relaxed) {
                let at = next.fetch_add(1, Relaxed);
                let Some(entry) = round.get(at) else { break };
                let done = work(entry, &meter);
                *result(at) = Some(done);
                meter.files.fetch_add(1, Relaxed);
            }
        };
        let mut taken = 0;
        let tick = || {
            while let Some(entry) = round.get(taken) {
                let Some(done) = result(taken).take() else { break };
                take(entry, done).inspect_err(|_| meter.must_stop.store(true, Relaxed))?;
                taken += 1;
            }
            let (done, bytes) = (meter.files.load(Relaxed), meter.bytes.load(Relaxed));
            stage.tell(Progress::Files { done, total: entries.len() as u64, bytes, total_bytes });
            Ok(())
        };
        supervise(threads.min(round.len()), &worker, tick)?;
    }
    Ok(())
}

/// Calls `tick` while the workers run, and once more when they have ended.
fn supervise(threads: usize, worker: &(impl Fn() + Sync), mut tick: impl FnMut() -> Result<()>) -> Result<()> {
    thread::scope(|scope| {
        // Nothing is sent: the channel closes when the last worker ends.
        let (alive, ended) = mpsc::channel::<()>();
        for alive in std::iter::repeat_n(alive, threads) {
            let work = move || {
                worker();
                drop(alive);
            };
            if thread::Builder::new().spawn_scoped(scope, work).is_err() {
                worker();
            }
        }
        while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            tick()?;
        }
        tick()
    })
}
