//! Presenting a PIN so that a wrong one can never block the device.

use crate::random;
use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::pbkdf2;
use parking_lot::Mutex;
use pgp_notary_card::{Error, ExposeSecret, SecretString, Token};
use pgp_notary_files as files;
use pgp_notary_files::secret;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

pub const FACTORY_PIN: &str = "123456";
pub const FACTORY_ADMIN_PIN: &str = "12345678";

/// As the second line of a file, it says that the PIN's white space is meant.
const EXACT: &str = "exact";

#[derive(Clone)]
pub enum Source {
    /// Read afresh for each attempt, so that mending it needs no restart.
    File(PathBuf),
    Typed(SecretString),
}

pub struct Guard {
    source: Source,
    /// The file that holds the [`Attempt`].
    record: PathBuf,
    /// The last comparison that matched, which saves hashing it again. The lock also keeps an
    /// HSM's sessions from trying at once.
    matched: Mutex<Option<Matched>>,
}

struct Matched {
    salt: String,
    pin: SecretString,
}

/// Which of a device's PINs.
#[derive(Clone, Copy, Debug)]
pub enum Which {
    User,
    Admin,
}

impl fmt::Display for Which {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::User => "PIN",
            Self::Admin => "admin PIN",
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum NoSpareTry {
    #[error("the {0} is blocked: reset it with `gpg --card-edit` or the vendor's tool")]
    Blocked(Which),
    #[error(
        "the {0} has one try left, and the last try is never spent here: enter it once with `gpg --card-edit` or the vendor's tool"
    )]
    LastTry(Which),
}

/// An attempt that is not known to have succeeded. It is written before the PIN is sent.
#[derive(Deserialize, Serialize)]
struct Attempt {
    salt: String,
    hash: String,
    /// The tries that were left before it; none once it is known to have failed.
    tries: Option<u8>,
}

impl Guard {
    pub fn new(source: Source, record: PathBuf) -> Self {
        Self { source, record, matched: Mutex::default() }
    }

    pub fn login(&self, token: &mut dyn Token) -> Result<()> {
        let mut matched = self.matched.lock();
        let pin = match &self.source {
            Source::File(path) => from_file(path)?,
            Source::Typed(pin) => pin.clone(),
        };
        let tries = token.pin_tries()?;
        let rejected = || {
            format!(
                "the device rejected the PIN, which will not be tried again until it changes: correct it, or if it has become right, remove {}",
                self.record.display()
            )
        };
        if self.record.exists() {
            let last: Attempt = serde_json::from_slice(&files::read(&self.record)?).with_context(rejected)?;
            let known = matched
                .as_ref()
                .is_some_and(|matched| matched.salt == last.salt && matched.pin.expose_secret() == pin.expose_secret());
            // An attempt that was cut short and cost no try was no rejection.
            let harmless = last.tries.is_some() && tries >= last.tries;
            if !harmless && (known || hash(&pin, &last.salt) == last.hash) {
                *matched = Some(Matched { salt: last.salt, pin });
                bail!(rejected());
            }
        }
        ensure_spare_try(tries, Which::User)?;

        let salt = random::token()?;
        let mut attempt = Attempt { hash: hash(&pin, &salt), salt, tries };
        files::replace(&self.record, files::SECRET, serde_json::to_vec(&attempt)?)?;
        match token.login(&pin) {
            Ok(()) => {
                if let Some(warning) = factory_warning(&pin, Which::User) {
                    tracing::warn!("{warning}");
                }
                Ok(std::fs::remove_file(&self.record)?)
            }
            Err(Error::WrongPin) => {
                attempt.tries = None;
                files::replace(&self.record, files::SECRET, serde_json::to_vec(&attempt)?)?;
                bail!(rejected())
            }
            Err(other) => {
                // A device that does not count its tries has only this error to go by. A locked TPM
                // refuses the right PIN too.
                if tries.is_none() {
                    std::fs::remove_file(&self.record)?;
                }
                Err(other.into())
            }
        }
    }
}

/// The PIN in a file. White space at either end is nearly always a slip, which would cost a try.
pub fn from_file(path: &Path) -> Result<SecretString> {
    let pin = secret::from_file(path)?;
    let is_blank =
        |c: char| c.is_whitespace() || c.is_control() || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}');
    let place = match pin.expose_secret() {
        text if text.starts_with(is_blank) => "begins",
        text if text.ends_with(is_blank) => "ends",
        _ => return Ok(pin),
    };
    let bytes = Zeroizing::new(files::read(path)?);
    let text = Zeroizing::new(tsa_core::input::decode_text(&bytes).into_owned());
    ensure!(
        text.lines().nth(1) == Some(EXACT),
        "the PIN in {} {place} with white space, and was not tried: remove that or, if it belongs to the PIN, add the second line `{EXACT}`",
        path.display()
    );
    Ok(pin)
}

/// The last try is left to a person.
pub fn ensure_spare_try(tries: Option<u8>, which: Which) -> Result<(), NoSpareTry> {
    match tries {
        Some(0) => Err(NoSpareTry::Blocked(which)),
        Some(1) => Err(NoSpareTry::LastTry(which)),
        _ => Ok(()),
    }
}

pub fn factory_warning(pin: &SecretString, which: Which) -> Option<String> {
    let is_default = matches!(pin.expose_secret(), FACTORY_PIN | FACTORY_ADMIN_PIN);
    is_default
        .then(|| format!("the {which} is the factory default, which everyone knows: change it with `gpg --change-pin` or the vendor's tool"))
}

/// A rejected PIN can be one slip away from the right one, so it is stretched.
fn hash(pin: &SecretString, salt: &str) -> String {
    const ROUNDS: NonZero<u32> = NonZero::new(200_000).expect("it is not zero");
    let mut hash = [0; 32];
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), pin.expose_secret().as_bytes(), &mut hash);
    hex::encode(hash)
}
