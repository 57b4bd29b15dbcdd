//! What the tests and the benchmarks share: the real binary, and the real parts around it.

#![allow(clippy::print_stderr, reason = "a test that fails shows its server's log")]

mod cards;
mod load;
mod mock;
mod postgres;
mod server;
mod site;
mod tpm;
mod witness;

pub use cards::Cards;
pub use load::{Acknowledged, Load};
pub use mock::{Asked, mock};
pub use postgres::Postgres;
pub use server::{Http, Rejected, Reply, Server};
pub use site::{Outcome, Site};
pub use tpm::Tpm;
pub use witness::{Cosigner, Witness};

use std::path::{Path, PathBuf};
use std::process::Child;
use std::time::{Duration, Instant};

/// A binary of this workspace, from the same build as the running test.
pub fn binary(name: &str) -> PathBuf {
    let own = std::env::current_exe().unwrap();
    let found = own.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is not built: run `make test`"))
}

/// One of the shared libraries in `libraries/`.
pub fn library(name: &str) -> PathBuf {
    binary(&format!("examples/lib{name}.so"))
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// Waits for something that must happen. The bound only ends a test that has failed.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let give_up = Instant::now() + Duration::from_secs(90);
    while !holds() {
        assert!(Instant::now() < give_up, "it never came to this: {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// A loopback port that is free, from below the range that the system hands out by itself.
pub fn free_port() -> u16 {
    std::iter::repeat_with(|| fastrand::u16(10_000..30_000))
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub fn sha256(data: impl AsRef<[u8]>) -> String {
    tsa_core::digest::Digest::of(data.as_ref()).to_string()
}

/// A child that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
