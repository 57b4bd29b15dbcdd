//! A PKCS#11 library, shared by the sessions of a process.

use crate::Error;
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

/// The initialised libraries, each with the number of its users.
static MODULES: Mutex<Vec<(PathBuf, Pkcs11, usize)>> = Mutex::new(Vec::new());

/// A library is initialised once for a process. It is finalised when its last session ends,
/// because some see a token that has come back only after starting afresh.
pub struct Module {
    pub path: PathBuf,
    pub library: Pkcs11,
}

impl Module {
    pub fn load(path: &Path) -> Result<Self, Error> {
        // Two names of one file are one library. A bare name is left to the loader's search.
        let path = &if path.is_absolute() { path.canonicalize().unwrap_or(path.into()) } else { path.into() };
        let mut modules = MODULES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, library, users)) = modules.iter_mut().find(|(other, ..)| other == path) {
            *users += 1;
            return Ok(Self { path: path.into(), library: library.clone() });
        }
        let library = Pkcs11::new(path)
            .map_err(|error| Error::Absent(format!("cannot load the PKCS#11 module {}: {error}", path.display())))?;
        library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)).map_err(|error| {
            Error::Failed(format!(
                "its library does not start ({error}): check the library's own settings, such as the file that SOFTHSM2_CONF or YUBIHSM_PKCS11_CONF names"
            ))
        })?;
        modules.push((path.into(), library.clone(), 1));
        Ok(Self { path: path.into(), library })
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        let mut modules = MODULES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(at) = modules.iter().position(|(path, ..)| *path == self.path) {
            modules[at].2 -= 1;
            if modules[at].2 == 0 {
                // A library that cannot finalise will fail to initialise, which is reported.
                let _ = modules.swap_remove(at).1.finalize();
            }
        }
    }
}
