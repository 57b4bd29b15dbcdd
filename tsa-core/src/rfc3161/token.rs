//! A token, and the rules that make it good.

use super::info::Info;
use super::reply::{self, Error};
use super::signer::{Signer, TST_INFO};
use crate::asn1::{self, Field, INTEGER, OCTET_STRING, OID, SEQUENCE, SET, constructed};
use crate::digest::{Algorithm, Digest};
use crate::failure::{Failure, Stage, require};
use crate::policy;
use crate::time::{CLOCK_TOLERANCE, rfc3339};
use crate::x509::{Certificate, Chain, Trust, algorithm};
use std::time::Duration;

/// Each can cost a signature check.
const MOST_CERTIFICATES: usize = 16;

/// An RFC 3161 token. **What it states is only a claim until [`Self::verify`] has passed**, and
/// is about a document only if [`Self::imprint`] is that document's digest.
#[derive(Clone, Debug)]
pub struct Token {
    /// The TSTInfo as it was received.
    content: Vec<u8>,
    pub(crate) info: Info,
    pub(crate) signer: Signer,
    certificates: Vec<Certificate>,
}

impl Token {
    /// Whether a file that begins with `head` is meant as a reply or a token, damaged or not.
    pub fn is_token(head: &[u8]) -> bool {
        crate::input::token::is_token(head)
    }

