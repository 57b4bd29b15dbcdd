//! Code points and names that no registry has assigned. **All are provisional**: if a registry
//! picks others, verifiers will go on accepting these.

use crate::codes::KeyFlags;

/// No flag is assigned to countersignatures, so the timestamping flag permits 0x50.
pub const COUNTERSIGNATURE_FLAG: KeyFlags = KeyFlags::TIMESTAMP;
/// The Additional Data key flag: 0x80 in the fourth octet.
pub const ADDITIONAL_DATA_FLAG: KeyFlags = KeyFlags::from_array([0, 0, 0, 0x80]);
/// The Subject Validity Period subpacket, in the private range.
pub const SUBJECT_VALIDITY_PERIOD: u8 = 107;
/// How the salt of a version 6 additional-data signature begins.
pub const ADDITIONAL_DATA_SALT: &[u8; 4] = b"!PGP";
/// The domain of an authority's audit reports.
pub const REPORT_DOMAIN: &str = "audit-report@pgp-notary.invalid";
/// The notation on a binding that gives the log's verifier key.
pub const LOG_KEY_NOTATION: &str = "log-key@pgp-notary.invalid";
/// The notation that makes a timestamp a seal.
pub const CHECKPOINT_NOTATION: &str = "checkpoint@pgp-notary.invalid";
