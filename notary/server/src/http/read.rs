//! The routes that read the log.

use super::issue::{TEXT, wants_json};
use super::openapi::Binary;
use super::receipts::{Receipts, batch_json, take_place};
use super::{Call, Problem, Reply};
use crate::authority::ProvenEntry;
use crate::listing::{self, Audience};
use actix_web::HttpResponse;
use actix_web::http::header;
use pgp_notary_api::entries::{Listed, Page, ProofOptions, Query, WitnessOptions};
use pgp_notary_api::evidence::{Issued, Logged};
use pgp_notary_api::info::Access;
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_api::problem::Code;
use pgp_notary_log::store::{Proofs, Store};
use std::ops::Range;
use tsa_core::log::tile::{self, Tile};
use tsa_core::log::{Leaf, Receipt};

/// List entries
#[utoipa::path(get, path = "/v1/entries", params(Query), responses((status = 200, description = "One page, oldest first", body = Page)))]
pub async fn entries(call: &mut Call) -> Reply {
    let filter = listing::filter(&call.query()?).map_err(|cause| Problem::new(Code::BadQuery, cause))?;
    let (size, audience) = (call.authority().catch_up().await?.frontier.size(), audience(call));
    Ok(HttpResponse::Ok()
        .json(call.authority().read(move |store| listing::page(store, &filter, size, audience)).await?))
}

/// Get an entry
#[utoipa::path(get, path = "/v1/entries/{index}", params(("index" = u64, Path, description = "From 0")),
    responses((status = 200, description = "The entry", body = Listed)))]
pub async fn entry(call: &mut Call) -> Reply {
    let (index, audience) = (existing_index(call).await?, audience(call));
    Ok(HttpResponse::Ok()
        .json(call.authority().read(move |store| listing::list(store, index..index + 1, audience)).await?.pop()))
}

/// Get an entry's receipt
///
/// It waits for a seal if the entry has none yet.
#[utoipa::path(get, path = "/v1/entries/{index}/proof", params(("index" = u64, Path, description = "From 0"), ProofOptions),
    responses((status = 200, description = "A C2SP tlog-proof; with `count`, always JSON", content((String = "text/plain"), (Receipts = "application/json")))))]
pub async fn proof(call: &mut Call) -> Reply {
    let options: ProofOptions = call.query()?;
    if options.count.is_some_and(|count| !(1..=MOST_DIGESTS as u64).contains(&count)) {
        return Err(Problem::new(Code::BadQuery, format!("count is from 1 to the limit of {MOST_DIGESTS}")));
    }
    let count = options.count.unwrap_or(1);
    let index = existing_index(call).await?;
    ensure_exists(call, index + count - 1).await?;
    let place =
        take_place(call, count as usize, WitnessOptions { witnessed: options.witnessed, wait_ms: options.wait_ms })?;
    let (leaves, Proofs { checkpoint, paths }) = prove(call, index..index + count, options).await?;
    if options.count.is_some() {
        let entry = move |at: usize| {
            Some(ProvenEntry { index: index + at as u64, leaf: leaves.get(at)?.clone(), path: paths.get(at)?.clone() })
        };
        let json = batch_json(checkpoint, count as usize, entry, place);
        return Ok(HttpResponse::Ok().content_type("application/json").streaming(json));
    }
    let receipt = Receipt { index, leaf: leaves.concat(), path: paths.concat(), checkpoint };
    if wants_json(call) {
        let millis = Leaf::parse(&receipt.leaf).map_err(Problem::internal)?.millis;
        return Ok(HttpResponse::Ok()
            .json(Issued { evidence: receipt.to_string(), entries: vec![Logged::new(index, millis)] }));
    }
    Ok(HttpResponse::Ok().content_type(TEXT).body(receipt.to_string()))
}

