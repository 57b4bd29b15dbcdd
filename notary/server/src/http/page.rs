//! The web page, whose files are built into the binary.

use super::{Call, Problem, Reply};
use actix_web::HttpResponse;
use actix_web::http::header;

const POLICY: &str = "default-src 'none'; script-src 'self'; worker-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types worker";

macro_rules! files {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../../page/", $name)))),*] };
}

const FILES: [(&str, &str); 14] = files!("index.html" "style.css" "icon.svg" "main.js" "api.js" "view.js" "hash.js" "hash-worker.js" "evidence.js" "check.js" "log.js" "status.js" "session.js" "token.js");

pub async fn file(call: &mut Call) -> Reply {
    let wanted = call.request.match_info().get("file").unwrap_or("index.html");
    let (name, text) = FILES
        .iter()
        .find(|(name, _)| *name == wanted)
        .ok_or_else(|| Problem::not_found("the page has no such file"))?;
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(HttpResponse::Ok()
        .content_type(kind)
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((header::REFERRER_POLICY, "same-origin"))
        .body(*text))
}
