//! What is known of makes of card, beyond what they say of themselves.

use crate::Algorithm::{self, Ed25519, P256, P384, Rsa};
use openpgp_card::ocard::data::ApplicationIdentifier;

/// A make of card that needs care of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Make {
    /// Gnuk, as in the FST-01 and the Nitrokey Start. It has the factory's PIN while it has no key,
    /// and again after each new one.
    Gnuk,
    /// ZeitControl's card, as in the Nitrokey Pro and the Librem Key.
    ZeitControl,
    /// Any other.
    Other,
}

/// Gnuk erases one of two pages 221 times in 100,000 signatures, and its STM32F103 is rated for
/// 10,000 erasures of each.
pub const GNUK_SIGNATURES: u64 = 9_000_000;

/// Nitrokey rates its Pro, which has ZeitControl's card, for this many PIN entries.
pub const ZEITCONTROL_PIN_ENTRIES: u64 = 100_000;

impl Make {
    pub(super) fn of(card: &ApplicationIdentifier) -> Self {
        match (card.manufacturer(), card.version()) {
            // Its makers' number, or one of those for serial numbers that nobody assigns.
            (0xf517 | 0xff00..=0xfffe, 0x0200) => Self::Gnuk,
            (0x0005, _) => Self::ZeitControl,
            _ => Self::Other,
        }
    }
}

/// What a card that lists no algorithms can be expected to have.
pub fn usual_algorithms(card: &ApplicationIdentifier) -> &'static [Algorithm] {
    match Make::of(card) {
        Make::Gnuk => &[Ed25519, P256, Rsa(2048)],
        // Curves came with version 3 of the specification. A YubiKey before 5.2 has version 2.
        _ if card.version() < 0x0300 => &[Rsa(2048), Rsa(3072), Rsa(4096)],
        _ => &[P256, P384, Rsa(2048), Rsa(3072), Rsa(4096)],
    }
}
