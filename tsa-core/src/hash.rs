//! Hashing a signature's subject (RFC 9580, section 5.2.4).

use crate::codes::Type;
use crate::failure::{Failure, Stage};
use crate::signature::Signature;
use sequoia_openpgp::crypto::hash::Context;
use sequoia_openpgp::types::HashAlgorithm;
use sha2::{Digest, Sha256};
use std::io;

/// A hash of a signature's subject, in progress. Write the subject to it.
#[derive(Clone)]
pub struct Hasher {
    state: State,
    recipe: Recipe,
    /// Whether the text so far ends in a CR.
    after_cr: bool,
    /// For a text signature, the same text as GnuPG hashes it.
    trimmed: Option<Box<Trimmed>>,
}

/// GnuPG drops every CR at the end of a line or of the text before it adds CRLF. Two texts that
/// match so differ only in their line ends. Sequoia also takes a CR within a line for a line end,
/// under which a comment could swallow the line after it: that reading is not followed.
#[derive(Clone)]
struct Trimmed {
    state: State,
    /// The CRs that the text so far ends in. They count if the line goes on.
    held: u64,
}

impl Trimmed {
    fn update(&mut self, data: &[u8]) {
        for line in data.split_inclusive(|&octet| octet == b'\n') {
            let without_lf = line.strip_suffix(b"\n");
            let text = without_lf.unwrap_or(line);
            let crs = text.iter().rev().take_while(|&&octet| octet == b'\r').count();
            let before_crs = &text[..text.len() - crs];
            if !before_crs.is_empty() {
                for _ in 0..self.held {
                    self.state.update(b"\r");
                }
                self.held = 0;
                self.state.update(before_crs);
            }
            self.held += crs as u64;
            if without_lf.is_some() {
                self.held = 0;
                self.state.update(b"\r\n");
            }
        }
    }
}

#[derive(Clone)]
enum State {
    /// The common case skips the backend, which looks the algorithm up for every message.
    Sha256(Sha256),
    Other(Context),
}

/// How a subject is hashed. Signatures with one recipe share one pass over it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Recipe {
    pub algorithm: u8,
    pub text: bool,
    pub salt: Vec<u8>,
    pub additional: Option<Vec<u8>>,
}

impl Recipe {
    pub fn plain(algorithm: u8) -> Self {
        Self { algorithm, text: false, salt: Vec::new(), additional: None }
    }

    pub fn of(signature: &Signature) -> Self {
        Self {
            // A timestamp is hashed as binary (draft-gallagher-openpgp-signatures-01, section 3.5).
            text: signature.typ() == Type::TEXT,
            salt: signature.salt().to_vec(),
            ..Self::plain(signature.hash_algorithm())
        }
    }
}

impl Hasher {
    /// The hasher for an existing signature. For type 0x48 see the module `additional`.
    pub fn for_signature(signature: &Signature) -> Result<Self, Failure> {
        Self::new(Recipe::of(signature))
    }

    pub(crate) fn new(recipe: Recipe) -> Result<Self, Failure> {
        let mut state = match HashAlgorithm::from(recipe.algorithm) {
            HashAlgorithm::SHA256 => State::Sha256(Sha256::new()),
            other => State::Other(other.context().map_err(|_| unsupported(recipe.algorithm))?.for_digest()),
        };
        // RFC 9580, section 5.2.4: the salt comes first.
        state.update(&recipe.salt);
        // OpenPGP Signatures with Additional Data, "Signature over a Binary Document and Additional Data".
        if let Some(additional) = &recipe.additional {
            let length = u32::try_from(additional.len())
                .map_err(|_| Stage::Formal.fail("malformed", "the additional data is longer than 4 GiB"))?;
            state.update(&length.to_be_bytes());
            state.update(additional);
        }
        let trimmed = if recipe.text { Some(Box::new(Trimmed { state: state.clone(), held: 0 })) } else { None };
        Ok(Self { state, recipe, after_cr: false, trimmed })
    }

    /// Adds the next piece of the subject. For a text signature, line ends become CRLF.
    pub fn update(&mut self, data: &[u8]) {
        let Some(trimmed) = &mut self.trimmed else {
            self.state.update(data);
            return;
        };
        trimmed.update(data);
        for line in data.split_inclusive(|&octet| octet == b'\n') {
            self.update_line(line);
        }
    }

