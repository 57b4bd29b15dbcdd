//! Other makes' ways, laid over opcard.

use crate::firmware::{Card, execute};
use iso7816::Status;

type Reply = Result<Vec<u8>, Status>;

const VERIFY: u8 = 0x20;
const CHANGE_PIN: u8 = 0x24;
const RESET_PIN: u8 = 0x2c;
const KEY_PAIR: u8 = 0x47;
const GET: u8 = 0xca;
const PUT: u8 = 0xda;

const ALGORITHM: u8 = 0xc1;
const PIN_STATUS: u8 = 0xc4;
const KDF: u8 = 0xf9;
const ALGORITHM_LIST: u8 = 0xfa;

const GNUK_ALGORITHMS: [&[u8]; 4] = [
    b"\x01\x08\x00\x00\x20\x00",
    b"\x01\x10\x00\x00\x20\x00",
    b"\x13\x2a\x86\x48\xce\x3d\x03\x01\x07",
    b"\x16\x2b\x06\x01\x04\x01\xda\x47\x0f\x01",
];

/// A YubiKey before 5.2: version 2.1, RSA alone, and no list of algorithms.
pub fn yubikey_4(card: &mut Card<'_>, header: &[u8], data: &[u8]) -> Reply {
    match header[1..] {
        [GET, 0, ALGORITHM_LIST | KDF] => Err(Status::KeyReferenceNotFound),
        [PUT, 0, ALGORITHM] if data.first() != Some(&1) => Err(Status::IncorrectDataParameter),
        _ => Ok(rename(execute(card, header, data)?, [0x02, 0x01, 0x00, 0x06])),
    }
}

/// Gnuk 1.2.19, but for its mode without an admin PIN.
#[derive(Default)]
pub struct Gnuk {
    /// The admin PIN as it was last sent.
    admin_pin: Vec<u8>,
    kdf: Vec<u8>,
}

impl Gnuk {
    pub fn execute(&mut self, card: &mut Card<'_>, header: &[u8], data: &[u8]) -> Reply {
        let had_key = !is_blank(card);
        let mut data = data;
        match header[1..] {
            [GET, 0, ALGORITHM_LIST] => {
                return Ok(GNUK_ALGORITHMS.map(|one| [&[ALGORITHM, one.len() as u8], one].concat()).concat());
            }
            [GET, 0, KDF] if self.kdf.is_empty() => return Err(Status::KeyReferenceNotFound),
            [GET, 0, KDF] => return Ok(self.kdf.clone()),
            [PUT, 0, KDF] if !had_key => return self.set_kdf(card, data),
            [PUT, 0, ALGORITHM] if !GNUK_ALGORITHMS.contains(&data) => return Err(Status::UnspecifiedCheckingError),
            // Being told what it has already turns the setting round.
            [PUT, 0, PIN_STATUS] if execute(card, &[0, GET, 0, PIN_STATUS], &[])?[0] == 0 => data = &[1],
            [CHANGE_PIN | RESET_PIN, _, 0x81] if !had_key => return Err(Status::ConditionsOfUseNotSatisfied),
            [RESET_PIN, _, 0x81] if data.len() < 14 => return Err(Status::ConditionsOfUseNotSatisfied),
            [VERIFY, 0, 0x83] if !data.is_empty() => self.admin_pin = data.to_vec(),
            _ => {}
        }
        let reply = execute(card, header, data)?;
        if header[1..3] == [KEY_PAIR, 0x80] || (had_key && is_blank(card)) {
            self.reset_pin(card)?;
        }
        Ok(rename(reply, [0x02, 0x00, 0xff, 0xfe]))
    }

    /// The object ends with the hashes of the two factory PINs, which become the PINs.
    fn set_kdf(&mut self, card: &mut Card<'_>, object: &[u8]) -> Reply {
        self.kdf = object.to_vec();
        self.reset_pin(card)?;
        execute(card, &[0, CHANGE_PIN, 0, 0x83], &[&self.admin_pin, &object[object.len() - 32..]].concat())
    }

    fn reset_pin(&self, card: &mut Card<'_>) -> Reply {
        let factory = if self.kdf.is_empty() { b"123456" } else { &self.kdf[self.kdf.len() - 66..][..32] };
        execute(card, &[0, RESET_PIN, 2, 0x81], factory)
    }
}

fn is_blank(card: &mut Card<'_>) -> bool {
    [0xb6, 0xb8, 0xa4].iter().all(|slot| execute(card, &[0, KEY_PAIR, 0x81, 0], &[*slot, 0]).is_err())
}

/// Sets the version and the manufacturer in any application identifier.
fn rename(mut reply: Vec<u8>, to: [u8; 4]) -> Vec<u8> {
    if let Some(at) = reply.windows(10).position(|window| window.starts_with(b"\xd2\x76\x00\x01\x24\x01")) {
        reply[at + 6..at + 10].copy_from_slice(&to);
    }
    reply
}
