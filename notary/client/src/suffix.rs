//! What is added to a file's name for its evidence.

/// A receipt.
pub const RECEIPT: &str = ".tlog-proof";
/// A detached timestamp.
pub const TIMESTAMP: &str = ".timestamp.asc";
/// Confirmations of the file's signatures.
pub const CONFIRMATION: &str = ".confirmation.asc";
/// An RFC 3161 token, in its reply.
pub const TOKEN: &str = ".tsr";
/// An RFC 3161 token without its reply.
pub const BARE_TOKEN: &str = ".tst";
/// A message that holds the file and its timestamp.
pub const INLINE: &str = ".timestamp.pgp";
