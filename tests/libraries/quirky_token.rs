//! A PKCS#11 library in front of SoftHSM, with other tokens' ways. Files in the folder `$QUIRKS`
//! switch them on:
//!
//! | File | Effect | As in |
//! |---|---|---|
//! | `hidden` | it finds no object before login | YubiHSM 2 |
//! | `edwards-by-name` | it knows Ed25519 only as `edwards25519` | YubiHSM 2 |
//! | `one-object` | a public key goes with its private one | YubiHSM 2 |
//! | `public-is-private` | a public key's template must give `CKA_PRIVATE` this value, 0 or 1 | nShield, CloudHSM |
//! | `no-generation` | it generates no keys | Cloud KMS, NetHSM |
//! | `no-edwards` | it offers Ed25519, and fails to generate it | |
//! | `no-signing` | no key may sign | |
//! | `extractable` | it makes every key extractable | |
//! | `always-authenticate` | every key wants the PIN for each signature | |
//! | `bare-point` | points have no DER around them | |
//! | `sessions` | a process gets this many sessions | |
//! | `new-pin` | its PIN has been changed | |
//! | `serial` | its serial number | |
//! | `busy` | destroying fails once, and the file goes | tpm2-pkcs11, while another process reads its store |
//! | `steps` | it counts down with each login, change and signature; at 0 the process is killed | |
//!
//! It adds a line to `logins` for each PIN that it is sent.

#![expect(unsafe_code, reason = "it is a C library, and calls one")]
#![allow(clippy::undocumented_unsafe_blocks, reason = "each pointer is valid by the contract of PKCS#11")]

use cryptoki_sys::*;
use std::io::Write;
use std::path::PathBuf;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};

static REAL: OnceLock<CK_FUNCTION_LIST> = OnceLock::new();
static SESSIONS: AtomicU64 = AtomicU64::new(0);

macro_rules! real {
    ($name:ident($($argument:expr),*)) => {
        unsafe { REAL.get().unwrap().$name.unwrap()($($argument),*) }
    };
}

#[unsafe(no_mangle)]
extern "C" fn C_GetFunctionList(out: &mut *const CK_FUNCTION_LIST) -> CK_RV {
    static OURS: OnceLock<CK_FUNCTION_LIST> = OnceLock::new();
    let real = REAL.get_or_init(|| unsafe {
        let library = Box::leak(Box::new(Pkcs11::new("/usr/lib/softhsm/libsofthsm2.so").unwrap()));
        let mut list = null_mut();
        library.C_GetFunctionList(&mut list);
        *list
    });
    *out = OURS.get_or_init(|| CK_FUNCTION_LIST {
        C_GetTokenInfo: Some(token_info),
        C_GetMechanismList: Some(mechanisms),
        C_OpenSession: Some(open_session),
        C_CloseSession: Some(close_session),
        C_Login: Some(login),
        C_FindObjects: Some(find),
        C_GetAttributeValue: Some(attributes),
        C_GenerateKeyPair: Some(generate),
        C_DestroyObject: Some(destroy),
        C_SignInit: Some(sign_init),
        ..*real
    });
    CKR_OK
}

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("QUIRKS").unwrap()).join(name)
}

fn quirk(name: &str) -> Option<String> {
    std::fs::read_to_string(path(name)).ok()
}

fn number(name: &str) -> Option<u64> {
    quirk(name)?.trim().parse().ok()
}

fn step(result: CK_RV) -> CK_RV {
    static COUNTING: Mutex<()> = Mutex::new(());
    let _alone = COUNTING.lock();
    match number("steps") {
        Some(..=1) => assert_eq!(unsafe { libc::raise(libc::SIGKILL) }, 0),
        Some(left) => std::fs::write(path("steps"), (left - 1).to_string()).unwrap(),
        None => {}
    }
    result
}

