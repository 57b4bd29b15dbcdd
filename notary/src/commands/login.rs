//! `login`: a session through the Pretty Good Authentication Protocol.

use crate::options::{Remote, inputs};
use crate::provision::{self, card_ident, cards};
use crate::terminal::{prompt, say, streams, wording};
use anyhow::{Context, Result, anyhow};
use pgp_notary_api::{address, time};
use pgp_notary_card::{Material, TokenSigner};
use pgp_notary_client::unstable::Sessions;
use pgp_notary_client::{Config, Error};
use pgp_notary_server::keys::identity;
use sequoia_openpgp::crypto::Signer;
use std::path::PathBuf;
use std::time::Duration;
use tsa_core::armor;
use tsa_core::authentication::Login;
use tsa_core::certificate::{Key, Keyring};
use tsa_core::codes::KeyFlags;

/// Log in to a server with an OpenPGP authentication key
#[derive(clap::Args)]
pub struct Args {
    /// Your secret key, as `gpg --export-secret-keys` writes it; with --card, your certificate
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The file that holds the key's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Sign with this card's authentication key; "auto" is the only card there is
    #[arg(long, value_name = "IDENT|auto")]
    card: Option<String>,
    /// The file that holds the card's PIN
    #[arg(long, value_name = "FILE", requires = "card")]
    pin_file: Option<PathBuf>,
    /// Print the proof, to paste into the server's web page, and do not send it
    #[arg(long)]
    print: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let config = self.remote.config_for_login()?;
        let sessions = Sessions::new(&config)?;
        // The proof names the server that the user named, never one that the server asks for.
        let url = address::parse(sessions.server())?;
        let keyring = inputs::certificates(std::slice::from_ref(&self.key))?.keyring;
        let fingerprint = fingerprint(config);
        let audience = [fingerprint.as_deref().unwrap_or(sessions.server())];
        let login = Login::new(url.host_str().unwrap_or_default(), url.scheme()).audience(&audience);
        let proof = match &self.card {
            Some(card) => self.prove_with_card(login, &keyring, card)?,
            None => self.prove_with_file(login, &keyring)?,
        };
        if self.print {
            return streams::print(proof);
        }
        let session = sessions.log_in(&proof).map_err(explain)?;
        say!("Logged in to {} as {} ({})", sessions.server(), session.user, session.role);
        Ok(())
    }

    fn prove_with_file(&self, login: Login<'_>, keyring: &Keyring) -> Result<String> {
        let secrets = identity::read_secrets(&self.key)?;
        for key in live_keys(keyring) {
            if let Some(secret) = secrets.iter().find(|secret| secret.is_secret_of(key.public())) {
                let mut signer = secret.clone().unlock(|| prompt::password(self.password_file.as_deref()))?;
                return prove(login, key, &mut signer);
            }
        }
        Err(self.no_key())
    }

    fn prove_with_card(&self, login: Login<'_>, keyring: &Keyring, ident: &str) -> Result<String> {
        cards::with_authentication_key(card_ident(ident), |card| {
            let material = card.material().context("the card's authentication slot")?;
            let is_on_card = |key: &Key<'_>| Material::of(key.public()).as_ref() == Some(&material);
            let key = live_keys(keyring).into_iter().find(is_on_card).ok_or_else(|| self.no_key())?;
            provision::login(card, self.pin_file.as_deref())?;
            prove(login, key, &mut TokenSigner::new(card, key.public()))
        })
    }

    fn no_key(&self) -> anyhow::Error {
        anyhow!(
            "{} has no valid key with the authentication flag whose secret is at hand: add one with `gpg --quick-add-key FINGERPRINT ed25519 auth`",
            self.key.display()
        )
    }
}

/// The only file that a login touches is its session's.
fn explain(error: Error) -> anyhow::Error {
    let cause = match &error {
        Error::NoHome => "there is no home folder".into(),
        Error::File(_) => wording::of(&error),
        _ => return error.into(),
    };
    anyhow!(
        "the session cannot be saved, so you are not logged in: {cause}. {}, or use --token-file",
        wording::OTHER_HOME
    )
}

/// The authority's, if it can be reached and is not another than the trusted or pinned one. Unlike
/// an address, it is the same at each node and through a tunnel.
fn fingerprint(config: Config) -> Option<String> {
    let client = config.max_wait(Duration::ZERO).connect().ok()?;
    Some(client.certificate().primary().fingerprint())
}

/// The authentication keys that are neither revoked nor expired, newest first.
fn live_keys(keyring: &Keyring) -> Vec<Key<'_>> {
    let is_live = |key: &Key<'_>| {
        key.flags().contains(KeyFlags::AUTHENTICATE)
            && key.revocation().is_none()
            && key.expires().is_none_or(|end| end > time::now())
    };
    let mut keys: Vec<_> = keyring.keys().filter(is_live).collect();
    keys.sort_by_key(Key::created);
    keys.reverse();
    keys
}

/// GnuPG gives an authentication subkey no back-signature, so one is made to go with the proof.
fn prove(login: Login<'_>, key: Key<'_>, signer: &mut dyn Signer) -> Result<String> {
    let mut signatures = vec![login.sign(signer, time::now())?];
    if !key.is_primary() && key.back_signature().is_none() {
        signatures.push(identity::back_signature(key.certificate().primary().public(), signer, time::now())?);
    }
    Ok(armor::signatures(&signatures))
}
