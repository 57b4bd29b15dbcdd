//! X.509 certificates and CRLs (RFC 5280), as far as RFC 3161 needs them.
//!
//! [`Bundle`] reads a file of them, and [`Trust`] judges a timestamping certificate.

pub(crate) mod algorithm;
mod bundle;
mod certificate;
mod crl;
mod key;
pub(crate) mod name;
mod path;
mod pss;
mod revocation;
pub(crate) mod rules;
pub(crate) mod signed;
mod trust;

pub use bundle::Bundle;
pub use certificate::Certificate;
pub use crl::{Crl, Reason, Revoked};
pub use trust::{Chain, Trust};
