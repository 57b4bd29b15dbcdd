//! An error in the command's words. The client library knows no flags, so its cures are
//! worded again here.

use pgp_notary_client as client;
use std::error::Error;

pub const OTHER_HOME: &str = "Set XDG_CONFIG_HOME to the absolute path of a folder that you can write";
const ADD: &str = "`pgp-notary trust add URL|FILE --fingerprint FINGERPRINT`";

/// The error with each of its causes, and then a cure that must follow them.
pub fn of(error: &(dyn Error + 'static)) -> String {
    let chain: Vec<_> = std::iter::successors(Some(error), |error| (*error).source()).collect();
    let text = chain.iter().map(|error| alone(*error)).collect::<Vec<_>>().join(": ");
    match chain.iter().find_map(|error| cure(error.downcast_ref()?)) {
        Some(cure) => format!("{text}. {cure}"),
        None => text,
    }
}

fn cure(error: &client::Error) -> Option<&'static str> {
    match error {
        client::Error::NoHome | client::Error::UnwritableHome(_) => Some(OTHER_HOME),
        client::Error::NotSaved { .. } => Some(
            "Mend the folder and run `pgp-notary trust update`, or give `verify` a fresh certificate with --cert FILE (for tokens, the root and its --crl)",
        ),
        client::Error::OnlyPlain { .. } => Some(
            "Plain receipts are kept. `pgp-notary log find --witnessed FILE`, or `stamp --policy`, gets the witnessed ones later",
        ),
        _ => None,
    }
}

fn alone(error: &(dyn Error + 'static)) -> String {
    match error.downcast_ref() {
        Some(client::Error::NoHome) => "there is no home folder, so only --cert FILE can name an authority".into(),
        Some(client::Error::NoAuthority) => format!(
            "no authority is trusted: add one with {ADD}, choose a pin of `pgp-notary trust list` with --server URL, \
             or name its certificate with --cert FILE (a server has it at /v1/certificate, and for tokens at /v1/rfc3161/root)"
        ),
        Some(client::Error::SeveralAuthorities) => format!(
            "several authorities are pinned, and contact is not trust: name one with --cert FILE or --server URL, \
             or add it with {ADD}; `pgp-notary trust list` shows them"
        ),
        Some(client::Error::OtherPinned { server, fingerprint, pinned, .. }) => format!(
            "{server} has the certificate {fingerprint}, but a different one is pinned, {pinned}: if its operator \
             says that this is right, run `pgp-notary trust remove {pinned}`, or `trust remove --address-only URL`"
        ),
        Some(client::Error::DamagedAuthority { path, name, .. }) if name.contains("://") => format!(
            "{} is damaged or cannot be read, and may have held a revocation: run `pgp-notary trust remove {name}`",
            path.display()
        ),
        Some(client::Error::DamagedAuthority { path, name, .. }) => format!(
            "{} is damaged or cannot be read, and may have held a revocation: \
             run `pgp-notary trust add URL|FILE --fingerprint {name}` with a fresh copy, or `trust remove {name}`",
            path.display()
        ),
        Some(client::Error::PinnedTwice { .. }) => format!("{error}, with `pgp-notary trust remove FINGERPRINT`"),
        Some(client::Error::NotKnown { .. }) => format!("{error}: see `pgp-notary trust list`"),
        Some(client::Error::UnknownAuthority { .. }) => format!("{error}. To believe it, run {ADD}"),
        Some(client::Error::NoAddress { fingerprint, .. }) => format!(
            "no address of {fingerprint} is known: run `pgp-notary trust update --server URL` once, or `trust add` a newer file"
        ),
        Some(client::Error::ClosedLog { server, .. }) => format!(
            "{server} shows its log only to its users, so a new RFC 3161 token key, or a revocation that is on no CRL yet, \
             may have been missed: log in. For a new key, `verify` also takes the root from /v1/rfc3161/root with --cert"
        ),
        Some(client::Error::Untrusted { server, fingerprint, .. }) => {
            format!("{server} has the certificate {fingerprint}, which is not among those of --cert")
        }
        Some(client::Error::AuthorityChanged { server, fingerprint, first, .. }) => {
            format!("{server} has the certificate {fingerprint}, but this command began with {first}")
        }
        _ => error.to_string(),
    }
}
