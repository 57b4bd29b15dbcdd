//! The `log-succeeded` event, in which a log says whose place it takes.

use super::tiles::{self, Tiles};
use crate::error::{Error, Result};
use crate::note::Note;
use serde::Deserialize;
use tsa_core::log::tile::Tile;
use tsa_core::log::{Kind, Leaf, Receipt};

pub(super) struct Event {
    pub claim: Claim,
    /// When it was logged.
    pub millis: u64,
    /// The proof that the log says so.
    pub receipt: Receipt,
}

#[derive(Deserialize)]
pub(super) struct Claim {
    /// The old log's.
    pub origin: String,
    pub reason: String,
    /// The old log's last, not verified.
    pub checkpoint: Option<String>,
}

impl Event {
    /// Looks in the first bundle of entries: the event is written when a log is made.
    pub fn find(tiles: Tiles<'_>, note: &Note) -> Result<Option<Self>> {
        let Some(tile) = Tile::in_tree(None, 0, note.checkpoint().size) else { return Ok(None) };
        let bundle = tiles.read(tile)?;
        for (index, bytes) in (0..).zip(tiles::leaves(tile, &bundle)?) {
            // An entry that is bad is reported when the log is checked.
            let Ok(leaf @ Leaf { kind: Kind::Event, .. }) = Leaf::parse(bytes) else { continue };
            let Ok(fields) = serde_json::from_slice::<serde_json::Value>(leaf.payload) else { continue };
            if fields["type"] == "log-succeeded" {
                let unreadable =
                    |error| Error::UnexpectedReply { cause: format!("the event in entry {index}: {error}") };
                let claim = Claim::deserialize(fields).map_err(unreadable)?;
                return Ok(Some(Self { claim, millis: leaf.millis, receipt: tiles.receipt(index, bytes, note)? }));
            }
        }
        Ok(None)
    }
}
