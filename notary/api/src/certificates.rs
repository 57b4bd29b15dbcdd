//! One keyring from the files of certificates that a person names, and the logs that its keys name.

use tsa_core::certificate::{Error, Key, Keyring};
use tsa_core::input::Limits;
use tsa_core::log::LogKey;

/// The certificates of several files, and what had to be left out.
pub struct Certificates {
    pub keyring: Keyring,
    pub left_out: Vec<LeftOut>,
}

/// A key of an unsupported version.
pub struct LeftOut {
    pub file: String,
    pub cause: Error,
    /// Whether its file holds no other certificate.
    pub leaves_nothing: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("{file}: {cause}")]
pub struct Unreadable {
    pub file: String,
    pub cause: Error,
}

#[derive(Debug, thiserror::Error)]
#[error("{file} holds no usable certificate: {cause}")]
pub struct Unusable {
    file: String,
    cause: String,
}

impl Certificates {
    /// Reads files, each with its name. Their order does not matter.
    pub fn read(files: &[(String, impl AsRef<[u8]>)]) -> Result<Self, Unreadable> {
        Self::read_within(files, &Limits::default())
    }

    /// See [`Keyring::add_within`].
    pub fn read_within(files: &[(String, impl AsRef<[u8]>)], limits: &Limits) -> Result<Self, Unreadable> {
        let mut all = Self { keyring: Keyring::default(), left_out: Vec::new() };
        let mut early = Vec::new();
        for (file, bytes) in files {
            match all.add(file, bytes.as_ref(), limits) {
                Err(Unreadable { cause: Error::StrayRevocation, .. }) => early.push((file, bytes)),
                outcome => outcome?,
            }
        }
        // A revocation that fits no certificate even now is a mistake.
        for (file, bytes) in early {
            all.add(file, bytes.as_ref(), limits)?;
        }
        Ok(all)
    }

    /// A file that names nobody, if there is one. For authors that is an error, since the author
    /// would otherwise not be asked for.
    pub fn unusable_file(&self) -> Option<Unusable> {
        let LeftOut { file, cause, .. } = self.left_out.iter().find(|key| key.leaves_nothing)?;
        Some(Unusable { file: file.clone(), cause: cause.to_string() })
    }

    fn add(&mut self, file: &str, bytes: &[u8], limits: &Limits) -> Result<(), Unreadable> {
        match self.keyring.add_within(bytes, limits) {
            Ok(()) => {}
            Err(cause @ Error::Unsupported(_)) => {
                let mut alone = Keyring::default();
                let leaves_nothing = alone.add_within(bytes, limits).is_err() && alone.is_empty();
                self.left_out.push(LeftOut { file: file.into(), cause, leaves_nothing });
            }
            Err(cause) => return Err(Unreadable { file: file.into(), cause }),
        }
        Ok(())
    }
}

/// The origins that these keys name, in the order in which they began: subkeys stand as they were added.
pub fn origins<'a>(keys: impl Iterator<Item = Key<'a>>) -> Vec<String> {
    let mut origins = Vec::<String>::new();
    for log_key in keys.filter_map(LogKey::of) {
        if !origins.iter().any(|known| known == log_key.origin()) {
            origins.push(log_key.origin().into());
        }
    }
    origins
}