fn attribute<T: ?Sized>(kind: CK_ATTRIBUTE_TYPE, value: &T) -> CK_ATTRIBUTE {
    CK_ATTRIBUTE {
        type_: kind,
        pValue: std::ptr::from_ref(value).cast_mut().cast(),
        ulValueLen: size_of_val(value) as _,
    }
}

fn value(template: &[CK_ATTRIBUTE], kind: CK_ATTRIBUTE_TYPE) -> Option<&[u8]> {
    let found = template.iter().find(|attribute| attribute.type_ == kind)?;
    Some(unsafe { std::slice::from_raw_parts(found.pValue.cast(), found.ulValueLen as usize) })
}

extern "C" fn token_info(slot: CK_SLOT_ID, info: *mut CK_TOKEN_INFO) -> CK_RV {
    let result = real!(C_GetTokenInfo(slot, info));
    if let Some(serial) = quirk("serial") {
        unsafe { (*info).serialNumber = format!("{:16}", serial.trim()).as_bytes().try_into().unwrap() };
    }
    result
}

extern "C" fn mechanisms(slot: CK_SLOT_ID, list: *mut CK_MECHANISM_TYPE, count: *mut CK_ULONG) -> CK_RV {
    let result = real!(C_GetMechanismList(slot, list, count));
    if !list.is_null() && quirk("no-generation").is_some() {
        for mechanism in unsafe { std::slice::from_raw_parts_mut(list, *count as usize) } {
            if [CKM_RSA_PKCS_KEY_PAIR_GEN, CKM_EC_KEY_PAIR_GEN, CKM_EC_EDWARDS_KEY_PAIR_GEN].contains(mechanism) {
                *mechanism = CKM_SHA256;
            }
        }
    }
    result
}

extern "C" fn open_session(
    slot: CK_SLOT_ID,
    flags: CK_FLAGS,
    application: CK_VOID_PTR,
    notify: CK_NOTIFY,
    session: *mut CK_SESSION_HANDLE,
) -> CK_RV {
    let most = number("sessions").unwrap_or(u64::MAX);
    if SESSIONS.fetch_update(SeqCst, SeqCst, |open| (open < most).then_some(open + 1)).is_err() {
        return CKR_SESSION_COUNT;
    }
    real!(C_OpenSession(slot, flags, application, notify, session))
}

extern "C" fn close_session(session: CK_SESSION_HANDLE) -> CK_RV {
    SESSIONS.fetch_sub(1, SeqCst);
    real!(C_CloseSession(session))
}

extern "C" fn login(session: CK_SESSION_HANDLE, user: CK_USER_TYPE, pin: *mut u8, length: CK_ULONG) -> CK_RV {
    let mut info = CK_SESSION_INFO::default();
    real!(C_GetSessionInfo(session, &mut info));
    let is_checked =
        user == CKU_CONTEXT_SPECIFIC || [CKS_RO_PUBLIC_SESSION, CKS_RW_PUBLIC_SESSION].contains(&info.state);
    let is_refused = is_checked && quirk("new-pin").is_some();
    let result = if is_refused { CKR_PIN_INCORRECT } else { real!(C_Login(session, user, pin, length)) };
    let mut log = std::fs::File::options().create(true).append(true).open(path("logins")).unwrap();
    log.write_all(if result == CKR_PIN_INCORRECT { b"wrong\n" } else { b"right\n" }).unwrap();
    step(result)
}

extern "C" fn find(
    session: CK_SESSION_HANDLE,
    found: *mut CK_OBJECT_HANDLE,
    most: CK_ULONG,
    count: *mut CK_ULONG,
) -> CK_RV {
    let mut info = CK_SESSION_INFO::default();
    real!(C_GetSessionInfo(session, &mut info));
    if quirk("hidden").is_some() && [CKS_RO_PUBLIC_SESSION, CKS_RW_PUBLIC_SESSION].contains(&info.state) {
        unsafe { *count = 0 };
        return CKR_OK;
    }
    real!(C_FindObjects(session, found, most, count))
}

