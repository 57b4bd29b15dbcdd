//! The message grammar of draft-gallagher-openpgp-signatures-01, section 4.

use super::Error;
use crate::codes::Type;
use crate::failure::{Failure, Stage};
use crate::hash::Recipe;
use crate::signature::{Signature, identifies};

/// A packet that matters to the grammar. Good markers and padding do not.
#[derive(Debug, PartialEq)]
pub enum Token {
    Signature,
    /// None for an unknown version.
    OnePass(Option<OnePass>),
    Literal,
    /// The start of compressed data.
    Open,
    Close,
    BadMarker,
}

/// A One-Pass Signature packet. Its nesting octet must not decide anything about the signatures.
#[derive(Debug, PartialEq)]
pub struct OnePass {
    typ: Type,
    hash: u8,
    algorithm: u8,
    salt: Vec<u8>,
    /// A key ID or a fingerprint.
    issuer: Vec<u8>,
    nesting: u8,
}

impl OnePass {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let &[version, typ, hash, algorithm, ref rest @ .., nesting] = body else { return None };
        let (salt, issuer) = match (version, rest) {
            (3, _) if rest.len() == 8 => (&[][..], rest),
            (6, [length, rest @ ..]) if rest.len() == usize::from(*length) + 32 => rest.split_at(usize::from(*length)),
            _ => return None,
        };
        Some(Self { typ: Type(typ), hash, algorithm, salt: salt.to_vec(), issuer: issuer.to_vec(), nesting })
    }

    /// Whether it only repeats what one of the signatures says.
    pub fn only_repeats(&self, signatures: &[Signature]) -> bool {
        let is_anonymous = self.issuer.iter().all(|&octet| octet == 0);
        let has_its_issuer = |signature: &Signature| {
            is_anonymous || signature.issuer().is_some_and(|issuer| identifies(&self.issuer, issuer))
        };
        self.nesting <= 1 && signatures.iter().any(|signature| self.announces(signature) && has_its_issuer(signature))
    }

    pub fn recipe(&self) -> Recipe {
        Recipe { text: self.typ == Type::TEXT, salt: self.salt.clone(), ..Recipe::plain(self.hash) }
    }

    fn announces(&self, signature: &Signature) -> bool {
        (self.typ, self.algorithm) == (signature.typ(), signature.key_algorithm())
            && self.recipe() == Recipe::of(signature)
    }
}

pub struct Shape {
    pub violation: Option<Failure>,
    pub compressed_whole: bool,
}

/// A broken rule is no error, since the notary confirms signatures wherever they stand. A
/// message that lacks an announced signature is one.
pub fn judge(tokens: &[Token], signatures: &[Signature]) -> Result<Shape, Error> {
    let is_one_pass = |token: &&Token| matches!(token, Token::OnePass(_));
    let after_first_one_pass = tokens.iter().skip_while(|token| !is_one_pass(token));
    if after_first_one_pass.filter(|token| **token == Token::Signature).count()
        < tokens.iter().filter(is_one_pass).count()
    {
        return Err(Error::CutOff);
    }
    let (compressed_whole, message) = match tokens {
        [Token::Open, inner @ .., Token::Close] if inner.len() > 1 && !inner.contains(&Token::Open) => (true, inner),
        _ => (false, tokens),
    };
    let violation = violation(message, signatures).map(|reason| Stage::Structural.fail("grammar", reason));
    Ok(Shape { violation, compressed_whole })
}

fn violation(tokens: &[Token], signatures: &[Signature]) -> Option<&'static str> {
    if tokens.contains(&Token::BadMarker) {
        return Some("a marker packet holds something other than \"PGP\"");
    }
    let is_signing = |token: &&Token| matches!(token, Token::Signature | Token::OnePass(_));
    let (before, rest) = tokens.split_at(tokens.iter().take_while(is_signing).count());
    let after = match rest {
        [] if before.iter().all(|token| *token == Token::Signature) => return None,
        [Token::Literal, after @ ..] | [Token::Open, Token::Literal, Token::Close, after @ ..] => after,
        [] => return Some("a one-pass signature has no literal data to sign"),
        _ => return Some("compressed data must hold one literal packet, or one whole signed message"),
    };
    if after.iter().any(|token| *token != Token::Signature) {
        return Some("a message must hold exactly one literal packet");
    }
    let mut announced: Vec<_> = before
        .iter()
        .filter_map(|token| if let Token::OnePass(one_pass) = token { Some(one_pass) } else { None })
        .collect();
    if !announced.is_empty() && announced.len() < before.len() {
        return Some("prefixed and one-pass signatures must not be mixed in a message");
    }
    if announced.len() != after.len() {
        return Some("a signature after the data has no one-pass packet before it");
    }
    // The order of nesting has no meaning.
    for signature in signatures.iter().filter(|signature| !after.is_empty() && signature.version() != 5) {
        match announced.iter().position(|one_pass| one_pass.as_ref().is_some_and(|o| o.announces(signature))) {
            Some(at) => announced.swap_remove(at),
            None => return Some("a signature does not correspond to any one-pass packet"),
        };
    }
    None
}
