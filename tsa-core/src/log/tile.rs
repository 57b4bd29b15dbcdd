//! Tiles and entry bundles (C2SP `tlog-tiles`).

use super::tree::node_hash;
use super::{Hash, parse_number};
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

/// The tree levels that one tile spans.
pub const HEIGHT: u8 = 8;
/// The hashes or entries in a full tile.
pub const WIDTH: u64 = 1 << HEIGHT;

/// The address of a tile or an entry bundle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    level: Option<u8>,
    index: u64,
    width: u64,
}

impl Tile {
    /// The tile at `level` and `index` in a tree of `size` leaves; with no level, the entry
    /// bundle. None if it would be empty.
    pub fn in_tree(level: Option<u8>, index: u64, size: u64) -> Option<Self> {
        let count = size.checked_shr(u32::from(level.unwrap_or(0)) * u32::from(HEIGHT))?;
        let width = count.checked_sub(index.checked_mul(WIDTH)?)?.min(WIDTH);
        (width > 0).then_some(Self { level, index, width })
    }

    /// Parses a path such as `tile/0/x001/234.p/5`. Only the canonical spelling is accepted.
    pub fn parse(path: &str) -> Option<Self> {
        let (level, rest) = path.strip_prefix("tile/")?.split_once('/')?;
        let level =
            if level == "entries" { None } else { Some(u8::try_from(parse_number(level)?).ok().filter(|&l| l < 64)?) };
        let (index, width) = match rest.split_once(".p/") {
            Some((index, width)) => (index, parse_number(width).filter(|width| (1..WIDTH).contains(width))?),
            None => (rest, WIDTH),
        };
        let index = index.replace(['x', '/'], "").parse().ok().filter(|&index| index < u64::MAX / WIDTH)?;
        Some(Self { level, index, width }).filter(|tile| tile.path() == path)
    }

    /// Its path below the log's prefix.
    pub fn path(&self) -> String {
        let mut index = format!("{:03}", self.index % 1000);
        let mut rest = self.index / 1000;
        while rest > 0 {
            index = format!("x{:03}/{index}", rest % 1000);
            rest /= 1000;
        }
        let level = self.level.map_or("entries".into(), |level| level.to_string());
        let partial = if self.is_full() { String::new() } else { format!(".p/{}", self.width) };
        format!("tile/{level}/{index}{partial}")
    }

    /// Its level; none for an entry bundle.
    pub fn level(&self) -> Option<u8> {
        self.level
    }

    /// The indexes of its hashes within their level, or of its entries.
    pub fn range(&self) -> Range<u64> {
        self.index * WIDTH..self.index * WIDTH + self.width
    }

    /// Whether it is 256 wide.
    pub fn is_full(&self) -> bool {
        self.width == WIDTH
    }

    /// Whether a tree of `size` leaves has all of it.
    pub fn exists_in(&self, size: u64) -> bool {
        Self::in_tree(self.level, self.index, size).is_some_and(|whole| whole.width >= self.width)
    }
}

/// Appends a leaf, which has at most 65,535 octets, to an entry bundle.
pub fn push_entry(bundle: &mut Vec<u8>, leaf: &[u8]) {
    bundle.extend((leaf.len() as u16).to_be_bytes());
    bundle.extend_from_slice(leaf);
}

/// The leaves of an entry bundle, unless it is cut off.
pub fn split_bundle(mut bundle: &[u8]) -> Option<Vec<&[u8]>> {
    let mut leaves = Vec::new();
    while !bundle.is_empty() {
        let (length, rest) = bundle.split_first_chunk()?;
        let (leaf, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        leaves.push(leaf);
        bundle = rest;
    }
    Some(leaves)
}

/// The nodes of a tree, computed from tiles that are each fetched once.
pub struct Nodes<F> {
    size: u64,
    fetch: F,
    /// For each tile, its hashes and the seven levels above them.
    tiles: HashMap<(u8, u64), Vec<Vec<Hash>>>,
}

impl<E, F: FnMut(Tile) -> Result<Vec<Hash>, E>> Nodes<F> {
    /// The nodes of the first `size` leaves.
    pub fn new(size: u64, fetch: F) -> Self {
        Self { size, fetch, tiles: HashMap::new() }
    }

    /// A node; none if it is outside the tree, or its tile came too short.
    pub fn get(&mut self, level: u8, index: u64) -> Result<Option<Hash>, E> {
        let (tile_level, within) = (level / HEIGHT, level % HEIGHT);
        let tile_index = index >> (HEIGHT - within);
        let Some(tile) = Tile::in_tree(Some(tile_level), tile_index, self.size) else {
            return Ok(None);
        };
        let rows = match self.tiles.entry((tile_level, tile_index)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let above = |row: &Vec<Hash>| {
                    Some(row.as_chunks().0.iter().map(|[left, right]| node_hash(left, right)).collect())
                };
                unknown.insert(std::iter::successors(Some((self.fetch)(tile)?), above).take(HEIGHT.into()).collect())
            }
        };
        Ok(rows[usize::from(within)].get((index % (WIDTH >> within)) as usize).copied())
    }
}
