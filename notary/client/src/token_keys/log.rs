//! What is read from a log to judge a token.

use crate::connection::{Connection, query_string};
use crate::error::{BadReply, Error, Result};
use pgp_notary_api::entries::{Page, ProofOptions, Query};
use pgp_notary_api::{roots, time};
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;
use tsa_core::x509::{Certificate, Crl};

/// A log on a server or in a data folder. Nothing that it gives is verified.
pub trait Log {
    /// Why it cannot be read.
    type Error: From<Error>;

    /// One page of entries.
    fn page(&mut self, query: &Query) -> Result<Page, Self::Error>;

    /// None if it has no such entry.
    fn receipt(&mut self, index: u64, options: &ProofOptions) -> Result<Option<Receipt>, Self::Error>;

    /// The CRL of this root, if it is or was the authority's own.
    fn crl(&mut self, root: &Certificate) -> Result<Option<Crl>, Self::Error>;
}

impl Log for &Connection {
    type Error = Error;

    fn page(&mut self, query: &Query) -> Result<Page> {
        self.get(&format!("/v1/entries?{}", query_string(query)))?.json()
    }

    fn receipt(&mut self, index: u64, options: &ProofOptions) -> Result<Option<Receipt>> {
        let Some(text) = get_if_there(self, &format!("/v1/entries/{index}/proof?{}", query_string(options)))? else {
            return Ok(None);
        };
        Ok(Some(Receipt::parse(&text).map_err(BadReply::DamagedReceipt)?))
    }

    fn crl(&mut self, root: &Certificate) -> Result<Option<Crl>> {
        let Some(der) = get_if_there(self, &roots::crl_path(root))? else { return Ok(None) };
        Ok(Some(Crl::from_der(&der).map_err(BadReply::DamagedCrl)?))
    }
}

fn get_if_there(connection: &Connection, path: &str) -> Result<Option<Vec<u8>>> {
    match connection.get(path) {
        Ok(reply) => Ok(Some(reply.body)),
        Err(Error::Refused { status: 404, .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The entry's receipt under its first seal, or under the latest if that one is not good: its key
/// may have been revoked since. The receipt is for this index, but may still not verify.
pub(crate) fn best_receipt<L: Log>(log: &mut L, index: u64, authority: &Keyring) -> Result<Option<Receipt>, L::Error> {
    let mut receipt = log.receipt(index, &ProofOptions { latest: false, ..ProofOptions::default() })?;
    if receipt.as_ref().is_some_and(|first| first.verify(authority, time::now()).is_err()) {
        receipt = log.receipt(index, &ProofOptions { latest: true, ..ProofOptions::default() })?;
    }
    if receipt.as_ref().is_some_and(|receipt| receipt.index != index) {
        return Err(Error::from(BadReply::NoReceipt { index }).into());
    }
    Ok(receipt)
}
