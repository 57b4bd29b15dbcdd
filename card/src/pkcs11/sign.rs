//! Signing, also with a key that wants the PIN each time (`CKA_ALWAYS_AUTHENTICATE`).

use super::{Session, pin_error};
use crate::Error;
use cryptoki::context::Function;
use cryptoki::error::Rv;
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::object::{KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::UserType;
use std::sync::{Mutex, PoisonError};

/// Enough for RSA with 16,384 bits.
const LONGEST_SIGNATURE: usize = 2048;

/// Held while a signature's PIN is presented, so that a wrong one is not tried by each session.
static PRESENTING: Mutex<()> = Mutex::new(());

#[derive(Clone, Copy)]
pub struct PrivateKey {
    handle: ObjectHandle,
    kind: KeyType,
    always_authenticates: bool,
}

impl Session {
    pub(super) fn use_key(&mut self, handle: ObjectHandle) -> Result<PrivateKey, Error> {
        let key = PrivateKey {
            handle,
            kind: self.key_type(handle)?,
            always_authenticates: self.always_authenticates(handle),
        };
        self.private = Some(key);
        Ok(key)
    }

    pub(super) fn sign_input(&mut self, input: &[u8]) -> Result<Vec<u8>, Error> {
        let key = match self.private {
            Some(known) => known,
            None => self.use_key(*self.find(ObjectClass::PRIVATE_KEY)?.first().ok_or(Error::NoKey)?)?,
        };
        let mechanism = match key.kind {
            KeyType::RSA => Mechanism::RsaPkcs,
            KeyType::EC => Mechanism::Ecdsa,
            _ => Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)),
        };
        if !key.always_authenticates {
            return Ok(self.session.sign(&mechanism, key.handle, input)?);
        }

        let _alone = PRESENTING.lock().unwrap_or_else(PoisonError::into_inner);
        self.session.sign_init(&mechanism, key.handle)?;
        if let Err(error) = self.session.login(UserType::ContextSpecific, self.pin.as_ref()) {
            // The PIN may have been changed. This keeps the other sessions from trying it too, and
            // makes the next login a real one.
            let _ = self.logout();
            return Err(pin_error(error));
        }
        self.finish_signature(input)
    }

    /// `C_Sign` alone. cryptoki has it only together with `C_SignInit`, and the PIN goes between the
    /// two. `C_SignUpdate` is no way out, since these mechanisms take their input in one part.
    #[expect(unsafe_code, reason = "cryptoki has no wrapper for C_Sign by itself")]
    fn finish_signature(&self, input: &[u8]) -> Result<Vec<u8>, Error> {
        let missing = || Error::Failed("its library does not offer C_Sign".into());
        let mut input = input.to_vec();
        let input_length = input.len().try_into().map_err(|_| Error::Failed("the input is too long".into()))?;
        let mut signature = vec![0; LONGEST_SIGNATURE];
        let mut length = LONGEST_SIGNATURE as cryptoki_sys::CK_ULONG;
        // SAFETY: `self.module` keeps this library loaded and initialised, so opening it again runs
        // none of its code. The function list is the library's own, and lives as long as it does.
        // Both buffers outlive the call, and are as long as is stated.
        let result = unsafe {
            let library = cryptoki_sys::Pkcs11::new(&self.module.path).map_err(|_| missing())?;
            let get_functions = library.C_GetFunctionList.as_ref().map_err(|_| missing())?;
            let mut functions = std::ptr::null_mut();
            Rv::from(get_functions(&mut functions)).into_result(Function::GetFunctionList)?;
            let sign = functions.as_ref().and_then(|functions| functions.C_Sign).ok_or_else(missing)?;
            sign(self.session.handle(), input.as_mut_ptr(), input_length, signature.as_mut_ptr(), &mut length)
        };
        Rv::from(result).into_result(Function::Sign)?;
        signature.truncate(length as usize);
        Ok(signature)
    }
}
