//! `log report`: a signed audit report.

use crate::exit;
use crate::options::remote;
use crate::options::source::Choice;
use crate::terminal::{self, prompt, say, streams};
use anyhow::Result;
use pgp_notary_api::evidence::{Report, ReportPeriod};
use pgp_notary_api::time;
use pgp_notary_client::unstable;
use pgp_notary_files as files;
use pgp_notary_log::query::Period;
use pgp_notary_server::authority::{Authority, Mode};
use pgp_notary_server::keys::device;
use pgp_notary_server::listing;
use pgp_notary_server::site::Site;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::provisional::REPORT_DOMAIN;

/// Get a signed audit report for a period; through a server, it is for auditors
#[derive(clap::Args)]
pub struct Args {
    /// From this time on
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Write the report here, and its signature to FILE.asc; without it, both are printed as JSON
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// With --dir, the file that holds the PIN of the card or HSM
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    #[command(flatten)]
    source: Choice,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let period = listing::period(self.since.as_deref(), self.until.as_deref())?;
        let output = self.output.filter(|path| !files::is_standard(path));
        if let Some(path) = &output {
            files::ensure_free(&signature_path(path))?;
            files::ensure_free(path)?;
        }
        let site = if self.pin_file.is_some() { self.source.site_if_possible()? } else { self.source.site()? };
        if let Some(mut site) = site {
            site.settings.pin_file = self.pin_file.or(site.settings.pin_file);
            let (report, authority) = sign_here(site, period)?;
            return deliver(&report, &authority, output.as_deref());
        }
        let client = self.source.remote.connect()?;
        let report = unstable::report(&client, &ReportPeriod { since: self.since, until: self.until })?;
        deliver(&report, unstable::keyring(&client), output.as_deref())?;
        remote::pin(&client)
    }
}

/// Verifies a report, and writes its text and its signature, or else prints it.
fn deliver(report: &Report, authority: &Keyring, output: Option<&Path>) -> Result<()> {
    let mut verifier = Verifier::new(authority.clone(), time::now());
    verifier.domain = Some(REPORT_DOMAIN.into());
    if !verifier.verify(report.report.as_bytes(), &[Evidence::read("", report.signature.clone().into())?])?.valid {
        return Err(exit::invalid("the report's signature does not verify"));
    }
    let Some(text) = output else { return terminal::json(report) };
    let signature = signature_path(text);
    streams::create(text, &report.report)?;
    streams::create(&signature, &report.signature)?;
    say!("Wrote {} and {}", text.display(), signature.display());
    Ok(())
}

fn signature_path(report: &Path) -> PathBuf {
    files::with_suffix(report, ".asc")
}

/// Runs the authority for one signature. A running server lends its cards meanwhile.
fn sign_here(site: Site, period: Period) -> Result<(Report, Keyring)> {
    let _borrowed: Vec<_> = site
        .folder
        .read_certificate()?
        .keys()
        .filter_map(|key| device::borrow(&site.folder, &key.fingerprint()).ok())
        .collect();
    let authority = Authority::start(site, Mode::Command, || prompt::pin(None))?;
    let outcome = actix_web::rt::System::new().block_on(async {
        for _ in 0..30 {
            if authority.readiness().is_ok() {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        authority.report(period, None).await
    });
    authority.stop();
    Ok((outcome?.report, authority.keys.current().keyring.clone()))
}
