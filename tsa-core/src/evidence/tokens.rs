//! Judging an RFC 3161 token among the evidence.

use super::case::Case;
use super::times::About;
use super::{Kind, Outcome};
use crate::failure::{Failure, Stage};
use crate::rfc3161::Token;
use crate::x509::{Chain, algorithm};

pub(super) struct JudgedToken {
    pub outcome: Outcome,
    /// What it dates, if it is valid.
    pub dates: Option<About>,
    pub notes: Vec<String>,
}

impl Case<'_> {
    pub(super) fn token(&self, token: &Token, source: &str) -> JudgedToken {
        let mut outcome = Outcome { source: Some(source.into()), ..Outcome::new(Kind::Token) };
        let about = self.stamped_by(token);
        let chain = self.chain_of(token, &mut outcome);
        outcome.subject = about.as_ref().ok().map(|about| about.subject());
        if let Err(failure) = &about {
            outcome.cryptographic = if failure.rule == "mismatch" { Some("bad") } else { None };
        }
        let failure = match (about, chain) {
            (Ok(about), Ok(chain)) => return good(token, about, chain, outcome),
            (Err(first), Err(second)) if first.stage <= second.stage => first,
            (_, Err(failure)) | (Err(failure), _) => failure,
        };
        JudgedToken { outcome: Outcome { failure: Some(failure), ..outcome }, dates: None, notes: Vec::new() }
    }

    /// Its imprint is that of the file, or else of a file of signatures.
    fn stamped_by(&self, token: &Token) -> Result<About, Failure> {
        let (hash, imprint) = (token.info.hash, &token.info.imprint);
        if self.digest(hash.into(), "token")? == *imprint {
            return Ok(About::File);
        }
        for (at, bytes) in self.signature_files() {
            if algorithm::digest(hash, bytes)? == *imprint {
                return Ok(About::Evidence(at));
            }
        }
        Err(Stage::Cryptographic.fail("mismatch", "the token is for another file, or the file has changed"))
    }

    /// [`Token::verify`], which also tells `outcome` what the mathematics says.
    fn chain_of(&self, token: &Token, outcome: &mut Outcome) -> Result<Chain, Failure> {
        let trust = &self.verifier.x509;
        let signer = token.find_signer(trust)?;
        if let Err(failure) = token.check_signature(signer) {
            outcome.cryptographic = if failure.rule == "mismatch" { Some("bad") } else { None };
            return Err(failure);
        }
        outcome.cryptographic = Some("good");
        outcome.signer = Some(signer.key_fingerprint());
        token.beyond_mathematics(signer, trust, self.verifier.now)
    }
}

fn good(token: &Token, about: About, chain: Chain, outcome: Outcome) -> JudgedToken {
    let millis = token.accuracy().map(|accuracy| accuracy.as_micros().div_ceil(1000));
    let outcome = Outcome {
        valid: true,
        time: Some(token.time()),
        accuracy_ms: millis.map(|millis| u64::try_from(millis).unwrap_or(u64::MAX)),
        certificate: Some(chain.leaf.fingerprint()),
        user_id: Some(chain.leaf.subject().into()),
        ..outcome
    };
    JudgedToken { outcome, dates: Some(about), notes: chain.notes }
}