extern "C" fn attributes(
    session: CK_SESSION_HANDLE,
    object: CK_OBJECT_HANDLE,
    all: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
) -> CK_RV {
    let result = real!(C_GetAttributeValue(session, object, all, count));
    for one in unsafe { std::slice::from_raw_parts_mut(all, count as usize) } {
        if result == CKR_OK && one.type_ == CKA_EC_POINT && !one.pValue.is_null() && quirk("bare-point").is_some() {
            one.ulValueLen -= 2;
            unsafe { std::ptr::copy(one.pValue.byte_add(2), one.pValue, one.ulValueLen as usize) };
        }
    }
    result
}

extern "C" fn generate(
    session: CK_SESSION_HANDLE,
    mechanism: *mut CK_MECHANISM,
    public: *mut CK_ATTRIBUTE,
    public_count: CK_ULONG,
    private: *mut CK_ATTRIBUTE,
    private_count: CK_ULONG,
    public_key: *mut CK_OBJECT_HANDLE,
    private_key: *mut CK_OBJECT_HANDLE,
) -> CK_RV {
    let template = unsafe { std::slice::from_raw_parts(public, public_count as usize) };
    let mut private = unsafe { std::slice::from_raw_parts(private, private_count as usize) }.to_vec();
    let is_edwards = unsafe { (*mechanism).mechanism } == CKM_EC_EDWARDS_KEY_PAIR_GEN;
    let is_named = value(template, CKA_EC_PARAMS) == Some(b"\x13\x0cedwards25519");
    if quirk("no-generation").is_some() {
        return CKR_MECHANISM_INVALID;
    }
    if is_edwards && (quirk("no-edwards").is_some() || (quirk("edwards-by-name").is_some() && !is_named)) {
        return CKR_CURVE_NOT_SUPPORTED;
    }
    if number("public-is-private").is_some_and(|demanded| value(template, CKA_PRIVATE) != Some(&[demanded as u8])) {
        return CKR_TEMPLATE_INCONSISTENT;
    }
    for (name, kind) in [("extractable", CKA_EXTRACTABLE), ("always-authenticate", CKA_ALWAYS_AUTHENTICATE)] {
        if quirk(name).is_some() {
            private.retain(|attribute| attribute.type_ != kind);
            private.push(attribute(kind, &CK_TRUE));
        }
    }
    let (list, count) = (private.as_mut_ptr(), private.len() as CK_ULONG);
    step(real!(C_GenerateKeyPair(session, mechanism, public, public_count, list, count, public_key, private_key)))
}

extern "C" fn destroy(session: CK_SESSION_HANDLE, object: CK_OBJECT_HANDLE) -> CK_RV {
    if std::fs::remove_file(path("busy")).is_ok() {
        return CKR_GENERAL_ERROR;
    }
    if quirk("one-object").is_none() {
        return step(real!(C_DestroyObject(session, object)));
    }
    let mut id = [0u8; 64];
    let mut wanted = CK_ATTRIBUTE { type_: CKA_ID, pValue: id.as_mut_ptr().cast(), ulValueLen: 64 };
    let (mut both, mut count) = ([0; 2], 0);
    if real!(C_GetAttributeValue(session, object, &mut wanted, 1)) != CKR_OK {
        return CKR_OBJECT_HANDLE_INVALID;
    }
    real!(C_FindObjectsInit(session, &mut wanted, 1));
    real!(C_FindObjects(session, both.as_mut_ptr(), 2, &mut count));
    real!(C_FindObjectsFinal(session));
    for one in &both[..count as usize] {
        real!(C_DestroyObject(session, *one));
    }
    step(CKR_OK)
}

extern "C" fn sign_init(session: CK_SESSION_HANDLE, mechanism: *mut CK_MECHANISM, key: CK_OBJECT_HANDLE) -> CK_RV {
    if quirk("no-signing").is_some() {
        return CKR_KEY_FUNCTION_NOT_PERMITTED;
    }
    step(real!(C_SignInit(session, mechanism, key)))
}
