//! `log report`: a signed audit report.

use crate::client::Request;
use crate::exit;
use crate::options::source::Choice;
use crate::terminal::{self, prompt, say, streams};
use anyhow::Result;
use pgp_notary_api::evidence::{Report, ReportPeriod};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_log::query::Period;
use pgp_notary_server::authority::{Authority, Mode};
use pgp_notary_server::keys::device;
use pgp_notary_server::listing;
use pgp_notary_server::site::Site;
use std::path::PathBuf;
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
        let outputs =
            self.output.filter(|path| !files::is_standard(path)).map(|path| [files::with_suffix(&path, ".asc"), path]);
        outputs.iter().flatten().try_for_each(|path| streams::ensure_free(path))?;
        if let Some(site) = self.source.site()? {
            let (report, authority) = sign_here(site, self.pin_file, period)?;
            return deliver(&report, authority, outputs);
        }
        let client = self.source.remote.connect()?;
        let request = Request::json("/v1/reports", &ReportPeriod { since: self.since, until: self.until })?;
        deliver(&client.send(&request)?.json()?, client.authority().clone(), outputs)?;
        client.pin()
    }
}

/// Verifies a report, and writes its signature and its text to `outputs`, or else prints it.
fn deliver(report: &Report, authority: Keyring, outputs: Option<[PathBuf; 2]>) -> Result<()> {
    let mut verifier = Verifier::new(authority, time::now());
    verifier.domain = Some(REPORT_DOMAIN.into());
    if !verifier.verify(report.report.as_bytes(), &[Evidence::read("", report.signature.clone().into())?])?.valid {
        return Err(exit::invalid("the report's signature does not verify"));
    }
    let Some([signature, text]) = outputs else { return terminal::json(report) };
    streams::create(&text, &report.report)?;
    streams::create(&signature, &report.signature)?;
    say!("Wrote {} and {}", text.display(), signature.display());
    Ok(())
}

/// Runs the authority for one signature. A running server lends its cards meanwhile.
fn sign_here(mut site: Site, pin_file: Option<PathBuf>, period: Period) -> Result<(Report, Keyring)> {
    site.settings.pin_file = pin_file.or(site.settings.pin_file);
    let _borrowed: Vec<_> = site
        .folder
        .read_certificate()?
        .keys()
        .filter_map(|key| device::borrow(&site.folder, &key.fingerprint()).ok())
        .collect();
    let authority = Authority::start(site.folder, site.settings, Mode::Command, || prompt::pin(None))?;
    let outcome = actix_web::rt::System::new().block_on(async {
        for _ in (0..30).take_while(|_| authority.readiness().is_err()) {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        authority.report(period, None).await
    });
    authority.stop();
    Ok((outcome?.report, authority.keys.current().keyring.clone()))
}
