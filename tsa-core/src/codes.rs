//! Signature types, their categories, and the key flags that permit them.

use crate::provisional;
use std::fmt;

/// A signature type (RFC 9580, section 5.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type(pub u8);

macro_rules! types {
    ($($name:ident $value:literal $text:literal)*) => {
        impl Type {
            $(#[doc = concat!("The type ", stringify!($value), ": ", $text, ".")]
            pub const $name: Self = Self($value);)*

            /// What the type is called, if it is assigned.
            pub fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

types! {
    BINARY 0x00 "binary document"
    TEXT 0x01 "text document"
    STANDALONE 0x02 "standalone"
    AUTHENTICATION 0x08 "authentication"
    GENERIC_CERTIFICATION 0x10 "generic certification"
    PERSONA_CERTIFICATION 0x11 "persona certification"
    CASUAL_CERTIFICATION 0x12 "casual certification"
    POSITIVE_CERTIFICATION 0x13 "positive certification"
    SUBKEY_BINDING 0x18 "subkey binding"
    BACK_SIGNATURE 0x19 "primary key binding"
    DIRECT_KEY 0x1f "direct key"
    KEY_REVOCATION 0x20 "primary key revocation"
    SUBKEY_REVOCATION 0x28 "subkey revocation"
    CERTIFICATION_REVOCATION 0x30 "certification revocation"
    TIMESTAMP 0x40 "timestamp"
    ADDITIONAL_DATA 0x48 "additional data"
    CONFIRMATION 0x50 "confirmation"
}

impl Type {
    /// The range that the type lies in.
    pub fn category(self) -> Category {
        match self.0 {
            0x00..=0x07 => Category::LiteralData,
            0x08..=0x0f => Category::Authentication,
            0x10..=0x17 => Category::Certification,
            0x18..=0x1f => Category::KeyBinding,
            0x20..=0x27 => Category::KeyRevocation,
            0x28..=0x2f => Category::SubkeyRevocation,
            0x30..=0x37 => Category::CertificationRevocation,
            0x40..=0x47 => Category::Timestamping,
            0x48..=0x4f => Category::AdditionalData,
            0x50..=0x57 => Category::Countersignature,
            0x60..=0x6f => Category::Private,
            _ => Category::Unassigned,
        }
    }

    /// Whether it may stand in an Embedded Signature subpacket.
    pub fn is_embeddable(self) -> bool {
        matches!(self, Self::BACK_SIGNATURE | Self::CONFIRMATION | Self::AUTHENTICATION)
    }

    /// Whether it is one of the four certification types, which are equivalent.
    pub fn is_certification(self) -> bool {
        (0x10..=0x13).contains(&self.0)
    }

    /// Whether it says "I wrote this document".
    pub fn is_document(self) -> bool {
        matches!(self, Self::BINARY | Self::TEXT)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:02x} ({})", self.0, self.name().unwrap_or("unassigned"))
    }
}

/// A range of signature types with like meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Category {
    /// 0x00 to 0x07.
    LiteralData,
    /// 0x08 to 0x0f.
    Authentication,
    /// 0x10 to 0x17.
    Certification,
    /// 0x18 to 0x1f.
    KeyBinding,
    /// 0x20 to 0x27.
    KeyRevocation,
    /// 0x28 to 0x2f.
    SubkeyRevocation,
    /// 0x30 to 0x37.
    CertificationRevocation,
    /// 0x40 to 0x47.
    Timestamping,
    /// 0x48 to 0x4f.
    AdditionalData,
    /// 0x50 to 0x57.
    Countersignature,
    /// 0x60 to 0x6f: any key may make these.
    Private,
    /// Everything else: no key may make these.
    Unassigned,
}

impl Category {
    /// The flag that a key needs to make such a signature, and the flag's name. Self-signatures
    /// need none.
    pub(crate) fn flag(self) -> Option<(KeyFlags, &'static str)> {
        match self {
            Self::LiteralData => Some((KeyFlags::SIGN, "signing")),
            Self::Authentication => Some((KeyFlags::AUTHENTICATE, "authentication")),
            Self::Certification | Self::CertificationRevocation => Some((KeyFlags::CERTIFY, "certification")),
            Self::Timestamping => Some((KeyFlags::TIMESTAMP, "timestamping")),
            Self::Countersignature => Some((provisional::COUNTERSIGNATURE_FLAG, "timestamping")),
            Self::AdditionalData => Some((provisional::ADDITIONAL_DATA_FLAG, "additional-data")),
            _ => None,
        }
    }
}

/// The first four octets of a Key Flags subpacket (RFC 9580, section 5.2.3.29).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyFlags(u32);

impl KeyFlags {
    /// May certify other keys.
    pub const CERTIFY: Self = Self::from_array([0x01, 0, 0, 0]);
    /// May sign documents.
    pub const SIGN: Self = Self::from_array([0x02, 0, 0, 0]);
    /// May authenticate.
    pub const AUTHENTICATE: Self = Self::from_array([0x20, 0, 0, 0]);
    /// May timestamp.
    pub const TIMESTAMP: Self = Self::from_array([0, 0x08, 0, 0]);

    /// Flags from their octets.
    pub const fn from_array(octets: [u8; 4]) -> Self {
        Self(u32::from_le_bytes(octets))
    }

    pub(crate) fn parse(body: &[u8]) -> Self {
        Self::from_array(std::array::from_fn(|i| body.get(i).copied().unwrap_or(0)))
    }

    /// The body of a Key Flags subpacket, without trailing zeros.
    pub fn to_octets(self) -> Vec<u8> {
        let length = 4 - self.0.leading_zeros() as usize / 8;
        self.0.to_le_bytes()[..length.max(1)].to_vec()
    }

    /// The flags of both.
    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether every flag of `other` is set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl fmt::Display for KeyFlags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = [
            (Self::CERTIFY, "certification"),
            (Self::SIGN, "signing"),
            (Self(0x0c), "encryption"),
            (Self::AUTHENTICATE, "authentication"),
            (Self::TIMESTAMP, "timestamping"),
            (provisional::ADDITIONAL_DATA_FLAG, "additional data"),
        ];
        let set: Vec<_> = all.iter().filter(|(flag, _)| self.0 & flag.0 != 0).map(|(_, name)| *name).collect();
        f.write_str(&if set.is_empty() { "none".into() } else { set.join(", ") })
    }
}

