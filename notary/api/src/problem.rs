//! Why a request was refused: the `code` of an RFC 9457 problem.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    BadCheckpoint,
    BadDigest,
    BadForm,
    BadIndex,
    BadJson,
    BadQuery,
    BadSigner,
    CannotEmbed,
    DigestCount,
    IncompleteBody,
    MalformedSignature,
    NotASignature,
    NoWitnesses,
    UnknownVersion,
    LoginRefused,
    Unauthenticated,
    CrossOrigin,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    TooSlow,
    TooLarge,
    ContentEncoding,
    Inconsistent,
    RateLimited,
    Internal,
    Budget,
    Busy,
    Clock,
    KeyUnavailable,
    LogUnavailable,
    Unwitnessed,
}

impl Code {
    /// The stable name that a reply has.
    pub fn name(self) -> &'static str {
        match self {
            Self::BadCheckpoint => "bad-checkpoint",
            Self::BadDigest => "bad-digest",
            Self::BadForm => "bad-form",
            Self::BadIndex => "bad-index",
            Self::BadJson => "bad-json",
            Self::BadQuery => "bad-query",
            Self::BadSigner => "bad-signer",
            Self::CannotEmbed => "cannot-embed",
            Self::DigestCount => "digest-count",
            Self::IncompleteBody => "incomplete-body",
            Self::MalformedSignature => "malformed-signature",
            Self::NotASignature => "not-a-signature",
            Self::NoWitnesses => "no-witnesses",
            Self::UnknownVersion => "unknown-version",
            Self::LoginRefused => "login-refused",
            Self::Unauthenticated => "unauthenticated",
            Self::CrossOrigin => "cross-origin",
            Self::Forbidden => "forbidden",
            Self::NotFound => "not-found",
            Self::MethodNotAllowed => "method-not-allowed",
            Self::TooSlow => "too-slow",
            Self::TooLarge => "too-large",
            Self::ContentEncoding => "content-encoding",
            Self::Inconsistent => "inconsistent",
            Self::RateLimited => "rate-limited",
            Self::Internal => "internal",
            Self::Budget => "budget",
            Self::Busy => "busy",
            Self::Clock => "clock",
            Self::KeyUnavailable => "key-unavailable",
            Self::LogUnavailable => "log-unavailable",
            Self::Unwitnessed => "unwitnessed",
        }
    }

    /// The HTTP status that goes with it.
    pub fn status(self) -> u16 {
        match self {
            Self::BadCheckpoint
            | Self::BadDigest
            | Self::BadForm
            | Self::BadIndex
            | Self::BadJson
            | Self::BadQuery
            | Self::BadSigner
            | Self::CannotEmbed
            | Self::DigestCount
            | Self::IncompleteBody
            | Self::MalformedSignature
            | Self::NotASignature
            | Self::NoWitnesses
            | Self::UnknownVersion => 400,
            Self::LoginRefused | Self::Unauthenticated => 401,
            Self::CrossOrigin | Self::Forbidden => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::TooSlow => 408,
            Self::TooLarge => 413,
            Self::ContentEncoding => 415,
            Self::Inconsistent => 422,
            Self::RateLimited => 429,
            Self::Internal => 500,
            Self::Budget
            | Self::Busy
            | Self::Clock
            | Self::KeyUnavailable
            | Self::LogUnavailable
            | Self::Unwitnessed => 503,
        }
    }
}
