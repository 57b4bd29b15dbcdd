//! An error in the command's words. The client library knows no flags, so its cures are
//! worded again here.

use pgp_notary_client as client;
use std::error::Error;

/// The error with each of its causes.
pub fn of(error: &(dyn Error + 'static)) -> String {
    let mut text = alone(error);
    let mut source = error.source();
    while let Some(cause) = source {
        text += &format!(": {}", alone(cause));
        source = cause.source();
    }
    text
}

fn alone(error: &(dyn Error + 'static)) -> String {
    match error.downcast_ref() {
        Some(client::Error::NoAuthority) => {
            "no authority is trusted: name its certificate with --cert FILE (a server has it at /v1/certificate, and for tokens at /v1/rfc3161/root)".into()
        }
        Some(client::Error::SeveralAuthorities) => {
            "several authorities are pinned, and contact is not trust: name one with --cert FILE or --server URL".into()
        }
        Some(client::Error::Untrusted { server, fingerprint, .. }) => {
            format!("{server} has the certificate {fingerprint}, which is not among those of --cert")
        }
        Some(client::Error::AuthorityChanged { server, fingerprint, first, .. }) => {
            format!("{server} has the certificate {fingerprint}, but this command began with {first}")
        }
        _ => error.to_string(),
    }
}
