//! The end of a token key. A retired one stays off the CRL, since many clients refuse every token
//! of a certificate that is listed there, whatever the reason.

use super::{Args, verb};
use crate::commands::key::owner::Owned;
use crate::commands::key::{destroy, tokens};
use crate::exit;
use crate::provision::known::{self, Protocol};
use crate::terminal::{note, say, streams};
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_log::Clock as _;
use pgp_notary_server::keys::device;
use pgp_notary_server::keys::identity::Reason;
use pgp_notary_server::keys::tokens::root::Root;
use pgp_notary_server::keys::tokens::{End, TokenKey, revocations};
use std::path::Path;
use tsa_core::rfc3161::Token;
use tsa_core::x509::{Bundle, Certificate};

const WITHOUT_FOLDER: &str = "`key revoke --rfc3161 --certificate FILE --root-key FILE -o FILE` needs no log";

pub fn run(args: &Args, reason: Reason) -> Result<()> {
    let end = if reason == Reason::Compromised { End::Revoked } else { End::Retired };
    if let (Some(certificate), Some(output)) = (&args.certificate, &args.output) {
        ensure!(end == End::Revoked, "retiring a token key only destroys its secret, which needs its data folder");
        return without_folder(args, certificate, output);
    }
    let mut owned = Owned::read(args.site()?).with_context(|| format!("cannot read the keys ({WITHOUT_FOLDER})"))?;
    let fingerprint = args.choose(&owned)?;
    let key = owned.tokens.find(&fingerprint).context("the key has gone")?.clone();
    let issuer = owned.tokens.roots.iter().find(|root| revocations::leaf_under(&key, root).is_some());
    let issuer = issuer.filter(|_| end == End::Revoked).cloned();
    // Without the root's key, it still leaves service.
    let (mut root, no_root) = match issuer.as_ref().map(|root| args.root.of(root, &owned.site.folder, &args.secret)) {
        Some(Ok(root)) => (Some(root), None),
        Some(Err(cause)) => (None, Some(cause)),
        None => (None, None),
    };

    let borrowed = device::borrow(&owned.site.folder, &fingerprint);
    let recorded = take_out_of_service(&mut owned, &key, end, root.as_mut());
    drop(borrowed);
    if recorded.is_ok() {
        say!("{} {fingerprint}", verb(reason));
    }
    // A log that has a successor never takes another entry, and its secrets must go all the same.
    destroy::report(Protocol::Rfc3161, &fingerprint, args.destroy(&owned, &fingerprint));
    if end == End::Revoked {
        warn_of_other_issuers(&key, issuer.as_ref());
    }
    if let Err(cause) = recorded {
        let with = if no_root.is_some() { ", or with --root-key, which puts it on the CRL meanwhile" } else { "" };
        return Err(exit::unavailable(format!(
            "its end is not recorded, so a server that has loaded it signs on: run this again, naming {fingerprint}, once the log takes entries{with}: {cause:#}"
        )));
    }
    if owned.tokens.keys.iter().all(|key| key.state(time::now()) != KeyState::Active) {
        note!("warning: no token key is in service now; add one with `pgp-notary key add --rfc3161`");
    }
    match issuer.zip(no_root) {
        Some((issuer, cause)) if !revocations::is_listed(&owned.tokens, &key, &issuer) => {
            Err(exit::unavailable(format!(
                "it is not on the CRL, so other programs still take its tokens: mend what follows, and run `pgp-notary key crl --root-key FILE`: {cause:#}"
            )))
        }
        _ => Ok(()),
    }
}

fn take_out_of_service(owned: &mut Owned, key: &TokenKey, end: End, mut root: Option<&mut Root>) -> Result<()> {
    let counter = owned.last_reading(&key.fingerprint, None);
    let logged = owned.change_tokens(owned.site.strict_clock(), |transaction, keys| {
        tokens::end(transaction, keys, &key.fingerprint, end, counter)?;
        let Some(root) = &mut root else { return Ok(()) };
        revocations::renew(transaction, keys, root, transaction.urgent_time()? / 1000, None)
    });
    let Some(root) = root else { return logged };
    let Err(cause) = &logged else {
        note!("The new CRL is {}.", revocations::path(&owned.site.folder, &owned.tokens, &root.certificate).display());
        return Ok(());
    };
    let mut intended = owned.tokens.clone();
    for ending in intended.keys.iter_mut().filter(|other| other.fingerprint == key.fingerprint) {
        ending.end = Some(end);
    }
    // Clients refuse a CRL from the future, and a compromise needs no exact date.
    let second = match (owned.site.clock().now(), intended.crl_of(&root.certificate)) {
        (Err(doubt), Some(last)) => {
            note!("warning: the CRL gets the date of the last one: {doubt}");
            last.this_update()
        }
        _ => time::now(),
    };
    owned.hand_in_crl(&revocations::next(&intended, root, second, None)?, cause)
}

fn warn_of_other_issuers(key: &TokenKey, root: Option<&Certificate>) {
    for chain in key.chains().filter(|chain| chain.get(1) != root) {
        if let Some(leaf) = chain.first() {
            let (issuer, serial) = (leaf.issuer(), hex::encode_upper(leaf.serial()));
            note!(
                "warning: other programs take its tokens until {issuer} revokes the certificate {serial} for keyCompromise"
            );
        }
    }
}

fn without_folder(args: &Args, certificate: &Path, output: &Path) -> Result<()> {
    streams::ensure_free(output)?;
    let path = args.root.root_key.as_ref().context("--certificate needs --root-key")?;
    let mut root = args.root.unlock(path, &args.secret)?;
    let named = args.which.fingerprint.as_deref().unwrap_or_default();
    let mut leaves = certificates(certificate).with_context(|| certificate.display().to_string())?;
    leaves.retain(|leaf| known::is_meant(&leaf.key_fingerprint(), named) && *leaf != root.certificate);
    ensure!(
        !leaves.is_empty(),
        "{} has no certificate of a token key {named}: see the line `key` of `pgp-notary inspect`",
        certificate.display()
    );
    let Some(leaf) = leaves.iter().find(|leaf| leaf.is_issued_by(&root.certificate)) else {
        bail!(
            "{} did not issue the certificate of {named}, and only its issuer can revoke it",
            root.certificate.subject()
        );
    };
    streams::create(output, root.crl(&[leaf], time::now(), None)?.der())?;

    note!("{} {}", verb(Reason::Compromised), leaf.key_fingerprint());
    if args.root.crl.is_none() {
        note!("warning: it lists no other key: if one was revoked before, run this again with the last CRL as --crl");
    }
    note!(
        "Publish {}. A server takes it up, and logs that, once it is copied to rfc3161.crl in its data folder.",
        output.display()
    );
    Ok(())
}

fn certificates(path: &Path) -> Result<Vec<Certificate>> {
    let bytes = files::read(path)?;
    if Token::is_token(&bytes) {
        return Ok(Token::read(&bytes)?.certificates().to_vec());
    }
    Ok(Bundle::read(&bytes)?.certificates)
}
