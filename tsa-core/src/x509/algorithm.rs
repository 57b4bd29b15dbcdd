//! The identifiers of hashes and of signature algorithms.

use crate::asn1::{Field, INTEGER, OID, SEQUENCE, constructed};
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Recipe};
use sequoia_openpgp::types::HashAlgorithm::{self, MD5, SHA1, SHA3_256, SHA3_512, SHA224, SHA256, SHA384, SHA512};

pub(super) const RSA: &str = "1.2.840.113549.1.1.1";
pub(super) const RSA_PSS: &str = "1.2.840.113549.1.1.10";
pub(super) const EC: &str = "1.2.840.10045.2.1";
pub(super) const ED25519: &str = "1.3.101.112";
const MGF1: &str = "1.2.840.113549.1.1.8";

/// RFC 3370 and RFC 5754. The weak ones are here so that the policy can name them.
const HASHES: &[(&str, HashAlgorithm)] = &[
    ("1.2.840.113549.2.5", MD5),
    ("1.3.14.3.2.26", SHA1),
    ("2.16.840.1.101.3.4.2.1", SHA256),
    ("2.16.840.1.101.3.4.2.2", SHA384),
    ("2.16.840.1.101.3.4.2.3", SHA512),
    ("2.16.840.1.101.3.4.2.4", SHA224),
    ("2.16.840.1.101.3.4.2.8", SHA3_256),
    ("2.16.840.1.101.3.4.2.10", SHA3_512),
];

/// RFC 4055, RFC 5758 and RFC 8410.
const SCHEMES: &[(&str, Scheme)] = &[
    ("1.2.840.113549.1.1.4", Scheme::Pkcs1(MD5)),
    ("1.2.840.113549.1.1.5", Scheme::Pkcs1(SHA1)),
    ("1.2.840.113549.1.1.11", Scheme::Pkcs1(SHA256)),
    ("1.2.840.113549.1.1.12", Scheme::Pkcs1(SHA384)),
    ("1.2.840.113549.1.1.13", Scheme::Pkcs1(SHA512)),
    ("1.2.840.113549.1.1.14", Scheme::Pkcs1(SHA224)),
    ("1.2.840.10045.4.1", Scheme::Ecdsa(SHA1)),
    ("1.2.840.10045.4.3.1", Scheme::Ecdsa(SHA224)),
    ("1.2.840.10045.4.3.2", Scheme::Ecdsa(SHA256)),
    ("1.2.840.10045.4.3.3", Scheme::Ecdsa(SHA384)),
    ("1.2.840.10045.4.3.4", Scheme::Ecdsa(SHA512)),
    (ED25519, Scheme::Ed25519),
];

/// How a signature is made.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scheme {
    Pkcs1(HashAlgorithm),
    Pss(Pss),
    Ecdsa(HashAlgorithm),
    Ed25519,
}

/// RFC 4055, section 3.1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pss {
    pub hash: HashAlgorithm,
    pub mask_hash: HashAlgorithm,
    pub salt_length: u64,
}

/// The hash that an AlgorithmIdentifier names.
pub(crate) fn hash(identifier: Field<'_>) -> Result<HashAlgorithm, Failure> {
    let oid = identifier.fields().take(OID, "a hash algorithm")?.oid()?;
    match HASHES.iter().find(|(known, _)| *known == oid) {
        Some((_, hash)) => Ok(*hash),
        None => Err(Stage::Cryptographic.unsupported(format!("the hash algorithm {oid}"))),
    }
}

pub(crate) fn digest(hash: HashAlgorithm, data: &[u8]) -> Result<Vec<u8>, Failure> {
    Hasher::new(Recipe::plain(hash.into()))?.chain(data).digest()
}

impl Scheme {
    pub fn read(identifier: Field<'_>) -> Result<Self, Failure> {
        let mut fields = identifier.fields();
        let oid = fields.take(OID, "a signature algorithm")?.oid()?;
        if oid == RSA_PSS {
            return Pss::read(fields.last(SEQUENCE, "the set of PSS parameters")?).map(Self::Pss);
        }
        match SCHEMES.iter().find(|(known, _)| *known == oid) {
            Some((_, scheme)) => Ok(*scheme),
            None => Err(Stage::Cryptographic.unsupported(format!("the signature algorithm {oid}"))),
        }
    }

    /// RFC 3370, section 3.2: CMS may name only the key's algorithm, beside a hash.
    pub fn read_beside(identifier: Field<'_>, hash: HashAlgorithm) -> Result<Self, Failure> {
        match identifier.fields().take(OID, "a signature algorithm")?.oid()?.as_str() {
            RSA => Ok(Self::Pkcs1(hash)),
            EC => Ok(Self::Ecdsa(hash)),
            _ => Self::read(identifier),
        }
    }

    pub fn hash(self) -> HashAlgorithm {
        match self {
            Self::Pkcs1(hash) | Self::Ecdsa(hash) | Self::Pss(Pss { hash, .. }) => hash,
            Self::Ed25519 => SHA512,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pkcs1(_) => "RSA",
            Self::Pss(_) => "RSA-PSS",
            Self::Ecdsa(_) => "ECDSA",
            Self::Ed25519 => "Ed25519",
        }
    }
}

impl Pss {
    fn read(parameters: Field<'_>) -> Result<Self, Failure> {
        let mut pss = Self { hash: SHA1, mask_hash: SHA1, salt_length: 20 };
        let mut fields = parameters.fields();
        if let Some(field) = fields.optional(constructed(0), "the PSS hash")? {
            pss.hash = hash(field.inner(SEQUENCE)?)?;
        }
        if let Some(field) = fields.optional(constructed(1), "the PSS mask")? {
            let mut mask = field.inner(SEQUENCE)?.fields();
            let function = mask.take(OID, "the PSS mask")?.oid()?;
            if function != MGF1 {
                return Err(Stage::Cryptographic.unsupported(format!("the PSS mask {function}")));
            }
            pss.mask_hash = hash(mask.last(SEQUENCE, "the PSS mask's hash")?)?;
        }
        if let Some(field) = fields.optional(constructed(2), "the PSS salt length")? {
            pss.salt_length = field.inner(INTEGER)?.number()?;
        }
        if let Some(field) = fields.optional(constructed(3), "the PSS trailer")?
            && field.inner(INTEGER)?.number()? != 1
        {
            return Err(field.malformed());
        }
        fields.end()?;
        Ok(pss)
    }
}
