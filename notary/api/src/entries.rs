//! Reading the log.

use serde::{Deserialize, Serialize};

/// Which entries to list, as a client words it.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct Query {
    /// Only entries about this digest.
    #[cfg_attr(
        feature = "openapi",
        param(nullable = false, pattern = "^(sha256:[0-9a-fA-F]{64}|sha384:[0-9a-fA-F]{96}|sha512:[0-9a-fA-F]{128})$")
    )]
    pub digest: Option<String>,
    /// Only entries of this kind.
    #[cfg_attr(
        feature = "openapi",
        param(nullable = false, pattern = "^(timestamp|confirmation|receipt|event|report)$")
    )]
    pub kind: Option<String>,
    /// Only entries logged at or after this time.
    #[cfg_attr(feature = "openapi", param(nullable = false, format = DateTime))]
    pub since: Option<String>,
    /// Only entries logged before this time.
    #[cfg_attr(feature = "openapi", param(nullable = false, format = DateTime))]
    pub until: Option<String>,
    /// Only entries after this index: the `next` of the page before.
    #[cfg_attr(feature = "openapi", param(nullable = false))]
    pub after: Option<u64>,
    /// The size of a page.
    #[cfg_attr(feature = "openapi", param(nullable = false, minimum = 1, maximum = 1000, default = 100))]
    pub limit: Option<usize>,
}

#[derive(Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Page {
    pub entries: Vec<Listed>,
    /// The `after` of the next page; null on the last.
    #[cfg_attr(feature = "openapi", schema(required))]
    pub next: Option<u64>,
}

/// An entry of the log.
#[derive(Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[cfg_attr(feature = "openapi", schema(as = Entry))]
pub struct Listed {
    pub index: u64,
    /// `timestamp`, `confirmation`, `receipt`, `event` or `report`.
    pub kind: String,
    /// When it was logged.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub time: String,
    /// The Merkle leaf in base64.
    pub leaf: String,
    /// SHA-256 of the hash algorithm's ID and the digest, in hex.
    pub subject: String,
    /// The fingerprint of the key that made its signature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<String>,
    /// What happened, for an event.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<serde_json::Value>,
    /// The user who asked for it. Only auditors see this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requester: Option<String>,
}

/// What is not asked for is not sent, since an older server refuses an option that it does not know.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct ProofOptions {
    /// Use the latest checkpoint, not the first that covers the entry. It proves a later time,
    /// but outlives a key that was revoked as compromised.
    #[serde(default)]
    pub latest: bool,
    /// Use only a checkpoint that a quorum of witnesses has cosigned, and wait for one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub witnessed: bool,
    /// Wait for witnesses no longer than this, even if the server's deadline is later.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", param(nullable = false))]
    pub wait_ms: Option<u32>,
    /// Prove this many entries from the index on, under one checkpoint. The reply is then a batch.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", param(nullable = false, minimum = 1, maximum = 1000))]
    pub count: Option<u64>,
}

/// The options of the routes that ignore any other.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct WitnessOptions {
    /// Use only a checkpoint that a quorum of witnesses has cosigned, and wait for one.
    #[serde(default)]
    pub witnessed: bool,
    /// Wait for witnesses no longer than this, even if the server's deadline is later.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", param(nullable = false))]
    pub wait_ms: Option<u32>,
}
