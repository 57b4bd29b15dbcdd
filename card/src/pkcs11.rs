//! Keys in a PKCS#11 token.

mod encoding;
mod generate;
mod module;
mod objects;
mod sign;

pub use objects::KeyFacts;

use crate::{Error, Material, SecretString, Token};
use cryptoki::error::{Error as Pkcs11Error, RvError};
use cryptoki::object::ObjectClass;
use cryptoki::session::UserType;
use cryptoki::slot::{Limit, Slot};
use module::Module;
use std::path::{Path, PathBuf};

/// Where a key is, or is to be made. It has each of `id` and `label` that is given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Address {
    /// The PKCS#11 library.
    pub module: PathBuf,
    /// The token's label.
    pub token: String,
    /// Among several tokens with that label, the one with this serial number is preferred.
    pub serial: Option<String>,
    /// The key's `CKA_ID`.
    pub id: Option<Vec<u8>>,
    /// The key's `CKA_LABEL`.
    pub label: Option<String>,
}

impl Address {
    /// A token, and no key yet.
    pub fn new(module: &Path, token: &str) -> Self {
        Self { module: module.into(), token: token.into(), serial: None, id: None, label: None }
    }
}

/// What a session is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// Signing, for which a read-only session does. Tokens allow more of those.
    Sign,
    /// Generating and destroying keys too.
    Manage,
}

/// What a token says of itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// Its label.
    pub label: String,
    /// Its serial number. Some tokens leave it empty, or all zeros.
    pub serial: String,
    /// Its maker.
    pub manufacturer: String,
    /// Its model.
    pub model: String,
    /// The version of its firmware.
    pub firmware: String,
    /// The name and version of its library.
    pub library: String,
    /// The most sessions that it takes at once, if it names a limit.
    pub most_sessions: Option<u64>,
}

/// The initialised tokens of the library at `module`.
pub fn tokens(module: &Path) -> Result<Vec<Description>, Error> {
    Ok(slots(&Module::load(module)?)?.into_iter().map(|(_, token)| token).collect())
}

/// One session with a token, for one key. Each thread opens its own.
pub struct Session {
    session: cryptoki::session::Session,
    slot: Slot,
    description: Description,
    address: Address,
    private: Option<sign::PrivateKey>,
    /// Kept for a key that wants it before each signature.
    pin: Option<SecretString>,
    template: Option<String>,
    // Last, so that the session closes before the module can be finalised.
    module: Module,
}

impl Session {
    /// Opens the token labelled `token` through the library at `module`, to manage the key whose
    /// `CKA_ID` is `id`.
    pub fn open(module: &Path, token: &str, id: &[u8]) -> Result<Self, Error> {
        Self::at(&Address { id: Some(id.to_vec()), ..Address::new(module, token) }, Purpose::Manage)
    }

    /// Opens the token of `address`.
    pub fn at(address: &Address, purpose: Purpose) -> Result<Self, Error> {
        let module = Module::load(&address.module)?;
        let labelled = slots(&module)?.into_iter().filter(|(_, token)| token.label == address.token);
        let best = labelled.min_by_key(|(_, token)| Some(&token.serial) != address.serial.as_ref());
        let Some((slot, description)) = best else {
            return Err(Error::Absent(format!(
                "the PKCS#11 token {:?} is not present: connect it, or check its library's settings, such as TPM2_PKCS11_STORE",
                address.token
            )));
        };
        let session = match purpose {
            Purpose::Sign => module.library.open_ro_session(slot)?,
            Purpose::Manage => module.library.open_rw_session(slot)?,
        };
        Ok(Self {
            session,
            slot,
            description,
            address: address.clone(),
            private: None,
            pin: None,
            template: None,
            module,
        })
    }

    /// The token that was opened.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// Ends the login of all this process's sessions with the token.
    pub fn logout(&mut self) -> Result<(), Error> {
        self.private = None;
        self.pin = None;
        match self.session.logout() {
            Ok(()) | Err(Pkcs11Error::Pkcs11(RvError::UserNotLoggedIn, _)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

fn slots(module: &Module) -> Result<Vec<(Slot, Description)>, Error> {
    let library = module.library.get_library_info()?;
    // Some pad with NUL, not with spaces.
    let text = |field: &str| field.trim_end_matches([' ', '\0']).to_string();
    let mut found = Vec::new();
    for slot in module.library.get_slots_with_token()? {
        // A faulty token must not hide the others.
        let Ok(info) = module.library.get_token_info(slot) else { continue };
        if !info.token_initialized() {
            continue;
        }
        let description = Description {
            label: text(info.label()),
            serial: text(info.serial_number()),
            manufacturer: text(info.manufacturer_id()),
            model: text(info.model()),
            firmware: info.firmware_version().to_string(),
            library: format!("{} {}", text(library.library_description()), library.library_version()),
            most_sessions: if let Limit::Max(most) = info.max_session_count() { Some(most) } else { None },
        };
        found.push((slot, description));
    }
    Ok(found)
}

impl Token for Session {
    fn material(&mut self) -> Result<Material, Error> {
        self.material_of(self.find_public()?)
    }

    fn pin_tries(&mut self) -> Result<Option<u8>, Error> {
        let info = self.module.library.get_token_info(self.slot)?;
        Ok(if info.user_pin_locked() { Some(0) } else { info.user_pin_final_try().then_some(1) })
    }

    fn login(&mut self, pin: &SecretString) -> Result<(), Error> {
        match self.session.login(UserType::User, Some(pin)) {
            // A login holds for all of a process's sessions.
            Ok(()) | Err(Pkcs11Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
            Err(error) => return Err(pin_error(error)),
        }
        self.pin = Some(pin.clone());
        Ok(())
    }

    fn counter(&mut self) -> Result<Option<u32>, Error> {
        if self.find(ObjectClass::PRIVATE_KEY)?.is_empty() { Err(Error::NoKey) } else { Ok(None) }
    }

    fn sign(&mut self, input: &[u8]) -> Result<Vec<u8>, Error> {
        self.sign_input(input)
    }

    fn serial(&self) -> Option<&str> {
        Some(&self.description.serial)
    }
}

fn pin_error(error: Pkcs11Error) -> Error {
    use RvError::{ArgumentsBad, PinIncorrect, PinInvalid, PinLenRange, PinLocked};
    match error {
        // A YubiHSM calls a PIN of the wrong form a bad argument.
        Pkcs11Error::Pkcs11(PinIncorrect | PinInvalid | PinLenRange | ArgumentsBad, _) => Error::WrongPin,
        Pkcs11Error::Pkcs11(PinLocked, _) => Error::Blocked,
        other => other.into(),
    }
}

impl From<Pkcs11Error> for Error {
    fn from(error: Pkcs11Error) -> Self {
        match error {
            Pkcs11Error::Pkcs11(RvError::SessionCount, _) => Self::NoSession,
            Pkcs11Error::Pkcs11(code, function) => Self::Failed(format!("PKCS#11 error {code:?} in {function:?}")),
            other => Self::Failed(other.to_string()),
        }
    }
}
