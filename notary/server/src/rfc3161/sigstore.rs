//! The JSON that Sigstore's clients send in place of a TimeStampReq.

use super::encode::{self, INTEGER};
use super::rejection::{Failure, Rejection};
use super::request::{self, GOOD_HASHES, Request};
use base64::prelude::*;
use serde::Deserialize;
use serde::de::IgnoredAny;
use tsa_core::digest::Algorithm;

/// How much of the JSON parser's message, which can quote the request, is passed on.
const LONGEST_CAUSE: usize = 200;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Asked {
    artifact_hash: String,
    hash_algorithm: String,
    certificates: Option<bool>,
    nonce: Option<i128>,
    #[serde(rename = "tsaPolicyOID")]
    policy: Option<String>,
    extensions: Option<Vec<IgnoredAny>>,
}

pub fn parse(body: &[u8]) -> Result<Request, Rejection> {
    let asked: Asked = serde_json::from_slice(body).map_err(|error| {
        let cause: String = error.to_string().chars().take(LONGEST_CAUSE).collect();
        Failure::BadDataFormat.because(format!("the JSON is wrong: {cause}"))
    })?;
    let algorithm: Algorithm = asked.hash_algorithm.parse().map_err(|_| {
        let name: String = asked.hash_algorithm.chars().take(20).collect();
        Failure::BadAlg.because(format!("the hashAlgorithm {name:?} is too weak or not supported: {GOOD_HASHES}"))
    })?;
    let hashed = BASE64_STANDARD.decode(&asked.artifact_hash);
    let hashed = hashed.map_err(|_| Failure::BadDataFormat.because("the artifactHash is not base64"))?;
    let digest = request::digest(algorithm, &hashed)?;
    if asked.extensions.is_some_and(|extensions| !extensions.is_empty()) {
        return Err(request::no_extensions());
    }
    // Go writes an empty string for none.
    let policy = asked.policy.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose();
    Ok(Request {
        imprint: request::imprint(&digest),
        digest,
        policy: policy
            .map_err(|error| Failure::BadDataFormat.because(format!("the tsaPolicyOID is wrong: {error}")))?,
        nonce: asked.nonce.map(|nonce| encode::integer(INTEGER, nonce)),
        wants_certificates: asked.certificates.unwrap_or(false),
    })
}
