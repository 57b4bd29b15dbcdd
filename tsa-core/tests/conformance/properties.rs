//! Seeded properties of the tree and the parsers.

use crate::kit::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::sync::LazyLock;
use tsa_core::log::tile::{Nodes, Tile};
use tsa_core::log::tree::{self, Frontier, Span};
use tsa_core::log::{Hash, Receipt};
use tsa_core::{hash::Hasher, input};

const LEAVES: u64 = 65_536 + 300;

/// Every level of a tree, built pair by pair.
static LEVELS: LazyLock<Vec<Vec<Hash>>> = LazyLock::new(|| {
    let leaves = (0..LEAVES).map(|index| tree::leaf_hash(&index.to_be_bytes())).collect();
    std::iter::successors(Some(leaves), |row: &Vec<Hash>| {
        Some(row.chunks_exact(2).map(|pair| tree::node_hash(&pair[0], &pair[1])).collect())
    })
    .take(20)
    .collect()
});

/// The recursive definition of RFC 6962.
fn root(start: u64, end: u64) -> Hash {
    let count = end - start;
    if count.is_power_of_two() {
        return LEVELS[count.ilog2() as usize][(start / count) as usize];
    }
    let split = start + (1 << count.ilog2());
    tree::node_hash(&root(start, split), &root(split, end))
}

fn from_tiles(size: u64) -> impl FnMut(u8, u64) -> Result<Hash, ()> {
    let mut nodes = Nodes::new(size, |tile: Tile| {
        Ok(LEVELS[usize::from(tile.level().unwrap()) * 8][tile.range().start as usize..tile.range().end as usize]
            .to_vec())
    });
    move |level, index| nodes.get(level, index)?.ok_or(())
}

fn sizes() -> impl Strategy<Value = u64> {
    prop_oneof![1..9u64, 254..259u64, 65_534..65_539u64, 1..LEAVES]
}

static SIGNED: LazyLock<(Party, Signature)> = LazyLock::new(|| {
    let authority = Party::authority();
    (authority.clone(), authority.signs(Type::TIMESTAMP, NOW))
});

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn proofs_hold_round_the_tile_borders(a in sizes(), b in sizes()) {
        let (old, new) = (a.min(b), a.max(b));
        let (index, leaf, old_root, new_root) = (old - 1, LEVELS[0][old as usize - 1], root(0, old), root(0, new));
        prop_assert_eq!(Frontier::load(new, from_tiles(new)).unwrap().root(), new_root);
        let path = tree::inclusion_proof(index, new, from_tiles(new)).unwrap();
        prop_assert!(tree::verify_inclusion(&leaf, index, new, &path, &new_root));
        prop_assert!(!tree::verify_inclusion(&leaf, index ^ 1, new, &path, &new_root));
        let proof = tree::consistency_proof(old, new, from_tiles(new)).unwrap();
        prop_assert!(tree::verify_consistency((old, &old_root), (new, &new_root), &proof));
        prop_assert!(!tree::verify_consistency((old, &[0; 32]), (new, &new_root), &proof));
    }

    #[test]
    fn a_span_proves_what_the_tiles_do(size in sizes(), count in 1..300u64) {
        let start = size.saturating_sub(count);
        let mut span = Span::new(&Frontier::load(start, from_tiles(start)).unwrap());
        for index in start..size {
            span.push(LEVELS[0][index as usize]);
        }
        prop_assert_eq!(span.frontier().root(), root(0, size));
        for index in [start, start.midpoint(size), size - 1] {
            prop_assert_eq!(span.inclusion_proof(index), tree::inclusion_proof(index, size, from_tiles(size)).ok());
        }
        prop_assert!(span.new_nodes(8).eq((start >> 8..size >> 8).map(|index| (index, LEVELS[8][index as usize]))));
    }

    #[test]
    fn tile_paths_and_receipts_read_back(level in prop::option::of(0..4u8), index in 0..5_000_000u64, leaf: Vec<u8>, path: Vec<Hash>) {
        let tile = Tile::in_tree(level, index, (index * 256 + 1 + index % 300) << (8 * level.unwrap_or(0))).unwrap();
        prop_assert_eq!(Tile::parse(&tile.path()), Some(tile));
        let receipt = Receipt { index, leaf: [&[1], &leaf[..]].concat(), path, checkpoint: "o\n1\nr\n\n— o s\n".into() };
        prop_assert_eq!(Receipt::parse(receipt.to_string().as_bytes()), Ok(receipt));
    }

    #[test]
    fn no_changed_bit_of_a_timestamp_proves_another_time(bit in 0..900usize) {
        let (authority, stamp) = &*SIGNED;
        let mut packet = stamp.to_packet();
        packet[bit / 8] ^= 1 << (bit % 8);
        let Ok(evidence) = Evidence::read("", packet) else { return Ok(()) };
        let verifier = Verifier::new(authority.keyring(), NOW);
        let evidence = [evidence];
        prop_assert!(verifier.verify(DOCUMENT, &evidence).unwrap().time.is_none_or(|time| time == NOW));
        prop_assert!(!verifier.verify(&b"other"[..], &evidence).unwrap().valid);
    }

    #[test]
    fn armor_reads_back_amid_any_text(before in "[^-\0-\x1f]{0,40}", prefix in "[ \t>]{0,4}", newline in "\r?\n") {
        let stamp = &SIGNED.1;
        let lines: String = armor::signatures(std::slice::from_ref(stamp)).lines().map(|line| format!("{prefix}{line}{newline}")).collect();
        let read = input::read(format!("Text: {before}\n{lines}{before}").as_bytes(), &Default::default()).unwrap();
        prop_assert!(read.signatures().eq([stamp]));
    }

    #[test]
    fn text_hashes_the_same_in_any_pieces(text in "[a \r\n]{0,30}", cut in 0..30usize) {
        let authority = &SIGNED.0;
        let signature = Draft::new(Type::TEXT, NOW).sign(&mut authority.subkey.clone(), text.as_bytes()).unwrap();
        let (first, second) = text.as_bytes().split_at(cut.min(text.len()));
        let hasher = Hasher::for_signature(&signature).unwrap().chain(first).chain(second);
        prop_assert!(tsa_core::verify::cryptographically(&signature, authority.subkey.public(), hasher.clone()).is_ok());
        let trimmed = text.split('\n').map(|line| line.trim_end_matches('\r')).collect::<Vec<_>>().join("\r\n");
        let by_gnupg = Draft::new(Type::TEXT, NOW).sign(&mut authority.subkey.clone(), trimmed.as_bytes()).unwrap();
        prop_assert!(tsa_core::verify::cryptographically(&by_gnupg, authority.subkey.public(), hasher).is_ok());
    }
}
