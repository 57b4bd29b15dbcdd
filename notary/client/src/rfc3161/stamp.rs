//! Getting a token.

use crate::authority::origins_after;
use crate::client::Client;
use crate::connection::Request;
use crate::error::{BadReply, Error, Result};
use crate::suffix;
use crate::token_keys::Unproven;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::digest::Digest;
use tsa_core::rfc3161::{self, Token};
use tsa_core::x509::Trust;

/// A verified RFC 3161 token.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TokenStamp {
    /// What it states. Its `index` is that of its entry in the log.
    pub token: Token,
    /// The reply as the server sent it, to keep.
    pub evidence: Vec<u8>,
    /// The Unix second by the end of which the document existed.
    pub time: u64,
}

impl Client {
    /// Gets an RFC 3161 token for a file, and writes it to `FILE.tsr`, which must not exist. Only
    /// the file's SHA-256 digest is sent.
    pub fn stamp_file_rfc3161(&mut self, path: impl AsRef<Path>) -> Result<TokenStamp> {
        let path = path.as_ref();
        let output = files::with_suffix(path, suffix::TOKEN);
        files::ensure_free(&output)?;
        let digest = self.connection.config.progress.hash(path)?;
        let stamp = self.stamp_rfc3161(&digest)?;
        files::create(&output, files::PUBLIC, &stamp.evidence)?;
        Ok(stamp)
    }

    /// Gets an RFC 3161 token for a digest. Its signer's certificate must be in an event of the
    /// authority's log, and not revoked. [`pin`](Self::pin) keeps those events for
    /// [`Config::verify`](crate::Config::verify).
    pub fn stamp_rfc3161(&mut self, digest: &Digest) -> Result<TokenStamp> {
        let mut request = rfc3161::Request::new(*digest);
        request.nonce = Some(nonce()?);
        let evidence = self.send_request(&request)?;
        let token = Token::read(&evidence).map_err(|error| match error {
            rfc3161::Error::Rejected(rejection) => Error::Rejected { server: self.server().into(), rejection },
            other => BadReply::Unverified(other.into()).into(),
        })?;
        // RFC 3161, section 2.2.
        if token.imprint() != Some(*digest) {
            return Err(BadReply::OtherImprint.into());
        }
        if token.nonce() != request.nonce {
            return Err(BadReply::OtherNonce.into());
        }
        self.demand_own_signer(&token)?;
        let mut trust = Trust::default();
        self.token_keys.add_to(&mut trust, self.authority.keyring());
        token.verify(&trust, time::now()).map_err(BadReply::Unverified)?;
        Ok(TokenStamp { time: token.time(), token, evidence })
    }

    fn send_request(&self, request: &rfc3161::Request) -> Result<Vec<u8>> {
        let body = &request.to_der();
        let post = Request::Post { path: "/v1/rfc3161", content_type: "application/timestamp-query", body };
        match self.connection.send(&post) {
            Ok(reply) => Ok(reply.body),
            Err(Error::Refused { server, status: 404, .. }) => Err(Error::NoTokens { server }),
            Err(error) => Err(error),
        }
    }

    /// Reads the events once, and again only for a signer that they did not have.
    fn demand_own_signer(&mut self, token: &Token) -> Result<()> {
        self.catch_up_with_pins()?;
        self.load_token_pins()?;
        if !self.token_keys.has_listed {
            self.read_token_keys()?;
        }
        if self.is_of_current_log(token) {
            return Ok(());
        }
        // The key may be new, and so may the key that sealed its event.
        self.refresh_certificate()?;
        let unproven = self.read_token_keys()?;
        if self.is_of_current_log(token) {
            return Ok(());
        }
        Err(Unproven::cause_for(token, unproven).unwrap_or(BadReply::OtherSigner.into()))
    }

    /// The pins of a log that has a successor stay, but its keys make no new tokens.
    fn is_of_current_log(&self, token: &Token) -> bool {
        let authority = self.authority.keyring();
        let signers = self.token_keys.signers(token, authority);
        signers.iter().any(|signer| origins_after(authority, &signer.event.origin).is_empty())
    }
}

fn nonce() -> Result<u64> {
    let mut octets = [0; 8];
    aws_lc_rs::rand::fill(&mut octets).map_err(|_| Error::NoRandomness)?;
    Ok(u64::from_be_bytes(octets))
}
