//! The reply that holds no token (RFC 3161, section 2.4.2).

use super::encode::{self, BIT_STRING, INTEGER, UTF8_STRING};
use std::fmt::Display;

/// The PKIStatus.
const REJECTION: i128 = 2;

/// A bit of PKIFailureInfo.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    BadAlg = 0,
    BadRequest = 2,
    BadDataFormat = 5,
    TimeNotAvailable = 14,
    UnacceptedPolicy = 15,
    UnacceptedExtension = 16,
    SystemFailure = 25,
}

#[derive(Debug)]
pub struct Rejection {
    pub failure: Failure,
    /// What happened, and what to do.
    pub text: String,
}

impl Failure {
    pub const ALL: [Self; 7] = [
        Self::BadAlg,
        Self::BadRequest,
        Self::BadDataFormat,
        Self::TimeNotAvailable,
        Self::UnacceptedPolicy,
        Self::UnacceptedExtension,
        Self::SystemFailure,
    ];

    /// As the RFC spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::BadAlg => "badAlg",
            Self::BadRequest => "badRequest",
            Self::BadDataFormat => "badDataFormat",
            Self::TimeNotAvailable => "timeNotAvailable",
            Self::UnacceptedPolicy => "unacceptedPolicy",
            Self::UnacceptedExtension => "unacceptedExtension",
            Self::SystemFailure => "systemFailure",
        }
    }

    pub fn because(self, text: impl Display) -> Rejection {
        Rejection { failure: self, text: text.to_string() }
    }

    /// DER ends a list of named bits with the last that is set.
    fn to_der(self) -> Vec<u8> {
        let bit = self as usize;
        let unused = 7 - bit as u8 % 8;
        encode::value(BIT_STRING, &[&[unused], &vec![0; bit / 8], &[1 << unused]])
    }
}

impl Rejection {
    /// The TimeStampResp.
    pub fn to_der(&self) -> Vec<u8> {
        let text = encode::sequence(&[&encode::value(UTF8_STRING, &[self.text.as_bytes()])]);
        let status = encode::sequence(&[&encode::integer(INTEGER, REJECTION), &text, &self.failure.to_der()]);
        encode::sequence(&[&status])
    }
}