/// Subpacket types (RFC 9580, section 5.2.3.7).
pub mod subpacket {
    /// Signature Creation Time.
    pub const CREATION_TIME: u8 = 2;
    /// Signature Expiration Time.
    pub const EXPIRATION_TIME: u8 = 3;
    /// Key Expiration Time.
    pub const KEY_EXPIRATION_TIME: u8 = 9;
    /// Revocation Key.
    pub const REVOCATION_KEY: u8 = 12;
    /// Issuer Key ID.
    pub const ISSUER_KEY_ID: u8 = 16;
    /// Notation Data.
    pub const NOTATION: u8 = 20;
    /// Primary User ID.
    pub const PRIMARY_USER_ID: u8 = 25;
    /// Key Flags.
    pub const KEY_FLAGS: u8 = 27;
    /// Reason for Revocation.
    pub const REVOCATION_REASON: u8 = 29;
    /// Signature Target.
    pub const SIGNATURE_TARGET: u8 = 31;
    /// Embedded Signature.
    pub const EMBEDDED_SIGNATURE: u8 = 32;
    /// Issuer Fingerprint.
    pub const ISSUER_FINGERPRINT: u8 = 33;
    /// Key Block.
    pub const KEY_BLOCK: u8 = 38;

    pub(crate) const EXPORTABLE: u8 = 4;
    pub(crate) const TRUST_SIGNATURE: u8 = 5;
    pub(crate) const REGULAR_EXPRESSION: u8 = 6;
    pub(crate) const REVOCABLE: u8 = 7;
    pub(crate) const PREFERRED_CIPHERS: u8 = 11;
    pub(crate) const PREFERRED_HASHES: u8 = 21;
    pub(crate) const PREFERRED_COMPRESSION: u8 = 22;
    pub(crate) const KEY_SERVER_PREFERENCES: u8 = 23;
    pub(crate) const PREFERRED_KEY_SERVER: u8 = 24;
    pub(crate) const POLICY_URI: u8 = 26;
    pub(crate) const SIGNERS_USER_ID: u8 = 28;
    pub(crate) const FEATURES: u8 = 30;
    pub(crate) const INTENDED_RECIPIENT: u8 = 35;
    pub(crate) const PREFERRED_AEAD_CIPHERSUITES: u8 = 39;

    // These four are named in draft-gallagher-openpgp-signatures-01, section 7.3.
    pub(crate) const ADDITIONAL_DECRYPTION_KEY: u8 = 10;
    pub(crate) const PREFERRED_AEAD_ALGORITHMS: u8 = 34;
    pub(crate) const LITERAL_DATA_META_HASH: u8 = 40;
    pub(crate) const TRUST_ALIAS: u8 = 41;
}

/// Public-key algorithms that sign (RFC 9580, section 9.1).
pub(crate) mod algorithm {
    pub const RSA: u8 = 1;
    pub const RSA_SIGN_ONLY: u8 = 3;
    pub const DSA: u8 = 17;
    pub const ECDSA: u8 = 19;
    pub const EDDSA_LEGACY: u8 = 22;
    pub const ED25519: u8 = 27;
    pub const ED448: u8 = 28;
}
