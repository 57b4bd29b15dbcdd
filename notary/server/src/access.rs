//! Users, their tokens and their sessions. Secrets are stored only as hashes.

use pgp_notary_api::session::Role;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::sync::Arc;
use tsa_core::authentication::Login;
use tsa_core::certificate::Keyring;
use tsa_core::codes::Type;
use tsa_core::digest::Digest;
use tsa_core::failure::Failure;
use tsa_core::signature::Signature;

const USER: &str = "user/";
const SUSPENDED: &str = "suspended/";
const TOKEN: &str = "token/";
const SESSION: &str = "session/";
const PROOF: &str = "proof/";

/// The event for each change of the users. It names nobody, since the log is public.
pub const CHANGED: &str = "access-changed";

/// How many seconds a login proof's time may be from ours.
const PROOF_WINDOW: u64 = 120;

#[derive(Deserialize, Serialize)]
pub struct User {
    pub role: Role,
    /// Random, so that a later user of the same name does not inherit sessions.
    pub enrolment: String,
    pub certificate: Option<String>,
    pub token_hash: Option<String>,
}

/// What a token or a session stands for.
#[derive(Clone, Deserialize, Serialize)]
pub struct Grant {
    user: String,
    enrolment: String,
    /// In Unix seconds.
    expires: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Identity {
    pub name: Arc<str>,
    pub role: Role,
    enrolment: String,
}

#[derive(Clone)]
pub enum Credential {
    Token(String),
    Session(String),
}

/// A login proof that is good, if it has not been used before.
pub struct Proof {
    pub identity: Identity,
    name: String,
    expires: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum BadProof {
    #[error("the proof must be a detached signature")]
    NotDetached,
    #[error("send exactly one authentication signature")]
    NotOne,
    #[error("the signature has type {0}, where {needed} is needed", needed = Type::AUTHENTICATION)]
    WrongType(Type),
    #[error("the key is not enrolled")]
    NotEnrolled,
    #[error(transparent)]
    Invalid(Failure),
    #[error("this proof was used before, and each works once")]
    Spent,
}

pub fn hash(secret: &str) -> String {
    hex::encode(Digest::of(secret.as_bytes()).as_bytes())
}

pub fn users(store: &mut Store) -> store::Result<Vec<(String, User)>> {
    store.list(USER)
}

pub fn user(store: &mut Store, name: &str) -> store::Result<Option<User>> {
    store.get(&format!("{USER}{name}"))
}

pub fn enrol(store: &mut Store, name: &str, user: &User) -> store::Result<()> {
    if let Some(hash) = &user.token_hash {
        let grant = Grant { user: name.into(), enrolment: user.enrolment.clone(), expires: None };
        store.put(&format!("{TOKEN}{hash}"), &json!(grant), 0)?;
    }
    store.put(&format!("{USER}{name}"), &json!(user), 0)
}

/// Sessions end with their user, since each request looks the user up.
pub fn remove(store: &mut Store, name: &str) -> store::Result<bool> {
    let mut was_there = false;
    for list in [USER, SUSPENDED] {
        if let Some(hash) = store.get::<User>(&format!("{list}{name}"))?.and_then(|user| user.token_hash) {
            store.remove(&format!("{TOKEN}{hash}"))?;
        }
        was_there |= store.remove(&format!("{list}{name}"))?;
    }
    Ok(was_there)
}

/// The users of a restored store, of whom some may have been removed since its backup.
pub fn suspended(store: &mut Store) -> store::Result<Vec<(String, User)>> {
    store.list(SUSPENDED)
}

/// Gives the names of those whom it suspends. Every session ends, since it may have been logged out of.
pub fn suspend_all(store: &mut Store) -> store::Result<Vec<String>> {
    for (session, _) in store.list::<Grant>(SESSION)? {
        store.remove(&format!("{SESSION}{session}"))?;
    }
    let mut names = Vec::new();
    for (name, user) in users(store)? {
        store.put(&format!("{SUSPENDED}{name}"), &json!(user), 0)?;
        store.remove(&format!("{USER}{name}"))?;
        names.push(name);
    }
    Ok(names)
}

/// Tells whether the user was suspended.
pub fn reinstate(store: &mut Store, name: &str) -> store::Result<bool> {
    let Some(user) = store.get::<User>(&format!("{SUSPENDED}{name}"))? else { return Ok(false) };
    store.remove(&format!("{SUSPENDED}{name}"))?;
    enrol(store, name, &user)?;
    Ok(true)
}

impl Credential {
    pub fn identify(&self, store: &mut Store, now: u64) -> store::Result<Option<Identity>> {
        let Some(grant) = store.get::<Grant>(&self.name())? else { return Ok(None) };
        if grant.expires.is_some_and(|expires| now >= expires) {
            return Ok(None);
        }
        let Some(user) = user(store, &grant.user)? else { return Ok(None) };
        if user.enrolment != grant.enrolment {
            return Ok(None);
        }
        Ok(Some(Identity { name: grant.user.into(), role: user.role, enrolment: user.enrolment }))
    }

