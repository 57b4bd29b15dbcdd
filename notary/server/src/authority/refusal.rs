//! Why the authority will not sign or log now.

use crate::keys::{NoKey, NoTokenKey};
use pgp_notary_api::problem::Code;
use pgp_notary_log::store;
use pgp_notary_log::{self as log, Doubt};
use std::time::Duration;
use tsa_core::log::Kind;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Log(#[from] log::Refusal),
    #[error(transparent)]
    NoKey(#[from] NoKey),
    #[error(transparent)]
    NoTokenKey(#[from] NoTokenKey),
    #[error("the key cannot make a {}: {cause}", kind.name())]
    CannotMake { kind: Kind, cause: String },
    #[error("cannot sign: {0}")]
    CannotSign(String),
    #[error("no signing device is open yet")]
    NoDeviceYet,
    #[error("{device}: {cause}")]
    Device { device: String, cause: String },
    #[error(
        "{device}: its signature counter differs from the log by more than a crash can explain, so the key was used elsewhere or the log was rolled back; look into it, then run `pgp-notary key acknowledge` or `key revoke`"
    )]
    Halted { device: String },
    #[error(
        "the device of the key {key} hangs: it has not answered within the deadline; unplug it, or touch it if it waits for that"
    )]
    Hangs { key: String },
    /// No device can sign, each for a reason of its own.
    #[error("{}", .0.iter().map(Refusal::to_string).collect::<Vec<_>>().join("; "))]
    Several(Vec<Refusal>),
    #[error("the card's budget of {per_hour} signatures an hour (signatures_per_hour) is spent")]
    Budget {
        per_hour: u32,
        /// The Unix second at which some of it is back.
        back_at: u64,
    },
    #[error("the signing queue is full, at its limit of {0} requests (queue_length); receipts need no place in it")]
    QueueFull(usize),
    #[error("the signing device did not answer within the deadline of {} ms (deadline_ms)", .0.as_millis())]
    SignatureLate(Duration),
    #[error("the software key was busy with other requests until the deadline of {} ms (deadline_ms)", .0.as_millis())]
    SignersBusy(Duration),
    #[error("the sealing key did not answer within the deadline of {} ms (deadline_ms)", .0.as_millis())]
    SealLate(Duration),
    #[error("this node could not catch up with the log's latest checkpoint")]
    BehindOtherNodes,
    #[error("this server asks no witnesses (witness_policy), and has no witnessed checkpoint for that")]
    NoWitnesses,
    #[error("no quorum of witnesses has cosigned yet")]
    Unwitnessed,
}

impl Refusal {
    pub const KEY_CHANGED: Self = Self::Log(log::Refusal::KeyChanged);
    pub const STOPPING: Self = Self::Log(log::Refusal::Stopping);

    pub fn cannot_sign(error: anyhow::Error) -> Self {
        Self::CannotSign(format!("{error:#}"))
    }

    pub fn code(&self) -> Code {
        match self {
            Self::Log(log::Refusal::Clock(_)) => Code::Clock,
            Self::Log(log::Refusal::Store(_)) => Code::LogUnavailable,
            Self::Log(log::Refusal::KeyChanged | log::Refusal::ReadOnly)
            | Self::NoKey(_)
            | Self::NoTokenKey(_)
            | Self::CannotMake { .. }
            | Self::CannotSign(_)
            | Self::NoDeviceYet
            | Self::Device { .. }
            | Self::Halted { .. }
            | Self::Hangs { .. }
            | Self::Several(_) => Code::KeyUnavailable,
            Self::NoWitnesses => Code::NoWitnesses,
            Self::Unwitnessed => Code::Unwitnessed,
            Self::Budget { .. } => Code::Budget,
            Self::Log(_)
            | Self::QueueFull(_)
            | Self::SignatureLate(_)
            | Self::SignersBusy(_)
            | Self::SealLate(_)
            | Self::BehindOtherNodes => Code::Busy,
        }
    }
}

impl From<Doubt> for Refusal {
    fn from(doubt: Doubt) -> Self {
        Self::Log(doubt.into())
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        Self::Log(error.into())
    }
}
