//! The routes of RFC 3161.
//!
//! Its clients show a rejection's text, and of an HTTP error only the status. So whatever asking
//! again would not cure at once is a rejection, under 200. Overload stays a 429 or a 503.

use super::body::{Body, Limit};
use super::issue::TEXT;
use super::openapi::Binary;
use super::{Call, Problem, Reply};
use crate::authority::Refusal;
use crate::keys::KeySet;
use crate::metrics::METRICS;
use crate::rfc3161::{Failure, Rejection, Request, is_legacy_authenticode};
use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use pgp_notary_api::limits::LARGEST_TOKEN_REQUEST;
use pgp_notary_api::problem::Code;
use pgp_notary_log::Clock as _;
use serde::Deserialize;
use std::sync::Arc;
use tsa_core::x509::Certificate;
use utoipa::{IntoParams, ToSchema};

pub const ROUTE: &str = "/v1/rfc3161";
/// Sigstore's clients add it to whatever address they are given.
pub const SIGSTORE_ROUTE: &str = "/api/v1/timestamp";

const QUERY: &str = "application/timestamp-query";
const REPLY: &str = "application/timestamp-reply";
const PEM: &str = "application/pem-certificate-chain";
const LIMIT: Limit = Limit { bytes: LARGEST_TOKEN_REQUEST, what: "an RFC 3161 request, which holds only a digest" };

/// A request as Sigstore's clients send it.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "it only describes a body")]
struct SigstoreRequest {
    /// The digest, in base64.
    artifact_hash: String,
    /// `sha256`, `sha384` or `sha512`.
    hash_algorithm: String,
    /// Whether the token is to hold its signer's certificate.
    certificates: Option<bool>,
    nonce: Option<i64>,
    #[schema(rename = "tsaPolicyOID")]
    policy: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct WhichRoot {
    /// The eight digits that end a root's name. The default is the root in use.
    root: Option<String>,
}

/// Get an RFC 3161 token
///
/// The body is a TimeStampReq in DER, or Sigstore's JSON, whatever its type. `POST /` with the type
/// `application/timestamp-query` does the same.
#[utoipa::path(post, path = "/v1/rfc3161", operation_id = "rfc3161_token",
    security((), ("token" = []), ("session" = []), ("password" = []), ("query" = [])),
    request_body(content((Binary = "application/timestamp-query"), (SigstoreRequest = "application/json"))),
    responses((status = 200, description = "A TimeStampResp: a token, or a rejection", body = Binary, content_type = "application/timestamp-reply")))]
pub async fn token(call: &mut Call) -> Reply {
    let body = Body::whole(call, LIMIT).await?;
    answer(call, &body).await
}

/// Get an RFC 3161 token, at Sigstore's path
#[utoipa::path(post, path = "/api/v1/timestamp",
    security((), ("token" = []), ("session" = []), ("password" = []), ("query" = [])),
    request_body(content((Binary = "application/timestamp-query"), (SigstoreRequest = "application/json"))),
    responses((status = 200, description = "A TimeStampResp: a token, or a rejection", body = Binary, content_type = "application/timestamp-reply")))]
pub async fn sigstore_token(call: &mut Call) -> Reply {
    token(call).await
}

/// Get the chain of this node's token key
#[utoipa::path(get, path = "/v1/rfc3161/chain", operation_id = "rfc3161_chain",
    responses((status = 200, description = "PEM, leaf first and root last", body = String, content_type = "application/pem-certificate-chain")))]
pub async fn chain(call: &mut Call) -> Reply {
    Ok(pem(&current_chain(call).await?))
}

/// Get that chain, at Sigstore's path
#[utoipa::path(get, path = "/api/v1/timestamp/certchain",
    responses((status = 200, description = "PEM, leaf first and root last", body = String, content_type = "application/pem-certificate-chain")))]
pub async fn sigstore_chain(call: &mut Call) -> Reply {
    chain(call).await
}

/// Get the root of that chain
///
/// An earlier root is not handed out, since its key may be stolen.
#[utoipa::path(get, path = "/v1/rfc3161/root", operation_id = "rfc3161_root",
    responses((status = 200, description = "PEM", body = String, content_type = "application/pem-certificate-chain")))]
pub async fn root(call: &mut Call) -> Reply {
    let chain = current_chain(call).await?;
    Ok(pem(&chain[chain.len().saturating_sub(1)..]))
}

