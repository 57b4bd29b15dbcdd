//! The threads on which slow software keys sign, so that the HTTP workers stay free to answer.

use super::Refusal;
use parking_lot::Mutex;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// Signatures that are admitted for each thread. They keep it busy while others wait for the log.
const ADMITTED_A_THREAD: u32 = 16;

/// While work waits, a thread hands over this many results at once. Their requests, and those that
/// get their places, then share a commit, where one each would cost a tenth of the processor's time.
const RESULTS_AT_ONCE: usize = 8;

type Work = Box<dyn FnOnce() -> HandOver + Send>;
type HandOver = Box<dyn FnOnce()>;

pub struct Signers {
    work: mpsc::Sender<Work>,
    places: Arc<Semaphore>,
    most: u32,
    deadline: Duration,
}

/// A promise that some signatures will be made soon. Get it before anything is logged.
pub struct Admission<'a> {
    signers: &'a Signers,
    places: OwnedSemaphorePermit,
}

impl Signers {
    /// One thread for each core. They end when this is dropped.
    pub fn start(deadline: Duration) -> std::io::Result<Self> {
        let threads = thread::available_parallelism().map_or(1, usize::from) as u32;
        let (work, waiting) = mpsc::channel();
        let waiting = Arc::new(Mutex::new(waiting));
        for _ in 0..threads {
            let waiting = waiting.clone();
            thread::Builder::new().name("signer".into()).spawn(move || serve(&waiting))?;
        }
        let most = threads * ADMITTED_A_THREAD;
        Ok(Self { work, places: Arc::new(Semaphore::new(most as usize)), most, deadline })
    }

    /// Waits, in the order of arrival, until there is room for this many signatures.
    pub async fn admit(&self, signatures: usize) -> Result<Admission<'_>, Refusal> {
        let wanted = signatures.min(self.most as usize) as u32;
        match tokio::time::timeout(self.deadline, self.places.clone().acquire_many_owned(wanted)).await {
            Ok(Ok(places)) => Ok(Admission { signers: self, places }),
            Ok(Err(_)) => Err(Refusal::STOPPING),
            Err(_) => Err(Refusal::SignersBusy(self.deadline)),
        }
    }
}

impl Admission<'_> {
    pub async fn run<T: Send + 'static>(
        self,
        sign: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let Self { signers, places } = self;
        let (reply, outcome) = oneshot::channel();
        let work = move || -> HandOver {
            let result = (!reply.is_closed()).then(sign);
            Box::new(move || {
                // They are held until now, even if the client has gone.
                drop(places);
                if let Some(result) = result {
                    let _ = reply.send(result);
                }
            })
        };
        signers.work.send(Box::new(work)).map_err(|_| Refusal::STOPPING)?;
        outcome.await.unwrap_or(Err(Refusal::STOPPING))
    }
}

fn serve(waiting: &Mutex<mpsc::Receiver<Work>>) {
    loop {
        let Ok(first) = waiting.lock().recv() else { return };
        let mut done = vec![first()];
        while done.len() < RESULTS_AT_ONCE
            && let Some(next) = at_hand(waiting)
        {
            done.push(next());
        }
        for hand_over in done {
            hand_over();
        }
    }
}

/// It never waits. An idle thread holds the lock, and then there is no work.
fn at_hand(waiting: &Mutex<mpsc::Receiver<Work>>) -> Option<Work> {
    waiting.try_lock()?.try_recv().ok()
}
