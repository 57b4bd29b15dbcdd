//! Finding a card among the readers, and holding it.

use super::{Card, Slot};
use crate::Error;
use card_backend_pcsc::PcscBackend;
use openpgp_card::state::Open;
use std::ffi::CStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The readers that this process holds, so that it does not blame another program for them.
static HELD: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn held() -> MutexGuard<'static, Vec<String>> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An exclusive connection to one card. Dropping it resets the card, which forgets the PIN.
pub struct Connection {
    card: openpgp_card::Card<Open>,
    ident: String,
    reader: String,
}

impl Connection {
    /// Every card in a reader, or the reason why it cannot be had.
    pub fn all() -> Result<impl Iterator<Item = Result<Self, Error>>, Error> {
        let unreachable = |error| {
            Error::Absent(format!(
                "cannot reach pcscd, the smartcard service ({error}): start it with `systemctl start pcscd.socket`"
            ))
        };
        let context = pcsc::Context::establish(pcsc::Scope::System).map_err(unreachable)?;
        let readers = match context.list_readers_owned() {
            Ok(readers) if !readers.is_empty() => readers,
            Ok(_) | Err(pcsc::Error::NoReadersAvailable) => {
                return Err(Error::Absent("no card reader is connected".into()));
            }
            Err(error) => return Err(unreachable(error)),
        };
        Ok(readers.into_iter().filter_map(move |reader| Self::connect(&context, &reader).transpose()))
    }

    /// The card called `ident`, such as `0006:12345678`; with none, the only card there is.
    pub fn open(ident: Option<&str>) -> Result<Self, Error> {
        let (mut others, mut trouble) = (Vec::new(), None);
        for found in Self::all()? {
            match found {
                Ok(card) if ident.is_some_and(|ident| ident.eq_ignore_ascii_case(&card.ident)) => return Ok(card),
                Ok(card) => others.push(card),
                Err(error) => trouble = Some(error),
            }
        }
        let names = others.iter().map(|card| card.ident.as_str()).collect::<Vec<_>>().join(", ");
        match (ident, others.len(), trouble) {
            (None, 1, _) => Ok(others.remove(0)),
            (None, 2.., _) => Err(Error::Absent(format!("there are several cards: name one of {names}"))),
            (.., Some(trouble)) => Err(trouble),
            (Some(ident), 1.., _) => {
                Err(Error::Absent(format!("the card {ident} is not present; a different card is ({names})")))
            }
            (Some(ident), ..) => Err(Error::Absent(format!("the card {ident} is not present: insert it"))),
            (None, ..) => Err(Error::Absent("no OpenPGP card is present: insert one".into())),
        }
    }

    /// The manufacturer and serial number.
    pub fn ident(&self) -> &str {
        &self.ident
    }

    /// The reader's name.
    pub fn reader(&self) -> &str {
        &self.reader
    }

    /// The key in `slot`.
    pub fn key(&mut self, slot: Slot) -> Result<Card<'_>, Error> {
        Ok(Card { card: self.card.transaction()?, slot, pin: None })
    }

    fn connect(context: &pcsc::Context, name: &CStr) -> Result<Option<Self>, Error> {
        let reader = name.to_string_lossy().into_owned();
        if held().contains(&reader) {
            return Ok(None);
        }
        let mode = pcsc::ShareMode::Exclusive;
        let card = match context.connect(name, mode, pcsc::Protocols::ANY) {
            Ok(card) => card,
            Err(pcsc::Error::NoSmartcard | pcsc::Error::RemovedCard) => return Ok(None),
            Err(pcsc::Error::SharingViolation) => return Err(Error::InUse(reader)),
            Err(error) => return Err(Error::Absent(format!("the card in {reader:?} does not answer: {error}"))),
        };
        let backend = PcscBackend::from_pcsc_card(name, mode, card).map_err(openpgp_card::Error::from)?;
        let mut card = match openpgp_card::Card::<Open>::new(backend) {
            // Not an OpenPGP card.
            Err(openpgp_card::Error::CardStatus(_)) => return Ok(None),
            other => other?,
        };
        let ident = card.transaction()?.application_identifier()?.ident();
        held().push(reader.clone());
        Ok(Some(Self { card, ident, reader }))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        held().retain(|reader| *reader != self.reader);
    }
}
