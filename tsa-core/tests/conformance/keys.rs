//! Degenerate keys, designated revokers, and keyrings as people have them.

use crate::kit::*;
use num_bigint_dig::BigUint;
use sequoia_openpgp::crypto::mpi::{self, MPI};
use sequoia_openpgp::packet::key::{Key4, Key6};
use sequoia_openpgp::types::{Curve, PublicKeyAlgorithm};
use tsa_core::certificate::{Error, PublicKey};

fn is_degenerate(version: u8, algorithm: u8, numbers: mpi::PublicKey) -> bool {
    let (born, algorithm) = (std::time::UNIX_EPOCH, PublicKeyAlgorithm::from(algorithm));
    let key: PublicKey = match version {
        4 => Key4::new(born, algorithm, numbers).unwrap().into(),
        _ => Key6::new(born, algorithm, numbers).unwrap().into(),
    };
    inspected(&key_packet(&key, true).unwrap()).contains("degenerate-key")
}

/// Each y with both signs of x.
fn points(ys: &[BigUint], length: usize) -> Vec<Vec<u8>> {
    let encode = |y: &BigUint, sign: u8| {
        let mut point = y.to_bytes_le();
        point.resize(length, 0);
        point[length - 1] |= sign;
        point
    };
    ys.iter().flat_map(|y| [encode(y, 0), encode(y, 0x80)]).collect()
}

#[test]
fn eddsa_points_of_small_order_are_refused_in_every_encoding() {
    let one = || BigUint::from(1u8);
    let p = (one() << 255) - 19u8;
    let order_8 = hex::decode("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a").unwrap();
    let order_8 = BigUint::from_bytes_le(&order_8);
    let small = [0u8.into(), one(), &p - 1u8, &p - &order_8, order_8, p.clone(), &p + 1u8, &p + 18u8];
    let honest = (&p + 1u8) * 4u8 * BigUint::from(5u8).modpow(&(&p - 2u8), &p) % &p;
    for (ys, refused) in [(&small[..], true), (&[honest], false)] {
        for point in points(ys, 32) {
            let a: [u8; 32] = point.try_into().unwrap();
            let legacy = mpi::PublicKey::EdDSA { curve: Curve::Ed25519, q: MPI::new_compressed_point(&a) };
            let composite = mpi::PublicKey::MLDSA65_Ed25519 { eddsa: a.into(), mldsa: [0; 1952].into() };
            let found = [
                is_degenerate(4, 22, legacy),
                is_degenerate(4, 27, mpi::PublicKey::Ed25519 { a }),
                is_degenerate(6, 27, mpi::PublicKey::Ed25519 { a }),
                is_degenerate(6, 30, composite),
            ];
            assert_eq!(found, [refused; 4], "{a:02x?}");
        }
    }

    let p = (one() << 448) - (one() << 224) - 1u8;
    let small = [0u8.into(), one(), &p - 1u8, p.clone(), &p + 1u8, (one() << 448) + 1u8];
    for (ys, refused) in [(&small[..], true), (&[19u8.into()], false)] {
        for point in points(ys, 57) {
            let a: Box<[u8; 57]> = point.try_into().unwrap();
            let composite = mpi::PublicKey::MLDSA87_Ed448 { eddsa: a.clone(), mldsa: [0; 2592].into() };
            let found = [
                is_degenerate(4, 28, mpi::PublicKey::Ed448 { a: a.clone() }),
                is_degenerate(6, 28, mpi::PublicKey::Ed448 { a: a.clone() }),
                is_degenerate(6, 31, composite),
            ];
            assert_eq!(found, [refused; 3], "{a:02x?}");
        }
    }
}

#[test]
fn a_dsa_key_needs_a_group_that_checks_out() {
    let secret = pair(Key4::generate_dsa(2048).unwrap().into());
    let mpi::PublicKey::DSA { p, q, g, y } = secret.public().mpis().clone() else { panic!() };
    let party = Party { subkey: secret, ..Party::unbound(4) }.bind(binding(BORN, KeyFlags::SIGN));
    assert_eq!(party.judge_own(Draft::new(Type::BINARY, NOW)), GOOD);

    let [p, q, g, y] = [p, q, g, y].map(|number| BigUint::from_bytes_be(number.value()));
    let (one, minus_one, square) = (BigUint::from(1u8), &p - 1u8, &q * &q);
    let near_one = &q + 1u8;
    for (name, numbers, refused) in [
        ("honest", [&p, &q, &g, &y], false),
        ("a generator of 1", [&p, &q, &one, &y], true),
        ("a generator of order 2", [&p, &q, &minus_one, &y], true),
        ("a generator above the modulus", [&p, &q, &(&p + 1u8), &y], true),
        ("a public value of order 2", [&p, &q, &g, &minus_one], true),
        ("an order that is not prime", [&p, &(&q * 2u8), &minus_one, &minus_one], true),
        ("a modulus in which every power is 1 modulo q", [&square, &q, &near_one, &near_one], true),
        ("a modulus of 0", [&0u8.into(), &q, &g, &y], true),
    ] {
        for version in [4, 6] {
            let [p, q, g, y] = numbers.map(|number| MPI::new(&number.to_bytes_be()));
            assert_eq!(is_degenerate(version, 17, mpi::PublicKey::DSA { p, q, g, y }), refused, "{name}");
        }
    }
}

