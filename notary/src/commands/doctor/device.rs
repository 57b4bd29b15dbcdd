//! `doctor --device`: runs a device through what an authority needs of it. The report is meant for
//! a bug report, so it has no PIN, key, fingerprint or serial number. No existing key is used.

#[cfg(feature = "pcsc")]
mod card;
mod token;

use super::keys;
use super::report::{Report, is_gap};
use crate::provision::card_ident;
use crate::provision::hsm::TokenName;
use crate::terminal::prompt;
use anyhow::{Context, Result, ensure};
use pgp_notary_card::{Material, SecretString, Token, pkcs11};
use pgp_notary_server::keys::Local;
use pgp_notary_server::keys::device::{self, Device, Hsm};
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::keys::recognise::{self, Recognised};
use pgp_notary_server::site::Site;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(clap::Args)]
#[command(next_help_heading = "With --device")]
pub struct Choice {
    /// Try this OpenPGP card, and not the data folder's devices
    #[arg(long, value_name = "IDENT|auto")]
    card: Option<String>,
    #[command(flatten)]
    token: TokenName,
    /// The file that holds a card's admin PIN, to generate a trial key if the card has no key at all
    #[arg(long, value_name = "FILE")]
    admin_pin_file: Option<PathBuf>,
}

/// What one device's trial is given.
struct Trial<'a> {
    pin_file: Option<&'a Path>,
    #[cfg_attr(not(feature = "pcsc"), expect(dead_code, reason = "only a card has an admin PIN"))]
    admin_pin_file: Option<&'a Path>,
    /// The authority's key on it, by which it is known before it gets the PIN.
    key: Option<&'a Local>,
}

impl Choice {
    pub fn is_given(&self) -> bool {
        self.card.is_some() || self.token.is_given() || self.admin_pin_file.is_some()
    }

    /// Tries the named device, or else the folder's, or else the only card there is.
    pub fn run(&self, site: impl FnOnce() -> Result<Option<Site>>, pin_file: Option<&Path>) -> Result<Report> {
        let mut report = Report::default();
        report.tell("program", format!("pgp-notary {} on {}", env!("CARGO_PKG_VERSION"), std::env::consts::ARCH));
        let trial = Trial { pin_file, admin_pin_file: self.admin_pin_file.as_deref(), key: None };
        if self.token.is_given() {
            let wanted = self.token.wanted()?;
            let module = std::path::absolute(wanted.module()?)?;
            try_token(&module, wanted.find(), &trial, &mut report);
        } else if self.card.is_none()
            && let Some(site) = site()?
        {
            folder(&site, &trial, &mut report)?;
        } else {
            try_card(self.card.as_deref().and_then(card_ident), &trial, &mut report);
        }
        // A fingerprint, or a card's serial number.
        report.conceal(|word| word.len() >= 8 && word.chars().all(|c| c.is_ascii_hexdigit()));
        Ok(report)
    }
}

fn folder(site: &Site, given: &Trial<'_>, report: &mut Report) -> Result<()> {
    let set = keys::load(site, &mut site.store()?)?;
    let mut tried = Vec::new();
    let token_keys = set.tokens.local.iter().map(|local| &local.key);
    for key in set.local.iter().chain(token_keys).filter(|key| key.software.is_none()) {
        // A token gets a wrong PIN once, however many keys it has.
        let record = key.device.pin_record(&site.folder, &key.fingerprint);
        if report.faults() > 0 && tried.contains(&record) {
            continue;
        }
        // A PIN that the server has had rejected is not worth another try.
        let pin_file = match key.device.own_pin_file() {
            Some(own) => Some(own.as_path()).filter(|_| !record.exists()),
            None => given.pin_file.or(site.settings.pin_file.as_deref().filter(|_| !record.exists())),
        };
        tried.push(record);
        let trial = Trial { pin_file, key: Some(key), ..*given };
        let _borrowed = device::borrow(&site.folder, &key.fingerprint);
        match &key.device {
            Device::Software => {}
            Device::Card { ident, .. } => try_card(Some(ident), &trial, report),
            Device::Pkcs11(hsm) => try_token(&hsm.module, Ok(hsm.clone()), &trial, report),
        }
    }
    ensure!(!tried.is_empty(), "this folder has no key on a device: name one with --card or --pkcs11-module");
    Ok(())
}

fn try_token(module: &Path, hsm: Result<Hsm>, trial: &Trial<'_>, report: &mut Report) {
    let outcome = hsm.and_then(|hsm| token::run(&hsm, trial, report));
    report.need("device", outcome);
    if report.faults() > 0 {
        let tokens = pkcs11::tokens(module).unwrap_or_default();
        report.conceal(|word| tokens.iter().flat_map(|token| token.serial.split(is_gap)).any(|part| part == word));
    }
}

#[cfg(feature = "pcsc")]
fn try_card(ident: Option<&str>, trial: &Trial<'_>, report: &mut Report) {
    let outcome = card::run(ident, trial, report);
    report.need("device", outcome);
}

#[cfg(not(feature = "pcsc"))]
fn try_card(_: Option<&str>, _: &Trial<'_>, report: &mut Report) {
    report.check("device", Err(anyhow::anyhow!(device::NO_SUPPORT)));
}

impl Trial<'_> {
    /// Presents the PIN, if there is one. Unlike other commands, it does not say that a PIN is the
    /// factory's, since that would put it in the report.
    fn login(&self, token: &mut dyn Token, report: &mut Report) -> Result<Option<SecretString>> {
        if let Some(key) = self.key {
            let how = match recognise::before_login(&key.device, token, &key.public, &key.fingerprint)? {
                Recognised::ByKey => "the authority's key is there",
                Recognised::BySerial => "it has the serial number of the authority's token",
            };
            report.tell("identity", how);
        }
        if self.pin_file.is_none() && !std::io::stdin().is_terminal() {
            report.warn(
                "PIN",
                "not tried, nor is anything that needs it: give --pin-file, or see what `doctor` says of the server's",
            );
            return Ok(None);
        }
        let pin = prompt::pin(self.pin_file)?;
        pin::ensure_spare_try(token.pin_tries()?, Which::User)?;
        token.login(&pin)?;
        report.tell("PIN", "accepted");
        if let Some(key) = self.key {
            recognise::after_login(token, &key.public)?;
            token.counter().context("the authority's private key")?;
        }
        Ok(Some(pin))
    }
}

/// Makes three signatures with a trial key, and says how long each took.
fn time_signatures(token: &mut dyn Token, material: &Material) -> Result<String> {
    const SIGNATURES: u32 = 3;
    let started = Instant::now();
    for _ in 0..SIGNATURES {
        pgp_notary_card::try_signing(token, material)?;
    }
    Ok(format!("signs in {} ms", (started.elapsed() / SIGNATURES).as_millis()))
}
