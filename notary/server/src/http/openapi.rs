//! `/openapi.json`, from the routes' own annotations.

use super::{Call, Problem, Reply, issue, login, read, receipts, rfc3161, status, verify, witness};
use actix_web::HttpResponse;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, Required, ResponseBuilder, Server};
use utoipa::{OpenApi, ToSchema};

/// Any bytes.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "it only describes a body")]
pub struct Binary(Vec<u8>);

/// A form with one file part, of any name.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes a body")]
pub struct Upload {
    #[schema(format = Binary)]
    file: String,
}

#[derive(OpenApi)]
#[openapi(
    info(title = "pgp-notary", description = "An OpenPGP timestamping authority and notary with a transparency log"),
    paths(
        issue::timestamps, issue::confirmations, receipts::receipts, issue::reports, verify::verify,
        read::entries, read::entry, read::proof, read::checkpoint, read::tiles,
        status::certificate, status::info, status::healthz, status::readyz, status::metrics,
        rfc3161::token, rfc3161::chain, rfc3161::root, rfc3161::crl, rfc3161::ready,
        rfc3161::sigstore_token, rfc3161::sigstore_chain,
        witness::add_checkpoint, witness::checkpoint,
        login::login, login::from_token, login::session, login::logout,
    ),
    components(schemas(Problem)),
    security((), ("token" = []), ("session" = [])),
)]
struct Api;

/// The description, for routes that clients find below `base_path`.
fn text(base_path: &str) -> String {
    let mut api = Api::openapi();
    if !base_path.is_empty() {
        api.servers = Some(vec![Server::new(base_path)]);
    }
    let components = api.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components
        .add_security_scheme("session", SecurityScheme::ApiKey(ApiKey::Cookie(ApiKeyValue::new(super::call::COOKIE))));
    components.add_security_scheme("password", SecurityScheme::Http(Http::new(HttpAuthScheme::Basic)));
    components.add_security_scheme("query", SecurityScheme::ApiKey(ApiKey::Query(ApiKeyValue::new("token"))));
    // An empty document is a document.
    let stamping = api.paths.paths.get_mut("/v1/timestamps").and_then(|path| path.post.as_mut()?.request_body.as_mut());
    if let Some(RefOr::T(body)) = stamping {
        body.required = Some(Required::False);
    }
    let operations =
        api.paths.paths.values_mut().flat_map(|path| [&mut path.get, &mut path.post, &mut path.delete]).flatten();
    for operation in operations {
        for (status, meaning) in [
            ("4XX", "The request is refused; 429 has Retry-After"),
            ("503", "The authority cannot serve it now; see Retry-After"),
        ] {
            let problem = Content::new(Some(Ref::from_schema_name("Problem")));
            operation.responses.responses.insert(
                status.into(),
                ResponseBuilder::new().description(meaning).content("application/problem+json", problem).build().into(),
            );
        }
    }
    api.to_pretty_json().unwrap_or_default()
}

pub async fn description(call: &mut Call) -> Reply {
    let text = call.server.description.get_or_init(|| text(call.server.base_path()).into());
    Ok(HttpResponse::Ok().content_type("application/json").body(text.clone()))
}