/// An author who has named `revoker`, with a revocation in the revoker's name that `maker` signed.
fn revoked(typ: Type, reason: u8, revoker: &Party, maker: &Party) -> Party {
    let (public, version) = (revoker.primary.public(), revoker.primary.public().version());
    let naming = [&[0x80, public.pk_algo().into()], public.fingerprint().as_bytes()].concat();
    let mut author = Party::author().own(Draft::new(Type::DIRECT_KEY, BORN).subpacket(REVOCATION_KEY, &naming));
    let subject =
        if typ == Type::KEY_REVOCATION { key_subject(author.primary.public()).unwrap() } else { author.both() };
    let area = [
        sub(CREATION_TIME, &four(BORN + 10 * DAY)),
        sub(ISSUER_FINGERPRINT, &[&[version], public.fingerprint().as_bytes()].concat()),
        sub(REVOCATION_REASON, &[reason]),
    ];
    let salt = vec![7; if version == 6 { 16 } else { 0 }];
    let hash = sequoia_openpgp::types::HashAlgorithm::SHA256;
    author.about_subkey.extend(raw(&maker.primary, typ.0, hash, &area.concat(), &salt, &subject).to_packet());
    author
}

#[test]
fn a_designated_revoker_is_checked_if_its_key_is_given_and_named_if_not() {
    for (typ, version) in [(Type::KEY_REVOCATION, 4), (Type::SUBKEY_REVOCATION, 4), (Type::SUBKEY_REVOCATION, 6)] {
        let (revoker, forger) = (Party::unbound(version), Party::unbound(version));
        let fingerprint = revoker.primary.public().fingerprint().to_hex();
        for (maker, with_key) in [(&revoker, "issuer key-compromised"), (&forger, GOOD)] {
            let author = revoked(typ, 2, &revoker, maker);
            let evidence = [Evidence::read("", author.signs(Type::BINARY, BORN).to_packet()).unwrap()];
            let judged = |signers: &[Vec<u8>], authorities: Keyring| {
                let mut verifier = Verifier::new(authorities, NOW);
                for file in signers {
                    verifier.signers.add(file).unwrap();
                }
                verifier.verify(DOCUMENT, &evidence).unwrap()
            };
            // What is written out again keeps the revocation.
            let (own, other) = (author.keyring().certificates()[0].to_packets(), revoker.packets());
            assert_eq!(words(&judged(&[own.clone(), other.clone()], Keyring::default())), [with_key]);
            assert_eq!(words(&judged(&[other, own.clone()], Keyring::default())), [with_key]);
            assert_eq!(words(&judged(std::slice::from_ref(&own), revoker.keyring())), [with_key]);
            let failure = judged(&[own], forger.keyring()).results.remove(0).failure.unwrap();
            assert!(failure.reason.contains(&format!("revoker {fingerprint}, which is missing")), "{failure}");
        }
    }
}

#[test]
fn an_unchecked_retirement_leaves_what_came_before_it() {
    let revoker = Party::unbound(4);
    let author = revoked(Type::SUBKEY_REVOCATION, 3, &revoker, &revoker);
    let on_day = |day| author.judge(&author.signs(Type::BINARY, BORN + day * DAY), Moment::Claimed);
    assert_eq!([9, 11].map(on_day), [GOOD, "issuer key-retired"]);
}

#[test]
fn a_malformed_certification_is_ignored_and_a_malformed_revocation_is_not() {
    let party = Party::author().named("a", flagged(Type::POSITIVE_CERTIFICATION, BORN, KeyFlags::CERTIFY));
    let with =
        |body: &[u8]| Party { about_primary: [party.about_primary.clone(), packet(2, body)].concat(), ..party.clone() };
    for body in [&[4, 0x10, 22, 8, 0xff, 0xff][..], &[4, 0x30, 22], &[3, 4, 0x13], &[4], &[]] {
        assert_eq!(with(body).judge_own(Draft::new(Type::BINARY, NOW)), GOOD);
    }
    for typ in [0x20, 0x28] {
        assert!(matches!(Keyring::read(&with(&[4, typ, 22, 8, 0xff, 0xff]).packets()), Err(Error::Damaged)));
    }
}
