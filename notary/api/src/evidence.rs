//! Asking for evidence, and getting it.

use serde::{Deserialize, Serialize};
use tsa_core::time::rfc3339_millis;

/// On receipts from a server that has witnesses, so that a client knows to ask for witnessed ones.
pub const WITNESSED_HEADER: &str = "pgp-notary-witnessed";

/// Evidence as JSON, for `Accept: application/json`.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Issued {
    /// The text that the reply would otherwise be.
    pub evidence: String,
    pub entries: Vec<Logged>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Logged {
    pub index: u64,
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub time: String,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct ConfirmOptions {
    /// Reply with the signatures, each with its confirmation embedded.
    #[serde(default)]
    pub embed: bool,
}

#[derive(Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct ReportPeriod {
    /// Inclusive.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub since: Option<String>,
    /// Exclusive.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub until: Option<String>,
}

#[derive(Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Report {
    /// JSON text, exactly as it was signed.
    pub report: String,
    /// An armored 0x48 signature in the domain `audit-report@pgp-notary.invalid`.
    pub signature: String,
}

/// Exactly one of the two.
#[derive(Deserialize, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Digests {
    #[cfg_attr(
        feature = "openapi",
        schema(pattern = "^(sha256:[0-9a-fA-F]{64}|sha384:[0-9a-fA-F]{96}|sha512:[0-9a-fA-F]{128})$")
    )]
    pub digest: Option<String>,
    #[cfg_attr(feature = "openapi", schema(min_items = 1, max_items = 1000))]
    pub digests: Option<Vec<String>>,
}

/// The receipts for `digests`, in order, under one checkpoint.
#[derive(Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Batch {
    pub checkpoint: String,
    pub entries: Vec<BatchEntry>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct BatchEntry {
    pub index: u64,
    /// In base64.
    pub leaf: String,
    /// Hashes in base64, from the leaf upwards.
    pub path: Vec<String>,
}

impl Logged {
    pub fn new(index: u64, millis: u64) -> Self {
        Self { index, time: rfc3339_millis(millis) }
    }
}

/// The evidence in a server's JSON reply that was saved as it came; anything else as it is.
pub fn unwrap_reply(bytes: Vec<u8>) -> Vec<u8> {
    if bytes.starts_with(b"{")
        && let Ok(reply) = serde_json::from_slice::<serde_json::Value>(&bytes)
        && let Some(evidence) = reply["evidence"].as_str().or(reply["signature"].as_str())
    {
        return evidence.into();
    }
    bytes
}
