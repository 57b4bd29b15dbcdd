//! `key import-certificate`: an outside CA's certificate for a token key. It needs no secret.

use super::owner::Owned;
use crate::options::Dir;
use crate::terminal::{note, say};
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_server::keys::tokens::{Change, Event, TokenKey, outside};
use std::path::PathBuf;
use tsa_core::time::rfc3339;
use tsa_core::x509::{Bundle, Certificate};

const DECADE: u64 = 3650 * 86_400;
/// With more in its certificates, a token can pass the 4,096 bytes that PDF signers keep free for it.
const ROOM: usize = 3000;

/// Have a token key sign under a certificate from an outside CA
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The certificate, any intermediates and the root, in PEM or DER
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Changes nothing: only token keys have such certificates
    #[arg(long)]
    rfc3161: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut given = Bundle::default();
        for path in &self.files {
            let bundle = Bundle::read(&files::read(path)?).with_context(|| path.display().to_string())?;
            given.certificates.extend(bundle.certificates);
            given.crls.extend(bundle.crls);
        }
        let mut owned = Owned::open(self.dir.open()?)?;
        let leaf = leaf(&given, &owned)?;
        let chain = outside::chain(leaf, &given, time::now()).context("clients would refuse the certificate")?;
        let fingerprint = leaf.key_fingerprint();
        owned.change_tokens(owned.site.clock(), |transaction, keys| {
            let key = keys.find(&fingerprint).context("the key has gone")?;
            ensure!(key.end.is_none(), "the key {fingerprint} is retired or revoked, which cannot be undone");
            if key.chain == chain {
                return Ok(());
            }
            keys.log(transaction, Event::new(Change::Certified, &fingerprint, &chain))
        })?;
        say!("{fingerprint} now signs as {}", leaf.subject());
        warn(owned.tokens.find(&fingerprint).context("the key has gone")?);
        Ok(())
    }
}

/// The one certificate that is for a token key.
fn leaf<'a>(given: &'a Bundle, owned: &Owned) -> Result<&'a Certificate> {
    let mut ours = given.certificates.iter().filter(|one| owned.tokens.find(&one.key_fingerprint()).is_some());
    let Some(first) = ours.next() else {
        bail!(
            "none of these certificates is for a token key of this authority: the CA must certify the key in `pgp-notary key csr`"
        );
    };
    ensure!(ours.all(|other| other == first), "several of these certificates are for token keys: give only one");
    Ok(first)
}

fn warn(key: &TokenKey) {
    let end = key.chain.iter().map(Certificate::not_after).min().unwrap_or(0);
    if end < time::now() + DECADE {
        note!(
            "warning: the chain ends at {}, after which openssl refuses these tokens unless given -attime",
            rfc3339(end)
        );
    }
    let sent: usize = key.chain.iter().rev().skip(1).map(|certificate| certificate.der().len()).sum();
    if sent > ROOM {
        note!("warning: each token will hold {sent} bytes of certificates, more than some PDF signers keep free");
    }
    if key.period.end <= time::now() {
        note!("warning: the key expired at {}, and signs nothing: add another", rfc3339(key.period.end));
    }
}