    pub fn name(&self) -> String {
        match self {
            Self::Token(secret) => format!("{TOKEN}{}", hash(secret)),
            Self::Session(secret) => format!("{SESSION}{}", hash(secret)),
        }
    }
}

/// Judges what was sent to log in: one authentication signature, and perhaps the back-signature
/// that its subkey lacks. The inner error says why it is refused.
pub fn prove(
    store: &mut Store,
    sent: &[Signature],
    login: Login<'_>,
    now: u64,
) -> store::Result<Result<Proof, BadProof>> {
    let (backs, proofs): (Vec<_>, Vec<_>) = sent.iter().partition(|signature| signature.typ() == Type::BACK_SIGNATURE);
    let [proof] = proofs[..] else {
        return Ok(Err(BadProof::NotOne));
    };
    if proof.typ() != Type::AUTHENTICATION {
        return Ok(Err(BadProof::WrongType(proof.typ())));
    }
    let mut refusal = BadProof::NotEnrolled;
    for (name, user) in users(store)? {
        let Some(mut keys) = user.certificate.as_ref().and_then(|armor| Keyring::read(armor.as_bytes()).ok()) else {
            continue;
        };
        if keys.issuers_of(proof).next().is_none() {
            continue;
        }
        for back in &backs {
            // One that fits no key changes nothing.
            keys.add_back_signature(back);
        }
        match login.verify(proof, &keys, now, PROOF_WINDOW) {
            Ok(good) => {
                let identity = Identity { name: name.into(), role: user.role, enrolment: user.enrolment };
                // Kept well beyond the window, for nodes whose clocks are behind.
                return Ok(Ok(Proof {
                    identity,
                    name: format!("{PROOF}{}", hex::encode(good.id)),
                    expires: now + 30 * PROOF_WINDOW,
                }));
            }
            Err(failure) => refusal = BadProof::Invalid(failure),
        }
    }
    Ok(Err(refusal))
}

impl Proof {
    /// Records the proof as used, and tells whether it was not before.
    pub fn spend(&self, store: &mut Store) -> store::Result<bool> {
        let fresh = store.get::<bool>(&self.name)?.is_none();
        store.put(&self.name, &true.into(), self.expires)?;
        Ok(fresh)
    }
}

pub fn start_session(
    transaction: &mut Transaction<'_>,
    identity: &Identity,
    session: &Credential,
    expires: u64,
) -> store::Result<()> {
    // A doubtful clock must not sweep proofs that could still be replayed.
    if let Ok(millis) = transaction.now() {
        transaction.store.sweep(millis / 1000)?;
    }
    let grant =
        Grant { user: identity.name.to_string(), enrolment: identity.enrolment.clone(), expires: Some(expires) };
    transaction.store.put(&session.name(), &json!(grant), expires)
}
