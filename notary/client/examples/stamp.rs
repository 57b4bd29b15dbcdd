//! Stamps files with an authority whose certificate is known, and verifies them offline.
//!
//! ```sh
//! cargo run --example stamp -- http://127.0.0.1:8318 data/certificate.asc FILE...
//! ```
#![expect(clippy::print_stdout, clippy::print_stderr, reason = "it is a program")]

use pgp_notary_client::tsa_core::certificate::Keyring;
use pgp_notary_client::tsa_core::evidence::Covers;
use pgp_notary_client::tsa_core::time::rfc3339;
use pgp_notary_client::{Config, Progress};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [server, certificate, files @ ..] = &arguments[..] else {
        return Err("usage: stamp URL CERTIFICATE FILE...".into());
    };
    let authority = Keyring::read(&std::fs::read(certificate)?)?;
    let config = Config::new().server(server).trust(authority).on_progress(|progress| {
        if let Progress::Waiting { wait, .. } = progress {
            eprintln!("the server is busy: waiting {} s", wait.as_secs());
        }
    });

    let mut client = config.connect()?;
    for file in files {
        client.stamp_file(file)?;
        let verdict = config.verify(file)?;
        // A valid verdict can be about the signatures in a file, and not about all of it.
        let dates_the_file = verdict.valid && verdict.covers == Some(Covers::File);
        match verdict.time {
            Some(time) if dates_the_file => println!("{file} existed by {}", rfc3339(time)),
            _ => return Err(verdict.reason.unwrap_or(format!("no evidence covers all of {file}")).into()),
        }
    }
    Ok(())
}
