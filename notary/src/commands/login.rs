//! `login` and `logout`: a session through the Pretty Good Authentication Protocol.

use crate::client::{Remote, Request, pins};
use crate::exit;
use crate::provision::{self, card_ident, cards};
use crate::terminal::{prompt, say, streams};
use anyhow::{Context, Result};
use pgp_notary_api::{address, time};
use pgp_notary_card::{Material, TokenSigner};
use pgp_notary_files as files;
use pgp_notary_server::keys::identity;
use sequoia_openpgp::crypto::Signer;
use std::path::{Path, PathBuf};
use tsa_core::armor;
use tsa_core::authentication::Login;
use tsa_core::certificate::{Key, Keyring};
use tsa_core::codes::KeyFlags;
use ureq::http::{Method, header};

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
        let client = self.remote.client()?;
        // The proof names the server that the user named, never one that the server asks for.
        let url = address::parse(client.server())?;
        let login = Login::new(url.host_str().unwrap_or_default(), url.scheme());
        let keyring = crate::client::read_keyring(std::slice::from_ref(&self.key))?;
        let proof = match &self.card {
            None => {
                let secrets = identity::read_secrets(&self.key)?;
                let (key, secret) = choose(&keyring, &self.key, |key| {
                    secrets.iter().find(|secret| secret.fingerprint() == key.public().fingerprint())
                })?;
                prove(
                    login,
                    key,
                    &mut identity::unlock(secret.clone(), || prompt::password(self.password_file.as_deref()))?,
                )?
            }
            Some(card) => cards::with_authentication_key(card_ident(card), |card| {
                let material = card.material().context("the card's authentication slot")?;
                let (key, ()) =
                    choose(&keyring, &self.key, |key| (Material::of(key.public())? == material).then_some(()))?;
                provision::login(card, self.pin_file.as_deref())?;
                prove(login, key, &mut TokenSigner::new(card, key.public()))
            })?,
        };
        if self.print {
            return streams::print(proof);
        }

        let form = serde_urlencoded::to_string([("s", proof)])?;
        let reply = client.send(&Request::post(
            "/.well-known/openpgp/login",
            "application/x-www-form-urlencoded",
            form.into(),
        ))?;
        let cookie = reply.headers.get(header::SET_COOKIE).and_then(|cookie| cookie.to_str().ok()?.split(';').next());
        let cookie = cookie.ok_or_else(|| exit::unavailable("the server set no cookie"))?;
        for server in client.servers() {
            let path = pins::file("sessions", server)?;
            files::make_private_folder(files::parent(&path))?;
            files::replace(&path, files::SECRET, cookie)?;
        }
        let session: serde_json::Value = reply.json()?;
        say!(
            "Logged in to {} as {} ({})",
            client.server(),
            session["user"].as_str().unwrap_or_default(),
            session["role"].as_str().unwrap_or_default()
        );
        Ok(())
    }
}

pub fn logout(remote: &Remote) -> Result<()> {
    let client = remote.client()?;
    client.send(&Request::new(Method::DELETE, "/v1/session"))?;
    for server in client.servers() {
        let _ = std::fs::remove_file(pins::file("sessions", server)?);
    }
    say!("Logged out of {}", client.server());
    Ok(())
}

/// The newest live authentication key for which `secret` finds something.
fn choose<'a, T>(keyring: &'a Keyring, path: &Path, secret: impl Fn(Key<'a>) -> Option<T>) -> Result<(Key<'a>, T)> {
    let live = |key: &Key<'_>| {
        key.flags().contains(KeyFlags::AUTHENTICATE)
            && key.revocation().is_none()
            && key.expires().is_none_or(|end| end > time::now())
    };
    let found =
        keyring.keys().filter(live).filter_map(|key| Some((key, secret(key)?))).max_by_key(|(key, _)| key.created());
    found.with_context(|| format!("{} has no valid key with the authentication flag whose secret is at hand: add one with `gpg --quick-add-key FINGERPRINT ed25519 auth`", path.display()))
}

/// GnuPG gives an authentication subkey no back-signature, so one is made to go with the proof.
fn prove(login: Login<'_>, key: Key<'_>, signer: &mut dyn Signer) -> Result<String> {
    let mut signatures = vec![login.sign(signer, time::now())?];
    if !key.is_primary() && key.back_signature().is_none() {
        signatures.push(identity::back_signature(key.certificate().primary().public(), signer, time::now())?);
    }
    Ok(armor::signatures(&signatures))
}
