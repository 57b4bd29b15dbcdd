//! `doctor`: what is wrong with an authority, and how to mend it. Without `--device` it sends no
//! PIN and signs nothing.

mod device;
mod keys;
mod report;
mod tokens;
mod witnesses;

use crate::terminal;
use anyhow::{Context, Result, anyhow, ensure};
use pgp_notary_files::secret;
use pgp_notary_log::Clock as _;
use pgp_notary_log::store::{self, Depth, Store};
use pgp_notary_server::access;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::http::tls;
use pgp_notary_server::site::Site;
use pgp_notary_server::whereabouts::Standing;
use report::{Form, Report};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tsa_core::log::SignedCheckpoint;

/// Check an authority's settings, files, certificate, devices, clock, disk, log and witnesses
#[derive(clap::Args)]
pub struct Args {
    /// The authority's data folder
    #[arg(long, env = "PGP_NOTARY_DIR", required_unless_present = "device")]
    dir: Option<PathBuf>,
    /// The file that holds the PIN, to check the file; the PIN is tried only with --device
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Try out a card or a token, without using any key that it has, and print a report with no secret in it
    #[arg(long)]
    device: bool,
    #[command(flatten)]
    choice: device::Choice,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let report = if self.device {
            let site = || self.dir.as_ref().map(|dir| Site::open(dir, terminal::warn)).transpose();
            self.choice.run(site, self.pin_file.as_deref())?
        } else {
            ensure!(!self.choice.is_given(), "a device is named: add --device to try it out");
            authority(self.dir.as_deref().context("--dir is needed")?, self.pin_file)?
        };
        report.print(if self.json { Form::Json } else { Form::Text })
    }
}

fn authority(dir: &Path, pin_file: Option<PathBuf>) -> Result<Report> {
    let folder = Folder::open(dir)?;
    let mut report = Report::default();
    let mut settings = report.need("settings", folder.settings(terminal::warn)).unwrap_or_default();
    settings.pin_file = pin_file.or(settings.pin_file).or_else(|| secret::credential("pin"));
    let site = Site { folder, settings };
    report.check("settings", settings_check(&site));
    modes(&site, &mut report);
    disk(&site, &mut report);
    if let Some(mut store) = report.need("log", site.store()) {
        report.need("database", store.ensure_fit().map_err(Into::into));
        report.check("log", log(&site, &mut store));
        for warning in store.warnings().unwrap_or_default() {
            report.warn("database", warning);
        }
        if let Ok(Standing::Moved(from)) = site.standing(&mut store) {
            report.warn(
                "log",
                format!("this folder was copied from {from}: if that was served since, run `pgp-notary log restore`"),
            );
        }
        if access::suspended(&mut store).is_ok_and(|users| !users.is_empty()) {
            report.warn("access", "a restore has suspended users: see `pgp-notary access list`, then `access confirm`");
        }
        keys::check(&site, &mut store, &mut report);
        tokens::check(&site, &mut store, &mut report);
        witnesses::check(&site, &mut store, &mut report);
    }
    clock(&site, &mut report);
    Ok(report)
}

fn settings_check(Site { settings, .. }: &Site) -> Result<String> {
    let address = settings.listen_address()?;
    if let Some((certificate, key)) = settings.tls_certificate.as_ref().zip(settings.tls_key.as_ref()) {
        tls::server_config(certificate, key)?;
    }
    Ok(format!("it would listen on {address}"))
}

fn modes(Site { folder, settings }: &Site, report: &mut Report) {
    let mut secrets = vec![
        folder.primary_key(),
        folder.revocation(),
        folder.root_key(),
        folder.log_key(),
        folder.witness_key(),
        folder.record(),
        folder.database(),
    ];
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
    let clock = site.strict_clock();
    // A transaction shows the clock the log's time and the database server's.
    if let Ok(mut writer) = site.writer_with(clock.clone()) {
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
