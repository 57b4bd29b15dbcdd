//! A private pcscd with virtual cards, from `with-card`.

use crate::{binary, repository};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

pub struct Cards {
    /// `with-card cat`, which ends when its input does.
    stack: Child,
    folder: PathBuf,
}

impl Cards {
    pub fn new(count: usize) -> Self {
        let mut command = Command::new(repository("tests/with-card"));
        command
            .args(["sh", "-c", "echo $VIRTUAL_CARDS; exec cat"])
            .env("CARDS", count.to_string())
            .env("VIRTUAL_CARD", binary("virtual-card"));
        let mut stack = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let folder = BufReader::new(stack.stdout.take().unwrap())
            .lines()
            .next()
            .expect("the virtual card did not start")
            .unwrap();
        Self { stack, folder: folder.into() }
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.join("run/pcscd.comm")
    }

    pub fn ident(&self, card: usize) -> String {
        let maker = match self.get(&format!("{card}/make")).as_str() {
            "gnuk" => "FFFE",
            "yubikey-4" => "0006",
            _ => "0000",
        };
        format!("{maker}:{:08X}", card + 1)
    }

    /// One card, which imitates this make.
    pub fn imitating(make: &str) -> Self {
        let cards = Self::new(1);
        cards.set("0/make", make);
        cards
    }

    pub fn get(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.join(file)).unwrap_or_default()
    }

    /// Writes one of the files that steer the stack, such as `0/pulled`.
    pub fn set(&self, file: &str, text: &str) {
        std::fs::write(self.folder.join(file), text).unwrap();
    }

    pub fn clear(&self, file: &str) {
        std::fs::remove_file(self.folder.join(file)).unwrap();
    }

    /// How many PINs the card was sent.
    pub fn pins(&self, card: usize) -> usize {
        self.get(&format!("{card}/pins")).lines().count()
    }
}

impl Drop for Cards {
    fn drop(&mut self) {
        let _ = self.stack.wait();
    }
}
