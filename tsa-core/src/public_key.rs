//! The type of a public key, for the modules that know nothing of certificates.

use sequoia_openpgp::packet::key::{PublicParts, UnspecifiedRole};

/// A public key, as Sequoia has it.
pub type PublicKey = sequoia_openpgp::packet::Key<PublicParts, UnspecifiedRole>;