    /// Adds a line of text, or a piece of one. White space at its end stays, as in RFC 9580,
    /// section 5.2.4, and against draft-gallagher-openpgp-signatures-01, section 4.2: deployed
    /// tools keep it.
    fn update_line(&mut self, line: &[u8]) {
        // The CR of a CRLF can have come with the previous piece.
        let ends_in_crlf = line.ends_with(b"\r\n") || (line == b"\n" && self.after_cr);
        if let Some(text) = line.strip_suffix(b"\n")
            && !ends_in_crlf
        {
            self.state.update(text);
            self.state.update(b"\r\n");
        } else {
            self.state.update(line);
        }
        self.after_cr = line.ends_with(b"\r");
    }

    /// This hasher after `data`.
    pub fn chain(mut self, data: &[u8]) -> Self {
        self.update(data);
        self
    }

    /// Whether it computes the subject's SHA-256 with nothing before it.
    pub fn is_plain_sha256(&self) -> bool {
        self.recipe == Recipe::plain(HashAlgorithm::SHA256.into())
    }

    /// The SHA-256 of the subject so far, if [`Self::is_plain_sha256`]. It saves a second pass.
    pub fn plain_sha256(&self) -> Option<[u8; 32]> {
        match &self.state {
            State::Sha256(state) if self.is_plain_sha256() => Some(state.clone().finalize().into()),
            _ => None,
        }
    }

    /// The hash algorithm.
    pub fn algorithm(&self) -> HashAlgorithm {
        self.recipe.algorithm.into()
    }

    pub(crate) fn recipe(&self) -> &Recipe {
        &self.recipe
    }

    /// The digest that is signed: the subject, the signature's fields and their trailer.
    pub(crate) fn signed_digest(mut self, version: u8, fields: &[u8]) -> Result<Vec<u8>, Failure> {
        self.state.update(fields);
        // RFC 9580, section 5.2.4.
        if version > 3 {
            self.state.update(&[version, 0xff]);
            self.state.update(&(fields.len() as u32).to_be_bytes());
        }
        self.digest()
    }

    /// The digests that an existing signature may be over: a text has two readings.
    pub(crate) fn signed_digests(mut self, signature: &Signature) -> Result<Vec<Vec<u8>>, Failure> {
        let version = signature.version();
        let fields = signature.signed_fields();
        let Some(trimmed) = self.trimmed.take() else {
            return Ok(vec![self.signed_digest(version, fields)?]);
        };
        let as_gnupg = Self { state: trimmed.state, ..self.clone() };
        Ok(vec![self.signed_digest(version, fields)?, as_gnupg.signed_digest(version, fields)?])
    }

    pub(crate) fn digest(self) -> Result<Vec<u8>, Failure> {
        match self.state {
            State::Sha256(state) => Ok(state.finalize().to_vec()),
            State::Other(state) => state.into_digest().map_err(|_| unsupported(self.recipe.algorithm)),
        }
    }
}

fn unsupported(algorithm: u8) -> Failure {
    Stage::Cryptographic.unsupported(format!("hash algorithm {algorithm}"))
}

impl State {
    fn update(&mut self, data: &[u8]) {
        match self {
            Self::Sha256(state) => state.update(data),
            Self::Other(state) => state.update(data),
        }
    }
}

impl io::Write for Hasher {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.update(data);
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// One pass over a subject for several recipes.
#[derive(Clone, Default)]
pub(crate) struct Hashers(Vec<Hasher>);

impl Hashers {
    /// An unsupported recipe is left out here, and reported by [`Self::get`].
    pub fn add(&mut self, recipe: Recipe) {
        if self.0.iter().any(|hasher| hasher.recipe == recipe) {
            return;
        }
        if let Ok(hasher) = Hasher::new(recipe) {
            self.0.push(hasher);
        }
    }

    pub fn update(&mut self, data: &[u8]) {
        for hasher in &mut self.0 {
            hasher.update(data);
        }
    }

    /// How often each octet is hashed: a text has two readings.
    pub fn passes(&self) -> u64 {
        self.0.iter().map(|hasher| if hasher.recipe.text { 2 } else { 1 }).sum()
    }

    pub fn get(&self, recipe: &Recipe) -> Result<Hasher, Failure> {
        if let Some(hasher) = self.0.iter().find(|hasher| hasher.recipe == *recipe) {
            return Ok(hasher.clone());
        }
        // Either the recipe is unsupported, or it was not known when the data went by.
        Hasher::new(recipe.clone())?;
        Err(Stage::Structural.fail("grammar", "no one-pass packet before the data announces this signature"))
    }
}
