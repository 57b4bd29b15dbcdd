//! Why something is not valid.

use serde::Serialize;
use std::fmt;

/// The five stages of validation, in the order in which they are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// It is well formed.
    Formal,
    /// The mathematics holds.
    Cryptographic,
    /// It stands where it may.
    Structural,
    /// Its times are possible, and it has not expired.
    Temporal,
    /// A trusted key that was valid for the purpose made it.
    Issuer,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A broken rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{reason} ({stage} stage, rule {rule})")]
#[non_exhaustive]
pub struct Failure {
    /// The stage that failed.
    pub stage: Stage,
    /// The rule's stable name. `unsupported` means that this verifier cannot tell, and `policy`
    /// that an algorithm is too weak; neither means that anything is forged.
    pub rule: &'static str,
    /// The fault in plain words. It can quote the input.
    pub reason: String,
}

impl Failure {
    /// Says where the fault is.
    pub(crate) fn within(self, place: impl fmt::Display) -> Self {
        Self { reason: format!("in {place}: {}", self.reason), ..self }
    }
}

impl Stage {
    pub(crate) fn fail(self, rule: &'static str, reason: impl Into<String>) -> Failure {
        Failure { stage: self, rule, reason: reason.into() }
    }

    pub(crate) fn unsupported(self, what: impl fmt::Display) -> Failure {
        self.fail("unsupported", format!("{what} is unsupported, so this is neither proven nor shown to be forged"))
    }
}

/// Returns a [`Failure`] from the function unless the condition holds.
macro_rules! require {
    ($condition:expr, $stage:ident, $rule:literal, $($reason:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::failure::Stage::$stage.fail($rule, format!($($reason)+)));
        }
    };
}
pub(crate) use require;
