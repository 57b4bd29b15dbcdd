//! Holding a token to the entry that its serial number names.

use super::unlogged::{Difference, Unlogged};
use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use crate::token_keys::{Log, TokenKeys, Unproven, best_receipt};
use pgp_notary_api::time;
use tsa_core::certificate::Keyring;
use tsa_core::log::{Kind, Leaf, Receipt, SIGNATURE_AGE_MILLIS};
use tsa_core::rfc3161::Token;

/// The entry of a token, which has the token's imprint and second.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TokenEntry {
    /// Verified. It is evidence for the token's document, and needs no token key.
    pub receipt: Receipt,
    /// The Unix second that the receipt proves, which is its seal's.
    pub time: u64,
    /// The Unix second that the token states.
    pub token_time: u64,
    /// The fingerprint of the token's key.
    pub key: String,
    /// Whether that key is revoked as compromised. The token is then void, and the receipt is not.
    pub is_revoked: bool,
    /// Whether the log lists the key as revoked, and gives no proof of that, as before the next seal.
    pub has_unproven_revocation: bool,
}

impl TokenEntry {
    /// Whether the seal is over a minute later than the token, so that the receipt does not bear
    /// out the token's time.
    pub fn is_sealed_late(&self) -> bool {
        self.time.saturating_sub(self.token_time) > SIGNATURE_AGE_MILLIS / 1000
    }
}

impl Client {
    /// Gets the receipt of the entry that an RFC 3161 reply or bare token names.
    ///
    /// A token that no key of this log has signed is an [`Error::ForeignToken`], which says nothing
    /// against the authority. One that the log does not have is an [`Error::Unlogged`].
    pub fn find_token(&mut self, bytes: &[u8]) -> Result<TokenEntry> {
        let token = Token::read(bytes).map_err(Error::UnreadableToken)?;
        self.refresh_certificate()?;
        let unproven = self.read_token_keys()?;
        let search = Search { token: &token, bytes, keys: &self.token_keys, authority: self.authority.keyring() };
        match search.run(&mut &self.connection, unproven) {
            Ok(entry) => {
                self.notice_checkpoint(&entry.receipt.checkpoint);
                Ok(entry)
            }
            Err(Error::Unlogged(mut unlogged)) => {
                self.keep_proof(&mut unlogged);
                Err(Error::Unlogged(unlogged))
            }
            Err(error) => Err(error),
        }
    }
}

/// Like [`Client::find_token`], in any log, and with no pins.
pub fn find_in_log<L: Log>(log: &mut L, authority: &Keyring, bytes: &[u8]) -> Result<TokenEntry, L::Error> {
    let token = Token::read(bytes).map_err(Error::UnreadableToken)?;
    let mut keys = TokenKeys::default();
    let unproven = keys.read_events(log, authority)?;
    keys.read_crls(log)?;
    Search { token: &token, bytes, keys: &keys, authority }.run(log, unproven)
}

struct Search<'a> {
    token: &'a Token,
    bytes: &'a [u8],
    keys: &'a TokenKeys,
    authority: &'a Keyring,
}

/// A verified receipt.
struct Proven {
    receipt: Receipt,
    origin: String,
    sealed: u64,
}

impl Search<'_> {
    fn run<L: Log>(&self, log: &mut L, unproven: Vec<Unproven<L::Error>>) -> Result<TokenEntry, L::Error> {
        let foreign = |cause: String| L::Error::from(Error::ForeignToken { cause });
        let signers = self.keys.signers(self.token, self.authority);
        let Some(first) = signers.first() else {
            let unknown = || foreign(self.why_unknown());
            return Err(Unproven::cause_for(self.token, unproven).unwrap_or_else(unknown));
        };
        // Only the mathematics: a token from outside its certificate's dates is the key's work too.
        self.token.check_signature(first.certificate).map_err(|failure| foreign(failure.to_string()))?;

        let entry = match self.token.index() {
            Some(index) => self.proven(log, index)?,
            None => None,
        };
        let origin = match &entry {
            Some(entry) => entry.origin.clone(),
            // Every log has a first entry, whose receipt says which log this is.
            None => self.proven(log, 0)?.ok_or(Error::from(BadReply::NoReceipt { index: 0 }))?.origin,
        };
        // Indexes repeat in a successor, so an entry says nothing of another log's token.
        let Some(signer) = signers.iter().find(|signer| signer.event.origin == origin) else {
            return Err(foreign(format!("its key is of the log {}, and this is {origin}", first.event.origin)));
        };

        let key = signer.certificate.key_fingerprint();
        let is_revoked = self.keys.is_revoked(&key);
        let has_unproven_revocation = self.keys.has_unproven_revocation(&key);
        let (difference, receipt) = match entry {
            None => (Difference::NoEntry, None),
            Some(Proven { receipt, sealed, .. }) => match self.difference(&receipt)? {
                Some(difference) => (difference, Some(receipt)),
                None => {
                    let (time, token_time) = (sealed, self.token.time());
                    return Ok(TokenEntry { receipt, time, token_time, key, is_revoked, has_unproven_revocation });
                }
            },
        };
        let unlogged = Unlogged {
            origin,
            index: self.token.index(),
            difference,
            key,
            is_revoked,
            has_unproven_revocation,
            token: self.bytes.into(),
            key_receipt: signer.event.receipt.clone(),
            receipt,
            proofs: Vec::new(),
        };
        Err(Error::Unlogged(Box::new(unlogged)).into())
    }

    fn why_unknown(&self) -> String {
        let signer = self.token.signer(self.token.certificates());
        match signer.and_then(|signer| self.keys.issuer_of(signer)) {
            Some(issuer) => format!(
                "no event of the log has its signer's key, though its certificate is from the same CA, {}: it may be an earlier log's, but if that CA serves no other log, ask the operator",
                issuer.subject()
            ),
            None => "no event of the log has its signer's certificate".into(),
        }
    }

    fn proven<L: Log>(&self, log: &mut L, index: u64) -> Result<Option<Proven>, L::Error> {
        let Some(receipt) = best_receipt(log, index, self.authority)? else { return Ok(None) };
        let unverified = |failure| Error::from(BadReply::Unverified(failure));
        let sealed = receipt.verify(self.authority, time::now()).map_err(unverified)?.time;
        let origin = Note::parse(&receipt.checkpoint).map_err(unverified)?.checkpoint().origin.clone();
        Ok(Some(Proven { receipt, origin, sealed }))
    }

    fn difference(&self, receipt: &Receipt) -> Result<Option<Difference>> {
        let leaf = Leaf::parse(&receipt.leaf).map_err(BadReply::DamagedReceipt)?;
        if leaf.kind != Kind::Receipt {
            return Ok(Some(Difference::Kind(leaf.kind)));
        }
        let imprint = self.token.imprint();
        if !imprint.is_some_and(|digest| leaf.subject == digest.subject() && leaf.algorithm() == Ok(digest.algorithm()))
        {
            return Ok(Some(Difference::Imprint));
        }
        let (logged, stated) = (leaf.millis / 1000, self.token.time());
        Ok((logged != stated).then_some(Difference::Second { logged, stated }))
    }
}
