//! The key for RFC 3161 tokens, and its root, that an authority in software starts with.

use crate::provision::{Made, Recipe, Role, tokens};
use anyhow::Result;
use pgp_notary_api::time;
use pgp_notary_card::SecretString;
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::tokens::TokenKeys;
use pgp_notary_server::keys::tokens::request::Subject;
use pgp_notary_server::keys::tokens::root::Root;
use pgp_notary_server::settings::Settings;

pub struct NewTokenKey {
    made: Made,
    root: Root,
}

impl NewTokenKey {
    /// Makes both keys, and writes their files.
    pub fn make(folder: &Folder, origin: &str, password: Option<&SecretString>) -> Result<Self> {
        let role = Role::Tokens { subject: &Subject::FromOrigin(origin.into()) };
        let made = Recipe { role, now: time::now(), existing: &[], leaving: None }.in_software(None)?;
        made.save(folder)?;
        let (root, secret) = Root::generate(origin, password, time::now())?;
        files::create(&folder.root_key(), files::SECRET, secret)?;
        Ok(Self { made, root })
    }

    pub fn enter(&mut self, transaction: &mut Transaction<'_>, expires: Moment, settings: &Settings) -> Result<()> {
        tokens::enter(transaction, &mut TokenKeys::default(), &self.made, expires, Some(&mut self.root), settings)
    }
}
