//! The transparency log: leaves, the RFC 6962 tree, and the C2SP formats `tlog-checkpoint`,
//! `signed-note`, `tlog-proof`, `tlog-tiles`, `tlog-cosignature` and `tlog-policy`.
//!
//! ```
//! use tsa_core::log::tree::{self, Frontier, Span};
//!
//! let mut span = Span::new(&Frontier::default());
//! for leaf in [b"a", b"b", b"c"] {
//!     span.push(tree::leaf_hash(leaf));
//! }
//! let path = span.inclusion_proof(2).expect("the span holds entry 2");
//! assert!(tree::verify_inclusion(&tree::leaf_hash(b"c"), 2, 3, &path, &span.frontier().root()));
//! ```

mod audit;
mod checkpoint;
mod leaf;
mod note;
mod policy;
mod receipt;
pub mod tile;
pub mod tree;
mod verifier_key;
mod wrapped;

pub use audit::Auditor;
pub use checkpoint::{Checkpoint, LogKey, Seal, SignedCheckpoint};
pub use leaf::{Kind, Leaf, SIGNATURE_AGE_MILLIS};
pub use note::{Line, Note};
pub use policy::{Cosigner, Policy, PolicyError, Witness, Witnessed};
pub use receipt::Receipt;
pub(crate) use verifier_key::as_cosignature;
pub use verifier_key::{KeyType, VerifierKey};

use crate::failure::{Failure, Stage};
use base64::prelude::*;

/// A SHA-256 hash.
pub type Hash = [u8; 32];

fn malformed(what: impl Into<String>) -> Failure {
    Stage::Formal.fail("malformed", what)
}

/// A decimal number with no sign and no leading zero.
fn parse_number(text: &str) -> Option<u64> {
    let number: u64 = text.parse().ok()?;
    if number.to_string() != text {
        return None;
    }
    Some(number)
}

fn parse_hash(text: &str) -> Option<Hash> {
    BASE64_STANDARD.decode(text).ok()?.try_into().ok()
}
