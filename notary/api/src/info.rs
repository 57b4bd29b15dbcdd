//! How an authority describes itself, at `/v1/info`.

use serde::{Deserialize, Serialize};

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Info {
    pub version: &'static str,
    /// The log's name.
    pub origin: String,
    /// The fingerprint of the certificate's primary key.
    pub fingerprint: String,
    /// The log key, as a signed-note verifier key.
    pub log_key: String,
    pub public_url: String,
    pub access: Access,
    pub ready: bool,
    /// Why it is not ready.
    pub problem: Option<String>,
    pub keys: Vec<KeyInfo>,
    pub clock: ClockInfo,
    pub log: LogInfo,
    pub limits: LimitsInfo,
    /// Absent if the authority has never had a token key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rfc3161: Option<Rfc3161Info>,
    /// One for each key. Absent if the log has no witnesses.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub witnesses: Option<Vec<WitnessInfo>>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct WitnessInfo {
    /// What the operator's policy calls it.
    pub name: String,
    /// Its verifier key. It is the server's word, and no ground for a policy.
    pub key: String,
    /// `ok`, `behind`, `failing`, or `alarm` if it knows a larger or another tree.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub state: WitnessState,
    /// The size of the latest checkpoint that it has cosigned.
    pub size: Option<u64>,
    /// The sealed entries that it has not cosigned.
    pub lag: u64,
    /// The time of its latest cosignature.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub time: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Rfc3161Info {
    /// The address to give to RFC 3161 clients.
    pub url: String,
    /// Whether this node can grant a token now.
    pub ready: bool,
    /// Why it cannot.
    pub problem: Option<String>,
    /// The policy of a token whose request names none.
    pub policy: String,
    /// The token keys of every node.
    pub keys: Vec<KeyInfo>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct KeyInfo {
    #[serde(flatten)]
    pub key: Key,
    /// Whether this node can sign with it now.
    pub ready: bool,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ClockInfo {
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub time: String,
    /// `synchronised`, `unsynchronised`, or `fault` while the authority refuses to sign.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub state: ClockState,
    /// The kernel's bound on the clock's error; null if it is unsynchronised.
    pub error_bound_ms: Option<u64>,
    /// The accuracy that the operator states.
    pub accuracy_ms: u32,
    pub require_sync: bool,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct LogInfo {
    pub size: u64,
    /// The size of the latest checkpoint.
    pub sealed: u64,
    /// The size of the latest checkpoint that a quorum has cosigned. Absent if the log has no witnesses.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub witnessed: Option<u64>,
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub last_entry: String,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct LimitsInfo {
    pub document_bytes: u64,
    pub signature_bytes: u64,
    pub decompressed_bytes: u64,
    pub json_bytes: u64,
    pub signatures: usize,
    pub digests: usize,
    pub page_size: usize,
    /// Null if there is no rate limit.
    pub rate_a_minute: Option<u32>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Open,
    Authenticated,
}

/// A timestamping key of the certificate, or a token key.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Key {
    pub fingerprint: String,
    pub algorithm: String,
    /// `active`, `pending`, `expired`, `retired`, `revoked` (as compromised) or `invalid`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub state: KeyState,
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub valid_from: String,
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub expires: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyState {
    Active,
    Pending,
    Expired,
    Retired,
    Revoked,
    Invalid,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ClockState {
    Synchronised,
    Unsynchronised,
    Fault,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum WitnessState {
    Ok,
    Behind,
    Failing,
    Alarm,
}
