//! The routes of C2SP `tlog-witness`. The log's signature is the credential, so they need no login.

use super::body::{Body, Limit, SMALL_BODY};
use super::issue::TEXT;
use super::{Call, Problem, Reply};
use crate::authority;
use crate::witness::{LogId, Refusal};
use actix_web::HttpResponse;
use actix_web::http::header;
use pgp_notary_api::problem::Code;

/// Room for a proof and 16 lines with signatures of 5 kB, as C2SP signed-note, "Format", asks.
const LARGEST_REQUEST: u64 = 128 << 10;
const SIZE: &str = "text/x.tlog.size";

/// Cosign another log's checkpoint
///
/// As C2SP tlog-witness has it: 404 for an unknown origin, 403 without the log's good signature, and
/// 422 for a tree that does not follow from the last one.
#[utoipa::path(post, path = "/witness/add-checkpoint", security(()),
    request_body(description = "`old SIZE`, the lines of a consistency proof, an empty line and a checkpoint", content = String, content_type = "text/plain"),
    responses(
        (status = 200, description = "An Ed25519 and an ML-DSA-44 cosignature, as lines of a note", body = String, content_type = "text/plain"),
        (status = 409, description = "The size that `old` must give", body = String, content_type = "text/x.tlog.size"),
    ))]
pub async fn add_checkpoint(call: &mut Call) -> Reply {
    // A usual request then needs no place among the uploads, all of which others may hold.
    let declared = call.header(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
    let bytes = if declared.is_some_and(|length| length <= SMALL_BODY) { SMALL_BODY } else { LARGEST_REQUEST };
    let body = Body::whole(call, Limit { bytes, what: "a checkpoint and its proof" }).await?;
    let refusal = match call.server.witness.add_checkpoint(&body).await {
        Ok(lines) => return Ok(HttpResponse::Ok().content_type(TEXT).body(lines)),
        Err(refusal) => refusal,
    };
    Err(match refusal {
        Refusal::Conflict(size) => return Ok(HttpResponse::Conflict().content_type(SIZE).body(format!("{size}\n"))),
        Refusal::Malformed(_) | Refusal::OldSizeTooLarge => Problem::new(Code::BadCheckpoint, refusal),
        Refusal::UnknownLog => Problem::not_found(refusal),
        Refusal::Unsigned | Refusal::BadSignature(_) => Problem::new(Code::Forbidden, refusal),
        Refusal::Inconsistent(_) => Problem::new(Code::Inconsistent, refusal),
        // It names files, so only the operator reads it.
        Refusal::Trouble(trouble) => authority::Refusal::CannotSign(trouble.to_string()).into(),
        Refusal::Unavailable(refusal) => refusal.into(),
    })
}

/// Get the latest checkpoint that was cosigned for another log
#[utoipa::path(get, path = "/witness/{hash}/checkpoint", security(()),
    params(("hash" = String, Path, description = "The SHA-256 of the log's origin, in lowercase hex")),
    responses((status = 200, description = "A C2SP signed note, with the log's lines and the cosignatures", body = String, content_type = "text/plain")))]
pub async fn checkpoint(call: &mut Call) -> Reply {
    let note = match LogId::parse(call.request.match_info().query("hash")) {
        Some(log) => call.server.witness.checkpoint(log).await?,
        None => None,
    };
    let note = note.ok_or_else(|| Problem::not_found("this witness has cosigned no log whose origin has that hash"))?;
    Ok(HttpResponse::Ok().content_type(TEXT).body(note))
}
