//! `witness key`: this witness as lines of C2SP `tlog-policy`.

use crate::exit;
use crate::options::Dir;
use crate::terminal::{note, streams, warn};
use anyhow::{Result, ensure};
use pgp_notary_api::address;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::site::Site;
use pgp_notary_server::witness::{self, PREFIX, PublicKeys, Trouble, manage};
use tsa_core::log::VerifierKey;

/// Print this witness's lines for a policy file. It makes the keys if there are none
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The address at which logs reach this server, with or without /witness [default: public_url]
    #[arg(long, value_name = "URL")]
    url: Option<String>,
    /// Make new keys, when the old ones are lost, stolen or halted. Every policy then needs the new lines
    #[arg(long)]
    replace: bool,
}

/// The keys in service, and where they come from.
pub struct Keys {
    public: PublicKeys,
    pub source: Source,
}

#[derive(PartialEq)]
pub enum Source {
    Found,
    First,
    Replaced,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let url = self.url.as_ref().or(site.settings.public_url.as_ref()).map(|url| prefix(url)).transpose()?;
        let keys = site.transact_by(site.strict_clock(), |transaction| {
            if self.replace { make(transaction, &site.folder) } else { find_or_make(transaction, &site.folder) }
        })?;
        keys.advise(&site)?;
        match witness::check(&mut site.store()?, &site.folder)? {
            Some(trouble @ Trouble::Forgetful(_)) => return Err(exit::invalid(trouble)),
            // The lines are good, and other nodes may be signing with them.
            Some(trouble) => warn(&trouble.to_string()),
            None => {}
        }

        let name = policy_name(&keys.public)?;
        let end = url.as_ref().map(|url| format!(" {url}")).unwrap_or_default();
        let PublicKeys { ed25519, ml_dsa_44, .. } = &keys.public;
        streams::print(format!(
            "witness {name}-ed25519 {ed25519}{end}\nwitness {name}-ml-dsa-44 {ml_dsa_44}{end}\ngroup {name} any {name}-ed25519 {name}-ml-dsa-44\n"
        ))?;
        note!("Append these lines to a policy, and name {name} in its quorum or in a group: it then counts once.");
        if url.is_none() {
            warn(
                "they have no URL, so they serve to verify, and no log can submit by them: give --url, or set public_url",
            );
        }
        Ok(())
    }
}

impl Keys {
    /// Says what new keys call for.
    pub fn advise(&self, site: &Site) -> Result<()> {
        match self.source {
            Source::Found => Ok(()),
            Source::First => {
                note!("Made the witness's keys, in {}", site.folder.witness_key().display());
                advise_on_nodes(site)
            }
            Source::Replaced => {
                note!("The witness's keys are replaced.");
                advise_on_new_keys(site)
            }
        }
    }
}

pub fn find_or_make(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<Keys> {
    match PublicKeys::load(transaction.store)? {
        Some(public) => Ok(Keys { public, source: Source::Found }),
        None => make(transaction, folder),
    }
}

fn make(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<Keys> {
    let source = if manage::has_had_keys(transaction.store, folder)? { Source::Replaced } else { Source::First };
    Ok(Keys { public: manage::make_keys(transaction, folder)?, source })
}

/// For keys that have taken the place of others.
pub fn advise_on_new_keys(site: &Site) -> Result<()> {
    note!(
        "Give the lines of `pgp-notary witness key` to everyone who has this witness in a policy. Older receipts need the old lines, so verifiers keep those, in one `any` group with the new, unless the old keys were stolen."
    );
    advise_on_nodes(site)
}

fn advise_on_nodes(site: &Site) -> Result<()> {
    if !site.folder.location(&site.settings)?.address.is_sqlite() {
        note!("Copy {} to every other node: until then they cosign nothing.", site.folder.witness_key().display());
    }
    Ok(())
}

/// The keys' name with an ID, so that the lines of any two pairs fit into one policy.
fn policy_name(keys: &PublicKeys) -> Result<String> {
    Ok(VerifierKey::parse(&keys.ed25519)?.label().replace('+', "-"))
}

fn prefix(server: &str) -> Result<String> {
    let url = address::parse(server)?;
    let is_bare = url.username().is_empty() && url.password().is_none() && url.query().or(url.fragment()).is_none();
    ensure!(is_bare, "a witness's address is public, and has no user, password or query");
    let base = url.as_str().trim_end_matches('/');
    let has_prefix = url.path().trim_end_matches('/').ends_with(PREFIX);
    Ok(if has_prefix { base.into() } else { format!("{base}{PREFIX}") })
}
