//! Naming a PKCS#11 token, and a key in it, on the command line.

use super::uri;
use crate::exit;
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_card::pkcs11::{self, Description};
use pgp_notary_server::keys::device::Hsm;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct TokenName {
    /// The PKCS#11 library of an HSM or a TPM
    #[arg(long, value_name = "FILE", conflicts_with = "card")]
    pkcs11_module: Option<PathBuf>,
    /// The label of its token
    #[arg(long, value_name = "LABEL", requires = "pkcs11_module", conflicts_with_all = ["card", "pkcs11_uri"])]
    pkcs11_token: Option<String>,
    /// Its token, and any key to adopt, as a pkcs11: URI
    #[arg(long, value_name = "URI", conflicts_with = "card")]
    pkcs11_uri: Option<String>,
}

/// What was said of the token and the key.
#[derive(Debug, Default)]
pub struct Wanted {
    pub module: Option<PathBuf>,
    pub token: Option<String>,
    pub serial: Option<String>,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub id: Option<Vec<u8>>,
    pub label: Option<String>,
}

impl TokenName {
    pub fn is_given(&self) -> bool {
        self.pkcs11_module.is_some() || self.pkcs11_uri.is_some()
    }

    pub fn wanted(&self) -> Result<Wanted> {
        let mut wanted = match (&self.pkcs11_uri, &self.pkcs11_token) {
            (Some(uri), _) => uri::parse(uri).context("--pkcs11-uri")?,
            (None, Some(token)) if token.starts_with("pkcs11:") => bail!("give a URI with --pkcs11-uri"),
            (None, Some(token)) => Wanted { token: Some(token.clone()), ..Wanted::default() },
            (None, None) => bail!("name the token, with --pkcs11-token LABEL or --pkcs11-uri URI"),
        };
        if let Some(module) = &self.pkcs11_module {
            ensure!(wanted.module.is_none(), "both --pkcs11-module and the URI name a library: leave one out");
            wanted.module = Some(module.clone());
        }
        Ok(wanted)
    }
}

impl Wanted {
    pub fn module(&self) -> Result<&PathBuf> {
        self.module.as_ref().context("name the library, with --pkcs11-module or the URI's module-path")
    }

    /// The one token that fits, with no key named yet.
    pub fn find(&self) -> Result<Hsm> {
        let module = std::path::absolute(self.module()?)?;
        let all = pkcs11::tokens(&module)?;
        let fitting: Vec<_> = all.iter().filter(|token| self.fits(token)).cloned().collect();
        let token = match &fitting[..] {
            [only] => only,
            [] if all.is_empty() => {
                return Err(exit::unavailable(
                    "the PKCS#11 token is not present, nor any other: initialise one with the device's own tools, or check its library's settings, such as TPM2_PKCS11_STORE",
                ));
            }
            [] => {
                return Err(exit::unavailable(format!("the PKCS#11 token is not present; these are: {}", list(&all))));
            }
            _ => bail!("several tokens fit, so name one with --pkcs11-uri 'pkcs11:serial=…': {}", list(&fitting)),
        };
        let is_twin = |other: &&Description| other.label == token.label && other.serial == token.serial;
        ensure!(
            all.iter().filter(is_twin).count() == 1,
            "two tokens have the same label and serial number: rename one"
        );
        Ok(Hsm { module, token: token.label.clone(), serial: Some(token.serial.clone()), ..Hsm::default() })
    }

    fn fits(&self, token: &Description) -> bool {
        let pairs = [
            (&self.token, &token.label),
            (&self.serial, &token.serial),
            (&self.manufacturer, &token.manufacturer),
            (&self.model, &token.model),
        ];
        pairs.iter().all(|(wanted, found)| wanted.as_ref().is_none_or(|wanted| wanted == *found))
    }
}

fn list(tokens: &[Description]) -> String {
    tokens.iter().map(|token| format!("{:?} (serial {})", token.label, token.serial)).collect::<Vec<_>>().join(", ")
}
