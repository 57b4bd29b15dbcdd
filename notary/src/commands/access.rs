//! `access`: who may use the authority. A running server sees each change at once.

use crate::options::Dir;
use crate::terminal::{self, note, say};
use anyhow::{Result, bail, ensure};
use pgp_notary_api::session::Role;
use pgp_notary_api::time;
use pgp_notary_log::store::Store;
use pgp_notary_server::access::{self, User};
use pgp_notary_server::folder::read_certificate;
use pgp_notary_server::hold::Hold;
use pgp_notary_server::keys::certificate;
use pgp_notary_server::{random, whereabouts};
use serde::Serialize;
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Key, Keyring};
use tsa_core::codes::{KeyFlags, Type};

/// Add, list, remove and confirm users
#[derive(clap::Subcommand)]
pub enum Command {
    /// Enrol a user, or update an enrolled user's certificate
    Add {
        #[command(flatten)]
        dir: Dir,
        /// The user's name, which auditors see beside each entry
        name: String,
        /// What the user may do
        #[arg(long)]
        role: RoleName,
        /// The user's certificate, with an authentication key
        #[arg(long, value_name = "FILE", required_unless_present = "token", conflicts_with = "token")]
        cert: Option<PathBuf>,
        /// Make a bearer token, and print it this once
        #[arg(long)]
        token: bool,
    },
    /// List the users
    List {
        #[command(flatten)]
        dir: Dir,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove a user, with their token and sessions
    Remove {
        #[command(flatten)]
        dir: Dir,
        /// The user's name
        name: String,
    },
    /// Let in again the users whom a restore suspended. Remove those first who had been removed
    Confirm {
        #[command(flatten)]
        dir: Dir,
        /// The users' names [default: all who are suspended]
        names: Vec<String>,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum RoleName {
    /// May stamp, confirm and read the log
    Client,
    /// May also get reports and metrics, and see who asked for an entry
    Auditor,
}

impl From<RoleName> for Role {
    fn from(name: RoleName) -> Self {
        match name {
            RoleName::Client => Self::Client,
            RoleName::Auditor => Self::Auditor,
        }
    }
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Add { dir, name, role, cert, .. } => add(&dir, &name, role.into(), cert.as_deref()),
            Self::List { dir, json } => {
                let users = listed(&dir)?;
                if json {
                    return terminal::json(&users);
                }
                for Listed { name, role, fingerprint, suspended } in &users {
                    let (role, key) = (json!(role), fingerprint.as_deref().unwrap_or("token"));
                    let standing = if *suspended { "  suspended" } else { "" };
                    say!("{name:20} {:8} {key}{standing}", role.as_str().unwrap_or_default());
                }
                Ok(())
            }
            Self::Remove { dir, name } => {
                change(&dir, |store| {
                    ensure!(access::remove(store, &name)?, "there is no user {name}");
                    Ok(())
                })?;
                say!("Removed {name}");
                Ok(())
            }
            Self::Confirm { dir, names } => confirm(&dir, names),
        }
    }
}

#[derive(Serialize)]
struct Listed {
    fingerprint: Option<String>,
    name: String,
    role: Role,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    suspended: bool,
}

/// Changes the users, and logs that: a backup from before the change is then behind the file `released`.
fn change<T>(dir: &Dir, work: impl FnOnce(&mut Store) -> Result<T>) -> Result<T> {
    let site = dir.open()?;
    if site.is_unsettled()? {
        // Nothing may be logged here. The event that settles the restore stands for this change too.
        let done = site.unguarded_writer(site.clock())?.transact(|transaction| {
            Hold::place(transaction)?;
            work(transaction.store)
        })?;
        whereabouts::forget(&site.folder)?;
        return Ok(done.value);
    }
    site.transact_by(site.strict_clock(), |transaction| {
        transaction.urgent_event(access::CHANGED, json!({}))?;
        work(transaction.store)
    })
}

fn listed(dir: &Dir) -> Result<Vec<Listed>> {
    let mut store = dir.open()?.store()?;
    let mut all = Vec::new();
    for (users, suspended) in [(access::users(&mut store)?, false), (access::suspended(&mut store)?, true)] {
        for (name, user) in users {
            all.push(Listed { fingerprint: fingerprint(&user), name, role: user.role, suspended });
        }
    }
    Ok(all)
}

fn confirm(dir: &Dir, mut names: Vec<String>) -> Result<()> {
    change(dir, |store| {
        if names.is_empty() {
            names.extend(access::suspended(store)?.into_iter().map(|(name, _)| name));
            ensure!(!names.is_empty(), "no user is suspended");
        }
        for name in &names {
            ensure!(access::reinstate(store, name)?, "there is no suspended user {name}");
        }
        Ok(())
    })?;
    for name in names {
        say!("Confirmed {name}");
    }
    Ok(())
}

fn add(dir: &Dir, name: &str, role: Role, cert: Option<&Path>) -> Result<()> {
    ensure!(
        (1..=64).contains(&name.len()) && !name.contains(char::is_control),
        "a name has 1 to 64 bytes, and no control character"
    );
    let mut keyring = cert.map(read_certificate).transpose()?;
    let token = if cert.is_none() { Some(format!("pgpn_{}", random::token()?)) } else { None };
    let new_fingerprint = keyring.as_ref().map(|keyring| certificate(keyring).primary().fingerprint());

    change(dir, |store| {
        for (other, user) in access::suspended(store)? {
            let is_same = other == name || (new_fingerprint.is_some() && fingerprint(&user) == new_fingerprint);
            ensure!(!is_same, "the user {other} is suspended: confirm or remove them first");
        }
        for (other, user) in access::users(store)? {
            let has_this_certificate = new_fingerprint.is_some() && fingerprint(&user) == new_fingerprint;
            if other != name {
                ensure!(!has_this_certificate, "that certificate is enrolled as {other}");
            } else if has_this_certificate && let Some(update) = &mut keyring {
                update.add(user.certificate.unwrap_or_default().as_bytes())?;
            } else {
                bail!("the user {name} exists: remove them first");
            }
        }
        // A new enrolment ends the user's sessions, as a revocation in the update should.
        let user = User {
            role,
            enrolment: random::token()?,
            certificate: keyring.as_ref().map(|keyring| certificate(keyring).to_armor()),
            token_hash: token.as_deref().map(access::hash),
        };
        Ok(access::enrol(store, name, &user)?)
    })?;

    if keyring.is_some_and(|keyring| !keyring.keys().any(can_log_in)) {
        note!("warning: the certificate has no valid key with the authentication flag, so {name} cannot log in yet");
    }
    match token {
        Some(token) => {
            note!("Enrolled {name}. The token is shown only now:");
            say!("{token}");
        }
        None => note!("Enrolled {name}."),
    }
    Ok(())
}

fn can_log_in(key: Key<'_>) -> bool {
    if !key.flags().contains(KeyFlags::AUTHENTICATE) || key.revocation().is_some() {
        return false;
    }
    match key.usable(Type::AUTHENTICATION, time::now()) {
        Ok(()) => true,
        // `login` supplies a missing back-signature.
        Err(failure) => failure.rule == "back-signature",
    }
}

fn fingerprint(user: &User) -> Option<String> {
    Some(Keyring::read(user.certificate.as_ref()?.as_bytes()).ok()?.keys().next()?.fingerprint())
}