    /// Reads a reply (`.tsr`) or a bare token (`.tst`), in DER.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        Ok(Self::from_signed_data(reply::signed_data(bytes)?)?)
    }

    /// RFC 5652, section 5.1.
    fn from_signed_data(signed_data: Field<'_>) -> Result<Self, Failure> {
        let mut fields = signed_data.fields();
        fields.take(INTEGER, "the signed data's version")?;
        fields.take(SET, "the set of hash algorithms")?;
        let mut encapsulated = fields.take(SEQUENCE, "the token's content")?.fields();
        let content_type = encapsulated.take(OID, "the token's content type")?.oid()?;
        require!(
            content_type == TST_INFO,
            Formal,
            "malformed",
            "it is a CMS signature over {content_type}, not a token"
        );
        let content = encapsulated.last(constructed(0), "the token's content")?.inner(OCTET_STRING)?.value;
        let certificates = fields.optional(constructed(0), "the set of certificates")?.map(certificates).transpose()?;
        // Nothing signs the CRLs in a token, so whoever sends it would leave out the one that matters.
        fields.optional(constructed(1), "the set of CRLs")?;
        let signers = fields.last(SET, "the set of signers")?.fields().all(SEQUENCE, "a signer")?;
        // RFC 3161, section 2.4.2.
        let [signer] = signers[..] else {
            return Err(
                Stage::Formal.fail("signers", format!("a token has one signer, but this has {}", signers.len()))
            );
        };
        Ok(Self {
            content: content.to_vec(),
            info: Info::read(content)?,
            signer: Signer::read(signer)?,
            certificates: certificates.unwrap_or_default(),
        })
    }

    /// The digest that it is about; none if its hash is not one of [`Algorithm::ALL`].
    pub fn imprint(&self) -> Option<Digest> {
        Some(Digest::from_octets(Algorithm::from_id(self.info.hash.into())?, &self.info.imprint))
    }

    /// The second in which its time lies. A fraction is cut off, and the accuracy is not added.
    pub fn time(&self) -> u64 {
        self.info.time
    }

    /// How far the true time may be from the stated one, if it says so.
    pub fn accuracy(&self) -> Option<Duration> {
        self.info.accuracy
    }

    /// The octets of its serial number, as DER has them: with a zero before a high first bit.
    pub fn serial(&self) -> &[u8] {
        &self.info.serial
    }

    /// Its serial number, if that fits. In a token of pgp-notary it is the index of the log's entry.
    pub fn index(&self) -> Option<u64> {
        small_number(&self.info.serial)
    }

    /// Its nonce, if it has one that a [`Request`](super::Request) can have asked for.
    pub fn nonce(&self) -> Option<u64> {
        small_number(self.info.nonce.as_deref()?)
    }

    /// Its policy's object identifier, with dots.
    pub fn policy(&self) -> &str {
        &self.info.policy
    }

    /// The X.509 certificates that came with it. Anybody can have put them there.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// The one of `among` that it names as its signer. This checks no signature.
    pub fn signer<'a>(&self, among: impl IntoIterator<Item = &'a Certificate>) -> Option<&'a Certificate> {
        among
            .into_iter()
            .find(|certificate| self.signer.identifier.names(certificate) && self.signer.binds(certificate))
    }

    /// Checks only that it names `signer`, whose key signed what it states.
    pub fn check_signature(&self, signer: &Certificate) -> Result<(), Failure> {
        require!(
            self.signer([signer]).is_some(),
            Cryptographic,
            "signing-certificate",
            "the token's signed attributes name another certificate than {}",
            signer.subject
        );
        self.check_content()?;
        require!(
            signer.key()?.made(&self.signer.signature, self.signer.scheme, &self.signer.attributes)?,
            Cryptographic,
            "mismatch",
            "the token's signature does not verify: the token is damaged or forged"
        );
        Ok(())
    }

    /// Judges all but its imprint, at the verifier's time `now`. Certificates are judged at the
    /// token's time, and algorithms now.
    pub fn verify(&self, trust: &Trust, now: u64) -> Result<Chain, Failure> {
        let signer = self.find_signer(trust)?;
        self.check_signature(signer)?;
        self.beyond_mathematics(signer, trust, now)
    }

    /// The signer, or else a certificate that [`Self::check_signature`] will tell from it.
    pub(crate) fn find_signer<'a>(&'a self, trust: &'a Trust) -> Result<&'a Certificate, Failure> {
        let known = || trust.certificates().chain(&self.certificates);
        let identifier = &self.signer.identifier;
        self.signer(known()).or_else(|| known().find(|certificate| identifier.names(certificate))).ok_or_else(|| {
            let reason =
                format!("its signer's certificate, {identifier}, is neither in the token nor among the trusted ones");
            Stage::Issuer.fail("unknown-issuer", reason)
        })
    }

    pub(crate) fn beyond_mathematics(&self, signer: &Certificate, trust: &Trust, now: u64) -> Result<Chain, Failure> {
        self.check_alone(now)?;
        self.check_name(signer)?;
        trust.check(signer, &self.certificates, self.time(), now)
    }

    /// RFC 5652, section 5.6.
    pub(crate) fn check_content(&self) -> Result<(), Failure> {
        require!(
            algorithm::digest(self.signer.hash, &self.content)? == self.signer.message_digest,
            Cryptographic,
            "mismatch",
            "what the token states is not what was signed: the token is damaged or forged"
        );
        Ok(())
    }

    /// The rules that need no certificate.
    pub(crate) fn check_alone(&self, now: u64) -> Result<(), Failure> {
        policy::hash(self.info.hash, now).map_err(|failure| failure.within("the token's imprint"))?;
        for hash in [self.signer.hash, self.signer.scheme.hash()] {
            policy::hash(hash, now).map_err(|failure| failure.within("the token's signature"))?;
        }
        if let Some(oid) = &self.info.unknown_critical {
            let reason = format!("the token has the unknown critical extension {oid}");
            return Err(Stage::Structural.fail("critical-extension", reason));
        }
        // Our own rule, as for a signature.
        require!(
            self.time() <= now.saturating_add(CLOCK_TOLERANCE),
            Temporal,
            "future",
            "the token is dated {}, in the future as seen from {}",
            rfc3339(self.time()),
            rfc3339(now)
        );
        Ok(())
    }

    /// RFC 3161, section 2.4.2.
    pub(crate) fn check_name(&self, signer: &Certificate) -> Result<(), Failure> {
        require!(
            self.info.authority.as_ref().is_none_or(|authority| authority.names(signer)),
            Issuer,
            "authority-name",
            "the token names another authority than its signer, {}",
            signer.subject
        );
        Ok(())
    }
}

/// Attribute certificates and other kinds have other tags, and are passed over (RFC 5652,
/// section 10.2.2).
fn certificates(set: Field<'_>) -> Result<Vec<Certificate>, Failure> {
    let mut certificates = Vec::new();
    let mut fields = set.fields();
    while !fields.is_empty() {
        let field = fields.any("a certificate in the token")?;
        if field.tag != SEQUENCE {
            continue;
        }
        if certificates.len() == MOST_CERTIFICATES {
            return Err(Stage::Formal.unsupported(format!("a token with over {MOST_CERTIFICATES} certificates")));
        }
        certificates.push(Certificate::from_der(field.whole).map_err(|failure| failure.within("the token"))?);
    }
    Ok(certificates)
}

fn small_number(integer: &[u8]) -> Option<u64> {
    if *integer.first()? >= 0x80 {
        return None;
    }
    asn1::to_u64(integer)
}