/// Get the CRL of the authority's own root
#[utoipa::path(get, path = "/v1/rfc3161/crl", operation_id = "rfc3161_crl", params(WhichRoot),
    responses((status = 200, description = "DER", body = Binary, content_type = "application/pkix-crl")))]
pub async fn crl(call: &mut Call) -> Reply {
    let WhichRoot { root: id } = call.query()?;
    let keys = current_keys(call).await;
    let stored = &keys.tokens.stored;
    let none = "this authority has no CRL, as it has no root of its own: an outside CA publishes its own";
    let crl = match id {
        Some(id) => stored.crls.get(&id).map(|served| &served.crl).ok_or("this authority has no CRL of that root"),
        None => stored.crl().ok_or(none),
    };
    Ok(HttpResponse::Ok().content_type("application/pkix-crl").body(crl.map_err(Problem::not_found)?.der().to_vec()))
}

/// Whether it can log and sign a token
///
/// If not, the reply is a 503 with the cause. It is for a load balancer, which sees a rejection as a success.
#[utoipa::path(get, path = "/v1/rfc3161/ready", operation_id = "rfc3161_ready",
    responses((status = 200, description = "It can", body = String, content_type = "text/plain")))]
pub async fn ready(call: &mut Call) -> Reply {
    call.authority().token_readiness()?;
    Ok(HttpResponse::Ok().content_type(TEXT).body("ready\n"))
}

pub fn is_query(headers: &HeaderMap) -> bool {
    has_type(headers, QUERY)
}

/// The rejection for a request of legacy Authenticode, if this is one.
pub async fn legacy(call: &mut Call) -> Option<HttpResponse> {
    if !has_type(call.request.headers(), "application/octet-stream") {
        return None;
    }
    let body = Body::whole(call, LIMIT).await.ok().filter(|body| is_legacy_authenticode(body))?;
    Some(reject(call, &Request::parse(&body).err()?))
}

async fn answer(call: &mut Call, body: &[u8]) -> Reply {
    let request = match accept(call, body) {
        Ok(request) => request,
        Err(rejection) => return Ok(reject(call, &rejection)),
    };
    match call.authority().token(&request, call.requester()).await {
        Ok(granted) => Ok(reply(granted)),
        Err(refusal) => refuse(call, refusal),
    }
}

fn accept(call: &Call, body: &[u8]) -> Result<Request, Rejection> {
    let settings = &call.authority().settings;
    let request = Request::parse(body)?;
    request.check_policy(&settings.rfc3161_policy, &settings.rfc3161_accepted_policies)?;
    Ok(request)
}

fn refuse(call: &mut Call, refusal: Refusal) -> Reply {
    let failure = match refusal.code() {
        Code::Busy | Code::Budget => return Err(refusal.into()),
        Code::Clock => Failure::TimeNotAvailable,
        _ => Failure::SystemFailure,
    };
    let rejection = failure.because(call.tell(&refusal));
    Ok(reject(call, &rejection))
}

fn reject(call: &mut Call, rejection: &Rejection) -> HttpResponse {
    let name = rejection.failure.name();
    METRICS.rejections.with_label_values(&[name]).inc();
    call.rejection = Some(name);
    reply(rejection.to_der())
}

/// Some clients compare the type exactly.
fn reply(der: Vec<u8>) -> HttpResponse {
    HttpResponse::Ok().insert_header((header::CONTENT_TYPE, HeaderValue::from_static(REPLY))).body(der)
}

/// While the database is down, what was last read from it stands.
async fn current_keys(call: &Call) -> Arc<KeySet> {
    let _ = call.authority().catch_up().await;
    call.authority().keys.current()
}

async fn current_chain(call: &Call) -> Result<Vec<Certificate>, Problem> {
    let (authority, keys) = (call.authority(), current_keys(call).await);
    let none = "this authority has no certificate for RFC 3161 tokens: see `pgp-notary key add --rfc3161`";
    Ok(keys.tokens.chain(authority.clock.unchecked() / 1000).ok_or_else(|| Problem::not_found(none))?.to_vec())
}

fn pem(certificates: &[Certificate]) -> HttpResponse {
    let text: String = certificates.iter().map(Certificate::to_pem).collect();
    HttpResponse::Ok().content_type(PEM).body(text)
}

fn has_type(headers: &HeaderMap, wanted: &str) -> bool {
    let found = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    found.is_some_and(|found| found.trim().eq_ignore_ascii_case(wanted))
}
