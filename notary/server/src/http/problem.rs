//! Errors as RFC 9457 problems.

use super::cause::{self, Reader};
use crate::authority::Refusal;
use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use pgp_notary_api::problem::Code;
use pgp_notary_api::time;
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
    /// The refusal, if `detail` has only what a stranger may read of it.
    #[serde(skip)]
    pub refusal: Option<Box<Refusal>>,
}

impl Problem {
    pub fn new(code: Code, detail: impl Display) -> Self {
        let status = StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        Self {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code: code.name(),
            detail: detail.to_string(),
            retry_after: (status == StatusCode::SERVICE_UNAVAILABLE).then_some(1),
            refusal: None,
        }
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(Code::NotFound, detail)
    }

    pub fn too_large(detail: impl Display) -> Self {
        Self::new(Code::TooLarge, detail)
    }

    pub fn busy(detail: impl Display) -> Self {
        Self::new(Code::Busy, format!("{detail}; try again shortly"))
    }

    pub fn internal(error: impl Display) -> Self {
        tracing::error!("{error:#}");
        Self::new(Code::Internal, "the server failed; its log has the cause")
    }

    /// A fault in something that should hold signatures, which is called `what`.
    pub fn input(what: &str, error: &input::Error) -> Self {
        let detail = format!("{what} cannot be used: {error}");
        match error {
            input::Error::TooManySignatures(_) | input::Error::Decompression(_) | input::Error::TooLarge(..) => {
                Self::too_large(detail)
            }
            input::Error::Rehashing(_) => Self::too_large(format!("{detail}; `pgp-notary verify` has no such limit")),
            input::Error::NotSignature(_) => Self::new(Code::NotASignature, detail),
            input::Error::UnknownVersion(_) => Self::new(Code::UnknownVersion, detail),
            _ => Self::new(Code::MalformedSignature, detail),
        }
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        Self { retry_after: Some(seconds.max(1)), ..self }
    }

    pub fn with_detail(self, detail: impl Display) -> Self {
        Self { detail: detail.to_string(), ..self }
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
        if let Some(summary) = cause::summary(&refusal, Reader::Stranger) {
            let problem = Self::new(refusal.code(), summary);
            return Self { refusal: Some(Box::new(refusal)), ..problem };
        }
        match refusal {
            Refusal::Budget { back_at, .. } => {
                Self::new(Code::Budget, refusal).retry_after(back_at.saturating_sub(time::now()))
            }
            _ if refusal.code() == Code::Busy => Self::busy(refusal),
            _ => Self::new(refusal.code(), refusal),
        }
    }
}