/// The leaves of some entries, and their paths to the checkpoint that the options pick.
async fn prove(call: &Call, indexes: Range<u64>, options: ProofOptions) -> Result<(Vec<Vec<u8>>, Proofs), Problem> {
    let authority = call.authority();
    let mut largest = authority.await_seal(indexes.end).await?.sealed;
    if options.witnessed {
        largest = authority.await_witnessed(indexes.end, options.wait_ms).await?;
    }
    let sizes = if options.latest { largest } else { indexes.end }..largest + 1;
    let read = move |store: &mut Store| {
        let prove = if options.witnessed { Store::witnessed_proofs } else { Store::proofs };
        Ok((store.leaves(indexes.clone())?, prove(store, indexes.clone(), sizes.clone())?))
    };
    Ok(authority.read(read).await?)
}

/// Get the latest checkpoint
///
/// It has whatever cosignatures have come so far.
#[utoipa::path(get, path = "/log/checkpoint", params(WitnessOptions), responses((status = 200, description = "A C2SP signed note", body = String, content_type = "text/plain")))]
pub async fn checkpoint(call: &mut Call) -> Reply {
    let WitnessOptions { witnessed, wait_ms } = call.query()?;
    call.authority().catch_up_fully().await?;
    let mut size = call.authority().await_seal(1).await?.sealed;
    if witnessed {
        size = call.authority().await_witnessed(1, wait_ms).await?;
    }
    let read = move |store: &mut Store| store.checkpoint(size..size + 1).and_then(|found| store.cosigned(found));
    Ok(HttpResponse::Ok().content_type(TEXT).body(call.authority().read(read).await?))
}

/// Get a tile or an entry bundle
///
/// As C2SP tlog-tiles has them: `0/000`, `1/x001/234.p/5`, `entries/007`.
#[utoipa::path(get, path = "/log/tile/{path}", params(("path" = String, Path, description = "It holds slashes")),
    responses((status = 200, description = "Hashes, or leaves with their lengths", body = Binary, content_type = "application/octet-stream")))]
pub async fn tiles(call: &mut Call) -> Reply {
    let tile = call
        .request
        .path()
        .strip_prefix("/log/")
        .and_then(Tile::parse)
        .ok_or_else(|| Problem::not_found("that is not the path of a tile"))?;
    if !tile.exists_in(call.authority().log.released().frontier.size())
        && !tile.exists_in(call.authority().catch_up().await?.frontier.size())
    {
        return Err(Problem::not_found("the log has not grown to that tile"));
    }
    let read = move |store: &mut Store| match tile.level() {
        Some(_) => Ok(store.hashes(tile)?.concat()),
        None => {
            let mut bundle = Vec::new();
            for leaf in store.leaves(tile.range())? {
                tile::push_entry(&mut bundle, &leaf);
            }
            Ok(bundle)
        }
    };
    let audience = if call.server.access == Access::Open { "public" } else { "private" };
    let caching = format!("{audience}, {}", if tile.is_full() { "max-age=31536000, immutable" } else { "max-age=60" });
    Ok(HttpResponse::Ok()
        .content_type("application/octet-stream")
        .insert_header((header::CACHE_CONTROL, caching))
        .body(call.authority().read(read).await?))
}

async fn existing_index(call: &Call) -> Result<u64, Problem> {
    let index: u64 = call
        .request
        .match_info()
        .query("index")
        .parse()
        .map_err(|_| Problem::new(Code::BadIndex, "an entry's index is a number from 0"))?;
    ensure_exists(call, index).await?;
    Ok(index)
}

async fn ensure_exists(call: &Call, index: u64) -> Result<(), Problem> {
    if index >= call.authority().log.released().frontier.size()
        && index >= call.authority().catch_up().await?.frontier.size()
    {
        return Err(Problem::not_found(format!("the log has no entry {index}")));
    }
    Ok(())
}

fn audience(call: &Call) -> Audience {
    if call.is_auditor() { Audience::Auditor } else { Audience::Public }
}
