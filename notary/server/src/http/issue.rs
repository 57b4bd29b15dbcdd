//! The routes that issue signatures: timestamps, confirmations and reports.

use super::body::{Body, Chunks, FORM_OVERHEAD, Form, Limit};
use super::openapi::{Binary, Upload};
use super::work::Work;
use super::{Call, Problem, Reply};
use crate::authority::{IssuedReport, Order, each_armored};
use crate::listing;
use actix_web::http::header;
use actix_web::{HttpResponse, HttpResponseBuilder};
use pgp_notary_api::evidence::{ConfirmOptions, Issued, Logged, Report, ReportPeriod};
use pgp_notary_api::problem::Code;
use pgp_notary_log::Committed;
use tsa_core::input::{self, Input};
use tsa_core::log::Kind;
use tsa_core::signature::Signature;
use tsa_core::{armor, unhashed};

/// Up to this size, work is done on the HTTP worker itself.
const SMALL: u64 = 64 << 10;
const PGP_SIGNATURE: &str = "application/pgp-signature";
pub const TEXT: &str = "text/plain; charset=utf-8";

/// Timestamp a document
///
/// The body is the document whatever its type, except that a form's one file part is.
#[utoipa::path(post, path = "/v1/timestamps",
    request_body(content((Binary = "application/octet-stream"), (Upload = "multipart/form-data"))),
    responses((status = 201, description = "An armored 0x40 signature", content((String = "application/pgp-signature"), (Issued = "application/json")))))]
pub async fn timestamps(call: &mut Call) -> Reply {
    let limit = Limit {
        bytes: call.authority().settings.max_document_bytes,
        what: "a document (max_document_bytes); a receipt has none",
    };
    let mut order = call.authority().order(Kind::Timestamp)?;
    if Form::is_sent(call) {
        order = absorb_form(Form::open(call, limit, FORM_OVERHEAD)?, limit, order).await?;
    } else {
        order = absorb(&mut Body::open(call, limit)?, order).await?;
    }
    let committed = call.authority().sign(&[order], call.requester()).await?;
    Ok(evidence(call, created(call, &committed), &committed, PGP_SIGNATURE, each_armored(&committed)))
}

/// Confirm signatures
///
/// The body is anything that holds OpenPGP signatures, binary or armored.
#[utoipa::path(post, path = "/v1/confirmations", params(ConfirmOptions),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 201, description = "One armored 0x50 signature for each, in order",
        headers(("Notary-Skipped" = Option<String>, description = "The positions, from 0, of signatures of an unknown version")),
        content((String = "application/pgp-signature"), (Issued = "application/json")))))]
pub async fn confirmations(call: &mut Call) -> Reply {
    let embed = call.query::<ConfirmOptions>()?.embed;
    let input = read_signatures(call).await?;
    let targets: Vec<_> = input.signatures().collect();
    call.charge_for(targets.len())?;
    let cannot_embed = |failure: tsa_core::failure::Failure| {
        Problem::new(Code::CannotEmbed, format!("{}: ask for a detached confirmation", failure.reason))
    };
    let mut orders = Vec::with_capacity(targets.len());
    for target in &targets {
        if embed {
            unhashed::check_room(target, call.authority().keys.current().longest_signature()).map_err(cannot_embed)?;
        }
        let mut order = call.authority().order(Kind::Confirmation)?;
        order.update(&target.confirmation_subject());
        orders.push(order);
    }
    let committed = call.authority().sign(&orders, call.requester()).await?;

    let text = if embed {
        let embedded: Result<Vec<_>, _> =
            targets.iter().zip(signatures(&committed)).map(|(target, inner)| unhashed::embed(target, inner)).collect();
        armor::signatures(&embedded.map_err(cannot_embed)?)
    } else {
        each_armored(&committed)
    };
    let mut response = created(call, &committed);
    if !input.skipped.is_empty() {
        response.insert_header((
            "Notary-Skipped",
            input.skipped.iter().map(|(position, _)| position.to_string()).collect::<Vec<_>>().join(", "),
        ));
    }
    Ok(evidence(call, response, &committed, PGP_SIGNATURE, text))
}

