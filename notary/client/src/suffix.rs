//! What is added to a file's name for its evidence.

/// A receipt.
pub const RECEIPT: &str = ".tlog-proof";
/// A detached timestamp.
pub const TIMESTAMP: &str = ".timestamp.asc";
/// Confirmations of the file's signatures.
pub const CONFIRMATION: &str = ".confirmation.asc";
