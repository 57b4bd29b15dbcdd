//! A virtual OpenPGP card in a vpcd reader: `virtual-card FOLDER PORT SERIAL`.
//!
//! Files in the folder steer it while it runs:
//!
//! | File | Effect |
//! |---|---|
//! | `pulled` | the card is out of its reader |
//! | `hang` | it does not answer |
//! | `delay` | each signature takes this many milliseconds more |
//! | `corrupt` | its signatures are wrong |
//! | `counter-offset` | is added to the signature counter, which wraps, or with `saturate` sticks |
//! | `make` | it imitates `gnuk` or `yubikey-4`: see `makes.rs` |
//! | `no-memory` | it fails to generate a key |
//! | `steps` | it counts down with each PIN, change and signature; at 0 the card hangs before it replies |
//!
//! It adds a line to `pins` for each PIN that it is sent.

#![allow(clippy::print_stderr, clippy::exit, reason = "wrong usage ends the program with a message")]

mod firmware;
mod makes;

use iso7816::command::CommandView;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::Duration;

const ATR: [u8; 5] = [0x3b, 0x80, 0x80, 0x01, 0x01];
/// pcscd looks every 400 ms, and never powers up a card that came back before it saw it go.
const LEAST_ABSENCE: Duration = Duration::from_millis(1500);
const POLL: Duration = Duration::from_millis(20);

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, port, serial] = &arguments[..] else {
        eprintln!("usage: virtual-card FOLDER PORT SERIAL");
        std::process::exit(2);
    };
    firmware::with_card(serial.parse().expect("SERIAL is a number"), |card| {
        let mut slot =
            Slot { card, folder: folder.into(), chained: Vec::new(), unsent: Vec::new(), gnuk: Default::default() };
        loop {
            if !slot.has("pulled")
                && let Ok(reader) = TcpStream::connect(format!("127.0.0.1:{port}"))
            {
                // It ends when the card is pulled or pcscd stops.
                let _ = slot.serve(reader);
                slot.card.reset();
            }
            sleep(POLL);
        }
    });
}

struct Slot<'a> {
    card: firmware::Card<'a>,
    folder: PathBuf,
    chained: Vec<u8>,
    unsent: Vec<u8>,
    gnuk: makes::Gnuk,
}

impl Slot<'_> {
    /// A vpcd frame is a two-octet length and a body. A body of one octet is a control.
    fn serve(&mut self, mut reader: TcpStream) -> io::Result<()> {
        reader.set_nodelay(true)?;
        loop {
            let mut length = [0; 2];
            reader.read_exact(&mut length)?;
            // vpcd sends the body only when the length is acknowledged.
            rustix::net::sockopt::set_tcp_quickack(&reader, true)?;
            let mut frame = vec![0; u16::from_be_bytes(length).into()];
            reader.read_exact(&mut frame)?;
            while self.has("hang") {
                sleep(POLL);
            }
            if self.has("pulled") {
                drop(reader);
                sleep(LEAST_ABSENCE);
                return Ok(());
            }
            let reply = match frame[..] {
                [4] => ATR.to_vec(),
                // A reset, over which a Gnuk stays logged in.
                [2] if self.make() == "gnuk" => continue,
                [_] => {
                    self.card.reset();
                    continue;
                }
                _ => self.command(&frame),
            };
            reader.write_all(&[&(reply.len() as u16).to_be_bytes()[..], &reply].concat())?;
        }
    }

    /// Does command chaining and GET RESPONSE, which opcard leaves to its host.
    fn command(&mut self, apdu: &[u8]) -> Vec<u8> {
        let Ok(command) = CommandView::try_from(apdu) else {
            return vec![0x67, 0x00];
        };
        if apdu[1] != 0xc0 {
            self.chained.extend_from_slice(command.data());
            if apdu[0] & 0x10 != 0 {
                return vec![0x90, 0x00];
            }
            let data = std::mem::take(&mut self.chained);
            let outcome = self.execute(&apdu[..4], &data);
            self.count_step(&apdu[..4]);
            match outcome {
                Ok(reply) => self.unsent = reply,
                Err(status) => return u16::from(status).to_be_bytes().to_vec(),
            }
        }
        let count = self.unsent.len().min(command.expected().max(256));
        let mut reply: Vec<u8> = self.unsent.drain(..count).collect();
        reply.extend(if self.unsent.is_empty() {
            [0x90, 0x00]
        } else {
            [0x61, u8::try_from(self.unsent.len()).unwrap_or(0)]
        });
        reply
    }

    fn execute(&mut self, header: &[u8], data: &[u8]) -> Result<Vec<u8>, iso7816::Status> {
        if header[1] == 0x20 && !data.is_empty() {
            let log = std::fs::File::options().create(true).append(true).open(self.folder.join("pins"));
            log.and_then(|mut log| writeln!(log, "{:02x}", header[3])).expect("the folder is writable");
        }
        if header[1..3] == [0x47, 0x80] && self.has("no-memory") {
            return Err(iso7816::Status::MemoryFailure);
        }
        let mut reply = match self.make().as_str() {
            "gnuk" => self.gnuk.execute(&mut self.card, header, data),
            "yubikey-4" => makes::yubikey_4(&mut self.card, header, data),
            _ => firmware::execute(&mut self.card, header, data),
        }?;

        match (&header[1..], reply.last_chunk_mut::<3>()) {
            ([0x2a, 0x9e, 0x9a], Some(last)) => {
                last[1] ^= u8::from(self.has("corrupt"));
                sleep(Duration::from_millis(self.number("delay").into()));
            }
            ([0xca, 0x00, 0x7a], Some(counter)) => {
                let shown = u32::from_be_bytes([0, counter[0], counter[1], counter[2]]) + self.number("counter-offset");
                let shown = if self.has("saturate") { shown.min(0xff_ffff) } else { shown };
                counter.copy_from_slice(&shown.to_be_bytes()[1..]);
            }
            _ => {}
        }
        Ok(reply)
    }

    fn count_step(&self, header: &[u8]) {
        let only_reads = matches!(header[1..3], [0xa4 | 0xca, _] | [0x47, 0x81]);
        if only_reads || !self.has("steps") {
            return;
        }
        let left = self.number("steps").saturating_sub(1);
        std::fs::write(self.folder.join("steps"), left.to_string()).expect("the folder is writable");
        while left == 0 && self.has("steps") {
            sleep(POLL);
        }
    }

    fn make(&self) -> String {
        std::fs::read_to_string(self.folder.join("make")).unwrap_or_default().trim().into()
    }

    fn has(&self, file: &str) -> bool {
        self.folder.join(file).exists()
    }

    fn number(&self, file: &str) -> u32 {
        std::fs::read_to_string(self.folder.join(file)).ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }
}
