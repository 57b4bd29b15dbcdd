//! The routes that describe the authority.

use super::cause;
use super::issue::TEXT;
use super::{Call, Reply};
use crate::keys;
use crate::metrics::METRICS;
use actix_web::HttpResponse;
use pgp_notary_api::info::{ClockInfo, ClockState, Info, Key, KeyInfo, KeyState, LimitsInfo, LogInfo, Rfc3161Info};
use pgp_notary_api::limits::{LARGEST_JSON, LARGEST_PAGE, MOST_DIGESTS};
use pgp_notary_log::Clock as _;
use tsa_core::time::{rfc3339, rfc3339_millis};

/// Get the authority's certificate
#[utoipa::path(get, path = "/v1/certificate", responses((status = 200, description = "The armored certificate", body = String, content_type = "application/pgp-keys")))]
pub async fn certificate(call: &mut Call) -> Reply {
    // While the database is down, the last certificate that was read from it stands.
    let _ = call.authority().catch_up().await;
    Ok(HttpResponse::Ok()
        .content_type("application/pgp-keys")
        .body(keys::certificate(&call.authority().keys.current().keyring).to_armor()))
}

/// Describe the authority
#[utoipa::path(get, path = "/v1/info", responses((status = 200, description = "Origin, keys, limits and the clock's state", body = Info)))]
pub async fn info(call: &mut Call) -> Reply {
    let authority = call.authority();
    let head = authority.catch_up().await.unwrap_or_else(|_| authority.log.released());
    let (set, settings, clock) = (authority.keys.current(), &authority.settings, &authority.clock);
    let (now, problem) = (clock.unchecked(), authority.readiness().err());
    let describe = |key: Key| KeyInfo {
        ready: key.state == KeyState::Active
            && set.find(&key.fingerprint).is_some_and(|local| authority.device_readiness(local).is_ok()),
        key,
    };
    let state = match clock.now() {
        Err(_) => ClockState::Fault,
        Ok(_) if clock.is_accurate() => ClockState::Synchronised,
        Ok(_) => ClockState::Unsynchronised,
    };
    Ok(HttpResponse::Ok().json(Info {
        version: env!("CARGO_PKG_VERSION"),
        origin: authority.origin().into(),
        fingerprint: keys::certificate(&set.keyring).primary().fingerprint(),
        log_key: authority.keys.log_key.public.to_string(),
        public_url: call.server.base_url().into(),
        access: call.server.access,
        ready: problem.is_none(),
        problem: problem.map(|refusal| cause::told(&refusal, call.reader())),
        keys: keys::describe(&set.keyring, now / 1000).map(describe).collect(),
        clock: ClockInfo {
            time: rfc3339_millis(now),
            state,
            error_bound_ms: clock.error_bound(),
            accuracy_ms: settings.accuracy_ms,
            require_sync: settings.require_sync,
        },
        log: LogInfo {
            size: head.frontier.size(),
            sealed: head.sealed,
            witnessed: authority.witnessed_size(),
            last_entry: rfc3339(head.millis / 1000),
        },
        limits: LimitsInfo {
            document_bytes: settings.max_document_bytes,
            signature_bytes: settings.max_signature_bytes,
            decompressed_bytes: settings.max_decompressed_bytes,
            json_bytes: LARGEST_JSON,
            signatures: call.server.input_limits().signatures,
            digests: MOST_DIGESTS,
            page_size: LARGEST_PAGE,
            rate_a_minute: settings.rate_limit.0.map(u32::from),
        },
        rfc3161: tokens(call, now / 1000),
        witnesses: authority.describe_witnesses(head.sealed),
    }))
}

fn tokens(call: &Call, second: u64) -> Option<Rfc3161Info> {
    let authority = call.authority();
    let set = &authority.keys.current().tokens;
    if set.stored.keys.is_empty() && set.broken.is_empty() {
        return None;
    }
    let problem = authority.token_readiness().err();
    let describe = |key: Key| KeyInfo {
        ready: key.state == KeyState::Active
            && set.find(&key.fingerprint).is_some_and(|local| authority.token_device_readiness(local).is_ok()),
        key,
    };
    Some(Rfc3161Info {
        url: call.server.token_url(),
        ready: problem.is_none(),
        problem: problem.map(|refusal| cause::told(&refusal, call.reader())),
        policy: authority.settings.rfc3161_policy.to_string(),
        keys: set.stored.keys.iter().map(|key| describe(key.describe(second))).collect(),
    })
}

/// Whether the process runs
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It runs", body = String, content_type = "text/plain")))]
pub async fn healthz(_: &mut Call) -> Reply {
    Ok(HttpResponse::Ok().content_type(TEXT).body("ok\n"))
}

/// Whether it can sign and log
///
/// If not, the reply is a 503 with the cause.
#[utoipa::path(get, path = "/readyz", responses((status = 200, description = "It can", body = String, content_type = "text/plain")))]
pub async fn readyz(call: &mut Call) -> Reply {
    call.authority().readiness()?;
    Ok(HttpResponse::Ok().content_type(TEXT).body("ready\n"))
}

/// Get the Prometheus metrics
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "The text format", body = String, content_type = "text/plain")))]
pub async fn metrics(call: &mut Call) -> Reply {
    call.authority().measure();
    Ok(HttpResponse::Ok().content_type("text/plain; version=0.0.4; charset=utf-8").body(METRICS.to_text()))
}
