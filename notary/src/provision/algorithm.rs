//! Which algorithm a new key gets.

use crate::exit;
use anyhow::Result;
use pgp_notary_card::Algorithm;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Name {
    Ed25519,
    #[value(aliases = ["p-256", "nistp256"])]
    P256,
    #[value(aliases = ["p-384", "nistp384"])]
    P384,
    #[value(alias = "rsa-2048")]
    Rsa2048,
    #[value(alias = "rsa-3072")]
    Rsa3072,
    #[value(alias = "rsa-4096")]
    Rsa4096,
}

impl From<Name> for Algorithm {
    fn from(name: Name) -> Self {
        match name {
            Name::Ed25519 => Self::Ed25519,
            Name::P256 => Self::P256,
            Name::P384 => Self::P384,
            Name::Rsa2048 => Self::Rsa(2048),
            Name::Rsa3072 => Self::Rsa(3072),
            Name::Rsa4096 => Self::Rsa(4096),
        }
    }
}

/// The one that was asked for, or else the best that `device` has.
pub fn choose(wanted: Option<Algorithm>, offered: &[Algorithm], device: &str) -> Result<Algorithm> {
    match (wanted, offered.first()) {
        (Some(wanted), _) if offered.contains(&wanted) => Ok(wanted),
        (None, Some(best)) => Ok(*best),
        (Some(wanted), Some(_)) => {
            Err(exit::unavailable(format!("{device} has no {wanted}: give --algorithm one of {}", list(offered))))
        }
        (_, None) => Err(exit::unavailable(format!(
            "{device} generates no key of a supported kind: make one with its own tools, and use that with --adopt"
        ))),
    }
}

pub fn list(algorithms: &[Algorithm]) -> String {
    algorithms.iter().map(Algorithm::to_string).collect::<Vec<_>>().join(", ")
}
