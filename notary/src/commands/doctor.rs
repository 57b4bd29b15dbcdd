//! `doctor`: what is wrong with an authority, and how to mend it. It sends no PIN and signs nothing.

use crate::exit;
use crate::options::Dir;
use crate::provision::cards;
use crate::terminal::{self, say};
use anyhow::{Context, Result, anyhow, bail, ensure};
use pgp_notary_api::time;
use pgp_notary_card::{Error, Material, Token};
use pgp_notary_files::secret;
use pgp_notary_log::store::{self, Depth, Store};
use pgp_notary_log::{Clock as _, Writer};
use pgp_notary_server::clock::{self, Clock};
use pgp_notary_server::folder::Folder;
use pgp_notary_server::http::tls;
use pgp_notary_server::keys::account::{self, Account, Finding};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::{self, KeySet, Local};
use pgp_notary_server::site::Site;
use serde::Serialize;
use serde_json::json;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use tsa_core::log::SignedCheckpoint;

/// Check an authority's settings, files, certificate, devices, clock, disk and log
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The file that holds the PIN, to check the file; the PIN is not tried
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Line {
    check: &'static str,
    state: State,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Ok,
    Warning,
    Fault,
}

#[derive(Default)]
struct Report {
    lines: Vec<Line>,
}

impl Report {
    /// Records a check that gives its own description.
    fn check(&mut self, check: &'static str, outcome: Result<String>) {
        self.lines.push(match outcome {
            Ok(detail) => Line { check, state: State::Ok, detail },
            Err(error) => Line { check, state: State::Fault, detail: format!("{error:#}") },
        });
    }

    /// Records only a failure.
    fn need<T>(&mut self, check: &'static str, outcome: Result<T>) -> Option<T> {
        match outcome {
            Ok(value) => Some(value),
            Err(error) => {
                self.check(check, Err(error));
                None
            }
        }
    }

    fn warn(&mut self, check: &'static str, detail: impl Into<String>) {
        self.lines.push(Line { check, state: State::Warning, detail: detail.into() });
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let folder = Folder::open(&self.dir.dir)?;
        let mut report = Report::default();
        let mut settings = report.need("settings", folder.settings(terminal::warn)).unwrap_or_default();
        settings.pin_file = self.pin_file.or(settings.pin_file).or_else(|| secret::credential("pin"));
        let site = Site { folder, settings };
        report.check("settings", settings_check(&site));
        modes(&site, &mut report);
        disk(&site, &mut report);
        if let Some(mut store) = report.need("log", site.store()) {
            report.check("log", log(&site, &mut store));
            for warning in store.warnings().unwrap_or_default() {
                report.warn("database", warning);
            }
            keys(&site, &mut store, &mut report);
        }
        clock(&site, &mut report);

        if self.json {
            terminal::json(&report.lines)?;
        } else {
            for line in &report.lines {
                say!("{:8} {:12} {}", json!(line.state).as_str().unwrap_or_default(), line.check, line.detail);
            }
        }
        match report.lines.iter().filter(|line| line.state == State::Fault).count() {
            0 => Ok(()),
            faults => Err(exit::invalid(format!("{faults} of the checks found a fault"))),
        }
    }
}

fn settings_check(Site { settings, .. }: &Site) -> Result<String> {
    let address = settings.listen_address()?;
    if let Some((certificate, key)) = settings.tls_certificate.as_ref().zip(settings.tls_key.as_ref()) {
        tls::server_config(certificate, key)?;
    }
    Ok(format!("it would listen on {address}"))
}

fn modes(Site { folder, settings }: &Site, report: &mut Report) {
    let mut secrets =
        vec![folder.primary_key(), folder.revocation(), folder.log_key(), folder.record(), folder.database()];
    if let Ok(entries) = folder.keys().read_dir() {
        secrets.extend(entries.flatten().map(|entry| entry.path()));
    }
    secrets.extend(
        [&settings.pin_file, &settings.tls_key, &settings.database_password_file].into_iter().flatten().cloned(),
    );
    let open: Vec<_> = secrets
        .iter()
        .filter(|path| path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0))
        .map(|path| path.display().to_string())
        .collect();
    let outcome = if open.is_empty() {
        Ok("only their owner can read the secrets".into())
    } else {
        Err(anyhow!("others can read secrets: run `chmod 600 {}`", open.join(" ")))
    };
    report.check("file modes", outcome);
    for secret in [folder.primary_key(), folder.revocation()].iter().filter(|path| path.exists()) {
        report.warn("primary key", format!("{} is on this machine: move it offline", secret.display()));
    }
}

fn disk(site: &Site, report: &mut Report) {
    match report.need("disk", site.folder.free_bytes()).map(|bytes| bytes >> 20) {
        Some(free @ ..64) => report
            .check("disk", Err(anyhow!("only {free} MiB are free, and a full disk stops the log: free some space"))),
        Some(free @ ..1024) => report.warn("disk", format!("only {free} MiB are free: free some space")),
        Some(free) => report.check("disk", Ok(format!("{free} MiB are free"))),
        None => {}
    }
}

