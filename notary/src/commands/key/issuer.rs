//! Who vouches for a new key: the primary key, the authority's own root, or an outside CA.

use super::owner::{Owned, PrimaryKey};
use super::remove;
use super::tokens::RootKey;
use crate::provision::known::Protocol;
use crate::provision::{Made, NewKey, Role, tokens};
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys;
use pgp_notary_server::keys::identity::{self, Primary, Reason};
use pgp_notary_server::keys::tokens::End;
use pgp_notary_server::keys::tokens::request::{Name, Subject};
use pgp_notary_server::keys::tokens::root::Root;

#[derive(clap::Args)]
#[command(next_help_heading = "A key for RFC 3161 tokens")]
pub struct TokenOptions {
    /// Make a key for RFC 3161 tokens, not a timestamping key
    #[arg(long)]
    rfc3161: bool,
    #[command(flatten)]
    root: RootKey,
    /// Make a new root, as when the old one's key is lost or stolen. Users must trust it afresh
    #[arg(long, requires = "rfc3161", conflicts_with = "root_key")]
    new_root: bool,
    /// Have no root certify it: it waits for `key csr` and `key import-certificate`
    #[arg(long, requires = "rfc3161", conflicts_with_all = ["root_key", "crl", "new_root"])]
    pub outside_ca: bool,
    /// The name in its certificate, such as "CN=Example timestamping,O=Example,C=DE" [default: from the origin]
    #[arg(long, value_name = "NAME", requires = "rfc3161")]
    subject: Option<Name>,
}

#[expect(clippy::large_enum_variant, reason = "a command has one")]
pub enum Issuer {
    Primary(Primary),
    /// With no root, an outside CA is to be asked.
    X509 {
        root: Option<Root>,
        subject: Subject,
    },
}

/// The key that a new one replaces, and its card's last reading.
pub struct Leaving<'a> {
    pub fingerprint: &'a str,
    pub counter: Option<u32>,
}

impl TokenOptions {
    pub fn protocol(&self) -> Protocol {
        if self.rfc3161 { Protocol::Rfc3161 } else { Protocol::OpenPgp }
    }

    pub fn issuer(&self, owned: &mut Owned, secret: &PrimaryKey) -> Result<Issuer> {
        ensure!(keys::certificate(&owned.keyring).primary().revocation().is_none(), identity::PRIMARY_REVOKED);
        if !self.rfc3161 {
            self.root.ensure_unused()?;
            return Ok(Issuer::Primary(secret.of(owned)?));
        }
        tokens::public_url(&owned.site.settings).context("public_url")?;
        let subject = match &self.subject {
            Some(name) => Subject::given(name.clone())?,
            None => Subject::FromOrigin(owned.origin()?),
        };
        let root = if self.outside_ca {
            None
        } else if let Some(root) = owned.tokens.root().filter(|_| !self.new_root) {
            Some(self.root.of(root, &owned.site.folder, secret)?)
        } else {
            Some(self.root.establish(owned, secret)?)
        };
        Ok(Issuer::X509 { root, subject })
    }
}

impl Issuer {
    pub fn role<'a>(&'a self, owned: &'a Owned) -> Role<'a> {
        match self {
            Self::Primary(_) => Role::Stamps { primary: keys::certificate(&owned.keyring).primary().public() },
            Self::X509 { subject, .. } => Role::Tokens { subject },
        }
    }

    /// Puts the key into service, and retires the one that is leaving, in one transaction.
    pub fn enter(&mut self, owned: &mut Owned, args: &NewKey, made: &Made, leaving: Option<Leaving<'_>>) -> Result<()> {
        match self {
            Self::Primary(primary) => owned.change(primary, |amendment| {
                args.enter(made, amendment)?;
                let Some(Leaving { fingerprint, counter }) = leaving else { return Ok(()) };
                remove::revoke(amendment, fingerprint, Reason::Superseded, counter)
            }),
            Self::X509 { root, .. } => {
                let settings = owned.site.settings.clone();
                owned.change_tokens(owned.site.clock(), |transaction, keys| {
                    tokens::enter(transaction, keys, made, args.expires, root.as_mut(), &settings)?;
                    let Some(Leaving { fingerprint, counter }) = leaving else { return Ok(()) };
                    super::tokens::end(transaction, keys, fingerprint, End::Retired, counter)
                })
            }
        }
    }
}
