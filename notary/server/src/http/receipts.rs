//! `POST /v1/receipts`.

use super::body::Body;
use super::issue::{TEXT, created, evidence};
use super::{Call, Problem, Reply};
use crate::authority::{Proven, ProvenEntry, Refusal};
use actix_web::web::Bytes;
use base64::prelude::*;
use futures_util::{Stream, stream};
use pgp_notary_api::entries::WitnessOptions;
use pgp_notary_api::evidence::{Batch, Digests, Issued, WITNESSED_HEADER};
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_api::problem::Code;
use std::slice;
use tokio::sync::oneshot;
use tsa_core::digest::Digest;
use tsa_core::log::Receipt;
use utoipa::ToSchema;

/// A larger batch needs a place.
const SMALL_BATCH: usize = 100;
/// The entries in one piece of a reply.
const PIECE: usize = 32;

/// Get receipts for digests
///
/// All are logged, or none.
#[utoipa::path(post, path = "/v1/receipts", request_body = Digests, params(WitnessOptions),
    responses((status = 201, description = "For `digest`, a C2SP tlog-proof; for `digests`, always JSON",
        content((String = "text/plain"), (Receipts = "application/json")))))]
pub async fn receipts(call: &mut Call) -> Reply {
    let options @ WitnessOptions { witnessed, wait_ms } = call.query()?;
    let asked: Digests = Body::json(call).await?;
    let is_batch = asked.digests.is_some();
    let texts = match asked {
        Digests { digest: Some(digest), digests: None } => vec![digest],
        Digests { digest: None, digests: Some(digests) } => digests,
        _ => {
            return Err(Problem::new(Code::BadJson, r#"send either {"digest": "sha256:<hex>"} or {"digests": [...]}"#));
        }
    };
    if !(1..=MOST_DIGESTS).contains(&texts.len()) {
        return Err(Problem::new(
            Code::DigestCount,
            format!("a request holds from 1 to the limit of {MOST_DIGESTS} digests, and this has {}", texts.len()),
        ));
    }
    let place = take_place(call, texts.len(), options)?;
    let mut digests = Vec::with_capacity(texts.len());
    for (at, text) in texts.iter().enumerate() {
        match text.parse::<Digest>() {
            Ok(digest) => digests.push(digest),
            Err(error) if is_batch => return Err(Problem::new(Code::BadDigest, format!("digests[{at}]: {error}"))),
            Err(error) => return Err(Problem::new(Code::BadDigest, error)),
        }
    }
    if witnessed && !call.authority().has_witnesses() {
        return Err(Refusal::NoWitnesses.into());
    }
    call.charge_for(digests.len())?;

    let mut proven = call.authority().receipts(&digests, call.requester()).await?;
    if witnessed {
        proven = await_witnesses(call, proven, wait_ms).await?;
    }
    let mut response = created(call, slice::from_ref(&proven.committed));
    if call.authority().has_witnesses() {
        response.insert_header((WITNESSED_HEADER, "available"));
    }
    if is_batch {
        let json = batch_json(proven.checkpoint().into(), digests.len(), move |at| proven.entry(at), place);
        return Ok(response.content_type("application/json").streaming(json));
    }
    let ProvenEntry { index, leaf, path } =
        proven.entry(0).ok_or_else(|| Problem::internal("a receipt has no proof"))?;
    let receipt = Receipt { index, leaf, path, checkpoint: proven.checkpoint().into() };
    Ok(evidence(call, response, &[proven.committed], TEXT, receipt.to_string()))
}

/// The entries are logged whatever the witnesses do, so a refusal says where they are.
async fn await_witnesses(call: &Call, proven: Proven, wait_ms: Option<u32>) -> Result<Proven, Problem> {
    let indexes = proven.committed.indexes();
    call.authority().witnessed(proven, wait_ms).await.map_err(|refusal| {
        if refusal != Refusal::Unwitnessed {
            return refusal.into();
        }
        let count = if indexes.end - indexes.start > 1 {
            format!("&count={}", indexes.end - indexes.start)
        } else {
            String::new()
        };
        let proof = format!("{}/v1/entries/{}/proof?witnessed=true{count}", call.server.base_path(), indexes.start);
        Problem::new(refusal.code(), format!("{refusal}; it is logged all the same, so get {proof} later"))
    })
}

#[derive(ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the reply")]
pub(super) enum Receipts {
    One(Issued),
    Many(Batch),
}

/// A place among the large batches, if `count` needs one, until the result is dropped. A client that
/// does not read its reply loses the place at the deadline.
pub(super) fn take_place(
    call: &Call,
    count: usize,
    options: WitnessOptions,
) -> Result<Option<oneshot::Sender<()>>, Problem> {
    if count <= SMALL_BATCH {
        return Ok(None);
    }
    let places = call.places();
    let taken = if options.witnessed { &places.witnessed_batches } else { &places.batches }.take(&call.holder());
    let taken = taken.map_err(|full| full.problem(format!("requests of over {SMALL_BATCH} digests at once")))?;
    let (place, given_up) = oneshot::channel();
    let deadline = call.authority().settings.deadline();
    actix_web::rt::spawn(async move {
        let _ = tokio::time::timeout(deadline, given_up).await;
        drop(taken);
    });
    Ok(Some(place))
}

/// Writes a [`Batch`] as it is sent. It is all base64, none of which needs escaping.
pub(super) fn batch_json(
    checkpoint: String,
    count: usize,
    entry: impl Fn(usize) -> Option<ProvenEntry>,
    place: Option<oneshot::Sender<()>>,
) -> impl Stream<Item = std::io::Result<Bytes>> {
    stream::iter((0..count).step_by(PIECE).map(move |first| {
        let _held = &place;
        let mut json = String::with_capacity(PIECE * 1400);
        if first == 0 {
            json += &format!(r#"{{"checkpoint":{},"entries":["#, serde_json::Value::from(checkpoint.as_str()));
        }
        for at in first..count.min(first + PIECE) {
            let ProvenEntry { index, leaf, path } =
                entry(at).ok_or_else(|| std::io::Error::other("a receipt has no proof"))?;
            json += &format!(r#"{{"index":{index},"leaf":"{}","path":["#, BASE64_STANDARD.encode(leaf));
            for (step, hash) in path.iter().enumerate() {
                let mut text = [0; 44];
                json += if step == 0 { "\"" } else { ",\"" };
                json += BASE64_STANDARD
                    .encode_slice(hash, &mut text)
                    .ok()
                    .and(str::from_utf8(&text).ok())
                    .unwrap_or_default();
                json += "\"";
            }
            json += if at + 1 < count { "]}," } else { "]}]}" };
        }
        Ok(json.into())
    }))
}