fn log(site: &Site, store: &mut Store) -> Result<String> {
    site.writer()?;
    store.check(Depth::Whole)?;
    let head = store.head()?;
    ensure!(
        !head.closed,
        "this store is closed: `log migrate` moved the log; copy store.json from the folder where that ran"
    );
    if head.sealed > 0 {
        let note = SignedCheckpoint::parse(&store.checkpoint(head.sealed..head.sealed + 1)?.note)?;
        ensure!(
            note.checkpoint().root == store.frontier_at(head.sealed)?.root(),
            "the latest checkpoint does not match the tree: run `pgp-notary log audit`"
        );
    }
    Ok(format!(
        "{} entries, of which {} are sealed; `pgp-notary log audit` checks each",
        head.frontier.size(),
        head.sealed
    ))
}

fn clock(site: &Site, report: &mut Report) {
    let clock = Arc::new(Clock::new(Arc::new(clock::System), &site.settings));
    // A transaction shows the clock the log's time and the database server's.
    if let Ok(location) = site.folder.location(&site.settings)
        && let Ok(mut writer) = Writer::open(location, &site.folder.released(), clock.clone())
    {
        // A fault of the store is the log check's to report.
        let _ = writer.transact(|_| Ok::<_, store::Error>(()));
    }
    let is_believed = report.need("clock", clock.now().map_err(Into::into)).is_some();
    if !clock.is_accurate() {
        report.warn("clock", format!("it is not synchronised to the stated accuracy: {}", clock.diagnosis()));
    } else if is_believed && let Some(bound) = clock.error_bound() {
        report.check("clock", Ok(format!("it is synchronised to within {bound} ms")));
    }
}

fn keys(site: &Site, store: &mut Store, report: &mut Report) {
    let load = |store: &mut Store| {
        keys::merged(store, &site.folder)?;
        let set = KeySet::load(store, 0, &site.folder, &LogSigner::load(&site.folder.log_key())?.public)?;
        set.ensure_any(time::now())?;
        Ok(set)
    };
    let Some(set) = report.need("certificate", load(store)) else { return };
    report.check("certificate", Ok(keys::certificate(&set.keyring).primary().fingerprint()));
    for key in &set.local {
        if let Some(warning) = key.expiry_warning(time::now()) {
            report.warn("certificate", warning);
        }
        let outcome = device(site, store, key, report).with_context(|| key.device.to_string());
        report.check("device", outcome.map(|state| format!("{} {state}", key.device)));
    }
}

fn device(site: &Site, store: &mut Store, key: &Local, report: &mut Report) -> Result<&'static str> {
    if key.software.is_some() {
        return Ok("key matches the certificate");
    }
    ensure!(
        !key.halted,
        "it is halted by a gap in its signature counter: look into it, then run `pgp-notary key acknowledge`"
    );
    pin_file(site, key, report)?;

    let read = |token: &mut dyn Token| Reading {
        material: token.material().ok(),
        pin_tries: token.pin_tries(),
        counter: if key.device.is_card() { token.counter().ok().flatten() } else { None },
    };
    let reading = match key.device.with_token(read) {
        Err(Error::InUse(_)) if site.folder.lock().is_err() => {
            return Ok("is held by the running server, whose /readyz tells its state");
        }
        other => other?,
    };
    ensure!(
        reading.material == Material::of(&key.public),
        "its key does not match the certificate: insert the right device, or run `pgp-notary key retire`"
    );
    pin::ensure_spare_try(reading.pin_tries?, Which::User)?;
    if let (Device::Card { ident, .. }, Some(counter)) = (&key.device, reading.counter) {
        if let Some(Ok(card)) = cards::describe(Some(ident))?.pop() {
            for warning in card.warnings {
                report.warn("device", warning);
            }
        }
        let mut account: Account = store.get(&account::name(&key.fingerprint))?.unwrap_or_default();
        if let Some(Finding::Gap { difference, explained: false }) = account.reconcile(counter) {
            bail!(
                "its signature counter is {difference:+} from the log's account, so the key was used elsewhere or the log was rolled back: `serve` will log that and wait for `pgp-notary key acknowledge`"
            );
        }
    }
    Ok("is present, and its key matches the certificate")
}

fn pin_file(site: &Site, key: &Local, report: &mut Report) -> Result<()> {
    match key.device.own_pin_file().or(site.settings.pin_file.as_ref()) {
        Some(file) => {
            if let Some(warning) = pin::factory_warning(&secret::from_file(file)?, Which::User) {
                report.warn("device", warning);
            }
        }
        None => report.warn(
            "device",
            "no pin_file is set, so `serve` needs --pin-file, the systemd credential \"pin\" or a terminal",
        ),
    }
    let attempt = site.folder.key_file(&key.fingerprint, "pin-attempt");
    ensure!(
        !attempt.exists(),
        "it rejected the last PIN that it was sent: correct the PIN, or if that has become right, remove {}",
        attempt.display()
    );
    Ok(())
}

/// What a device tells without its PIN.
struct Reading {
    material: Option<Material>,
    pin_tries: Result<Option<u8>, Error>,
    counter: Option<u32>,
}
