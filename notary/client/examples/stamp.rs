//! Stamps files with an authority whose certificate is known, and verifies them offline.
//!
//! ```sh
//! cargo run --example stamp -- http://127.0.0.1:8318 data/certificate.asc FILE...
//! ```
#![expect(clippy::print_stdout, clippy::print_stderr, reason = "it is a program")]

use pgp_notary_client::tsa_core::certificate::Keyring;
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
        match verdict.time {
            Some(time) if verdict.valid => println!("{file} existed by {}", rfc3339(time)),
            _ => return Err(verdict.reason.unwrap_or_default().into()),
        }
    }
    Ok(())
}
