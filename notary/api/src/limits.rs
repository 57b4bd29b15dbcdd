//! The limits that no setting changes.

use std::time::Duration;

/// In one request for receipts.
pub const MOST_DIGESTS: usize = 1000;
/// In entries.
pub const LARGEST_PAGE: usize = 1000;
/// In bytes, for a request's body.
pub const LARGEST_JSON: u64 = 256 << 10;
/// In bytes, for an RFC 3161 request.
pub const LARGEST_TOKEN_REQUEST: u64 = 16 << 10;
/// How long a connection may be idle between requests.
pub const KEEP_ALIVE: Duration = Duration::from_secs(5);
