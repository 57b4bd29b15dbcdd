//! Errors as RFC 9457 problems.

use crate::log::Refusal;
use crate::when;
use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use serde::Serialize;
use std::fmt::Display;
use tsa_core::input;

/// Why a request was refused.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Problem {
    /// Always `about:blank`: `code` tells problems apart.
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// A stable name for the cause.
    pub code: &'static str,
    /// What happened, and what to do.
    detail: String,
    #[serde(skip)]
    retry_after: Option<u64>,
}

impl Problem {
    pub fn new(status: StatusCode, code: &'static str, detail: impl Display) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        let retry_after = (status == StatusCode::SERVICE_UNAVAILABLE).then_some(1);
        Self { kind: "about:blank", title, status: status.as_u16(), code, detail: detail.to_string(), retry_after }
    }

    pub fn bad(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, detail)
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not-found", detail)
    }

    pub fn too_large(detail: impl Display) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too-large", detail)
    }

    pub fn busy(detail: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", format!("{detail}; try again shortly"))
    }

    pub fn internal(error: impl Display) -> Self {
        tracing::error!("{error:#}");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", "the server failed; its log has the cause")
    }

    /// A fault in something that should hold signatures, which is called `what`.
    pub fn input(what: &str, error: &input::Error) -> Self {
        let detail = format!("{what} cannot be used: {error}");
        match error {
            input::Error::TooManySignatures(_) | input::Error::Decompression(_) | input::Error::TooLarge(..) => {
                Self::too_large(detail)
            }
            input::Error::NotSignature(_) => Self::bad("not-a-signature", detail),
            input::Error::UnknownVersion(_) => Self::bad("unknown-version", detail),
            _ => Self::bad("malformed-signature", detail),
        }
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        Self { retry_after: Some(seconds.max(1)), ..self }
    }

    pub fn response(&self) -> HttpResponse {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = HttpResponse::build(status);
        if let Some(seconds) = self.retry_after {
            response.insert_header((header::RETRY_AFTER, seconds));
        }
        if status == StatusCode::UNAUTHORIZED {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        }
        response.content_type("application/problem+json").json(self)
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let unavailable = |code| Self::new(StatusCode::SERVICE_UNAVAILABLE, code, &refusal);
        match &refusal {
            Refusal::Clock(_) => unavailable("clock"),
            Refusal::Key(_) | Refusal::KeyChanged => unavailable("key-unavailable"),
            Refusal::Store(_) => unavailable("log-unavailable"),
            Refusal::Busy(cause) => Self::busy(cause),
            Refusal::Budget(_, back_at) => unavailable("budget").retry_after(back_at.saturating_sub(when::now())),
        }
    }
}