/// Get a signed audit report
///
/// For auditors.
#[utoipa::path(post, path = "/v1/reports", request_body = Option<ReportPeriod>,
    responses((status = 201, description = "The report and its signature", body = Report)))]
pub async fn reports(call: &mut Call) -> Reply {
    let asked: ReportPeriod = Body::json(call).await?;
    let period = listing::period(asked.since.as_deref(), asked.until.as_deref())
        .map_err(|cause| Problem::new(Code::BadJson, cause))?;
    let IssuedReport { report, committed } = call.authority().report(period, call.requester()).await?;
    Ok(created(call, &committed).json(report))
}

/// Hashes a form's one file.
async fn absorb_form(mut form: Form, limit: Limit, mut order: Order) -> Result<Order, Problem> {
    let not_one =
        || Problem::new(Code::BadForm, "a form must have exactly one file part, as `curl -F file=@NAME` sends");
    let mut has_file = false;
    while let Some(mut part) = form.next(limit).await? {
        if !part.is_file() {
            continue;
        }
        if has_file {
            return Err(not_one());
        }
        has_file = true;
        order = absorb(&mut part, order).await?;
    }
    if has_file { Ok(order) } else { Err(not_one()) }
}

/// Hashes a document. A large one is hashed on another thread while this one receives.
async fn absorb(source: &mut impl Chunks, mut order: Order) -> Result<Order, Problem> {
    let mut size = 0;
    while let Some(chunk) = source.next().await? {
        size += chunk.len() as u64;
        if size > 16 * SMALL {
            let rest = |mut pipe: super::body::Pipe| {
                while let Some(chunk) = pipe.next_chunk() {
                    order.update(&chunk);
                }
                order
            };
            return source.pipe(chunk, rest).await;
        }
        order.update(&chunk);
    }
    Ok(order)
}

async fn read_signatures(call: &mut Call) -> Result<Input, Problem> {
    let limit = Limit {
        bytes: call.authority().settings.max_signature_bytes,
        what: "signature input (max_signature_bytes); `pgp-notary confirm` sends only the signatures",
    };
    let limits = call.server.input_limits();
    let mut body = Body::open(call, limit)?;
    let unusable = |error| Problem::input("the request's body", &error);
    let held = body.hold(SMALL).await?;
    if held.is_whole {
        let mut quick = limits;
        quick.decompressed = limits.decompressed.min(4 * SMALL);
        match input::read(&held.bytes[..], &quick) {
            // It may still be within the real limit, but is too much work for this thread.
            Err(input::Error::Decompression(_)) => {}
            outcome => return outcome.map_err(unusable),
        }
    }
    let (work, _wanted) = Work::begin(call).await?;
    let received = held.bytes.len();
    let read = move |pipe| work.run(received, || input::read(pipe, &limits));
    body.pipe(held.bytes, read).await??.map_err(unusable)
}

fn signatures(committed: &[Committed]) -> impl Iterator<Item = &Signature> {
    committed.iter().flat_map(Committed::signatures)
}

pub fn created(call: &Call, committed: &[Committed]) -> HttpResponseBuilder {
    let mut response = HttpResponse::Created();
    if let Some(first) = committed.first() {
        let entry = format!("{}/v1/entries/{}", call.server.base_path(), first.indexes().start);
        response.insert_header((header::LOCATION, entry));
    }
    response
}

pub fn wants_json(call: &Call) -> bool {
    call.header(header::ACCEPT)
        .is_some_and(|accepted| accepted.split(',').any(|kind| kind.trim_start().starts_with("application/json")))
}

pub fn evidence(
    call: &Call,
    mut response: HttpResponseBuilder,
    committed: &[Committed],
    kind: &'static str,
    evidence: String,
) -> HttpResponse {
    if !wants_json(call) {
        return response.insert_header((header::CONTENT_TYPE, header::HeaderValue::from_static(kind))).body(evidence);
    }
    let entries = committed.iter().flat_map(|one| one.indexes().map(|index| Logged::new(index, one.millis())));
    response.json(Issued { evidence, entries: entries.collect() })
}
