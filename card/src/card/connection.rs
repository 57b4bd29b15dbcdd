//! Finding a card among the readers, and holding it.

use super::{Card, Make, Slot};
use crate::Error;
use card_backend_pcsc::PcscBackend;
use openpgp_card::ocard::OpenPGP;
use std::ffi::CStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The readers that this process holds, so that it does not blame another program for them.
static HELD: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn held() -> MutexGuard<'static, Vec<String>> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An exclusive connection to one card. Dropping it makes the card forget its PINs.
pub struct Connection {
    /// None only while it is dropped.
    card: Option<OpenPGP>,
    make: Make,
    ident: String,
    reader: String,
}

impl Connection {
    /// Every card in a reader, or the reason why it cannot be had.
    pub fn all() -> Result<impl Iterator<Item = Result<Self, Error>>, Error> {
        let unreachable = |error| match error {
            pcsc::Error::SecurityViolation => refused_by_polkit(),
            _ => Error::Absent(format!(
                "cannot reach pcscd, the smartcard service ({error}): start it with `systemctl start pcscd.socket`"
            )),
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
        let card = self.card.as_mut().ok_or_else(|| Error::Absent("the card is closed".into()))?;
        Ok(Card { card: card.transaction()?, slot, make: self.make, pin: None })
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
            Err(pcsc::Error::SecurityViolation) => return Err(refused_by_polkit()),
            Err(error) => return Err(Error::Absent(format!("the card in {reader:?} does not answer: {error}"))),
        };
        let backend = PcscBackend::from_pcsc_card(name, mode, card).map_err(openpgp_card::Error::from)?;
        let mut card = match OpenPGP::new(backend) {
            // Not an OpenPGP card.
            Err(openpgp_card::Error::CardStatus(_)) => return Ok(None),
            other => other?,
        };
        let identifier = card.transaction()?.application_identifier()?;
        held().push(reader.clone());
        Ok(Some(Self { card: Some(card), make: Make::of(&identifier), ident: identifier.ident(), reader }))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(card) = self.card.take()
            && self.make == Make::Gnuk
        {
            log_out(card);
        }
        held().retain(|reader| *reader != self.reader);
    }
}

/// Closing a connection resets the card, but a Gnuk stays logged in over that. This is VERIFY with
/// P1 = FF (OpenPGP card 3.4, section 7.2.2), for each of its three logins.
fn log_out(card: OpenPGP) {
    let mut backend = card.into_card();
    let Ok(mut transaction) = backend.transaction(None) else { return };
    for login in [0x81, 0x82, 0x83] {
        // A card that does not answer has gone, and is without power.
        if transaction.transmit(&[0x00, 0x20, 0xff, login], 256).is_err() {
            return;
        }
    }
}

/// Since version 2.0.1, pcscd lets in only those who sit at the machine, unless a rule says otherwise.
fn refused_by_polkit() -> Error {
    Error::Absent(
        "pcscd runs, but polkit does not let this user reach it, as is usual for a remote login or a service: allow the actions org.debian.pcsc-lite.access_pcsc and org.debian.pcsc-lite.access_card in a file in /etc/polkit-1/rules.d, as pgp-notary.rules does".into(),
    )
}
