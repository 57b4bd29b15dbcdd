//! Which self-signatures describe a key.

use crate::kit::*;
use sequoia_openpgp::crypto::KeyPair;
use sequoia_openpgp::packet::key::Key4;
use sequoia_openpgp::types::HashAlgorithm::{self, SHA1, SHA224, SHA256};

fn with_hash(signer: &KeyPair, typ: Type, hash: HashAlgorithm, time: u64, more: &[u8], subject: &[u8]) -> Signature {
    raw(signer, typ.0, hash, &[&sub(CREATION_TIME, &four(time))[..], more].concat(), &[], subject)
}

fn bound(mut party: Party, time: u64, hash: HashAlgorithm, flags: KeyFlags, back: HashAlgorithm) -> Party {
    let back = with_hash(&party.subkey, Type::BACK_SIGNATURE, back, time, &[], &party.both());
    let area = [sub(KEY_FLAGS, &flags.to_octets()), sub(EMBEDDED_SIGNATURE, back.body())].concat();
    let binding = with_hash(&party.primary, Type::SUBKEY_BINDING, hash, time, &area, &party.both());
    party.about_subkey.extend(binding.to_packet());
    party
}

fn on_day(party: &Party, day: u64) -> String {
    party.judge(&party.signs(Type::BINARY, BORN + day * DAY), Moment::Claimed)
}

#[test]
fn eddsa_needs_a_long_hash_in_every_self_signature() {
    let subkey = |hash, back| on_day(&bound(Party::unbound(4), BORN, hash, KeyFlags::SIGN, back), 1);
    assert_eq!(
        [subkey(SHA256, SHA256), subkey(SHA224, SHA256), subkey(SHA256, SHA224)],
        [GOOD, "issuer no-binding", "issuer back-signature"]
    );
    for (hash, result) in [(SHA256, GOOD), (SHA224, "issuer no-binding")] {
        let party = Party::author();
        let (key, user) = (key_subject(party.primary.public()).unwrap(), user_id_subject(b"a"));
        let direct = with_hash(&party.primary, Type::DIRECT_KEY, hash, BORN, &[], &key);
        let named = with_hash(&party.primary, Type::POSITIVE_CERTIFICATION, hash, BORN, &[], &[key, user].concat());
        for about_primary in [direct.to_packet(), [user_id_packet(b"a"), named.to_packet()].concat()] {
            assert_eq!(on_day(&Party { about_primary, ..party.clone() }, 1), result);
        }
    }
}

#[test]
fn a_revocation_with_a_short_hash_still_revokes() {
    let mut party = Party::author();
    let revocation = with_hash(&party.primary, Type::SUBKEY_REVOCATION, SHA224, BORN, &[], &party.both());
    party.about_subkey.extend(revocation.to_packet());
    assert_eq!(on_day(&party, 1), "issuer key-compromised");
}

#[test]
fn an_invalid_binding_does_not_hide_an_older_valid_one() {
    let rsa = || pair(Key4::generate_rsa(2048).unwrap().into());
    let with_rsa = Party { primary: rsa(), subkey: rsa(), about_primary: vec![], about_subkey: vec![] };
    let with_rsa = with_rsa.own(flagged(Type::DIRECT_KEY, BORN, KeyFlags::CERTIFY));
    for (party, weak) in [(Party::unbound(4), SHA224), (with_rsa.clone(), SHA1)] {
        let good = bound(party, BORN, SHA256, KeyFlags::SIGN, SHA256);
        let later = |hash, flags, back| on_day(&bound(good.clone(), BORN + 1, hash, flags, back), 1);
        assert_eq!(later(weak, KeyFlags::AUTHENTICATE, SHA256), GOOD);
        assert_eq!(later(SHA256, KeyFlags::SIGN, weak), GOOD);
        assert_eq!(later(SHA256, KeyFlags::AUTHENTICATE, weak), "issuer key-flags");
    }
    assert_eq!(on_day(&bound(with_rsa, BORN, SHA1, KeyFlags::SIGN, SHA256), 1), "issuer policy");
}

#[test]
fn a_signature_with_a_short_hash_supersedes_nothing() {
    let author = Party::author();
    let earlier = author.signs(Type::BINARY, BORN);
    let later = with_hash(&author.subkey, Type::BINARY, SHA224, BORN + 1, &[], DOCUMENT);
    let judged = verdict(&Party::authority(), Some(&author), DOCUMENT, &[&earlier, &later]);
    assert_eq!(words(&judged), [GOOD, "cryptographic policy"]);
}

#[test]
fn a_key_ends_with_its_back_signature() {
    let party = Party::unbound(4);
    let back = Draft::new(Type::BACK_SIGNATURE, BORN).subpacket(EXPIRATION_TIME, &four(5 * DAY));
    let back = back.sign(&mut party.subkey.clone(), &party.both()).unwrap();
    let party = party.over_subkey(binding(BORN, KeyFlags::SIGN).subpacket(EMBEDDED_SIGNATURE, back.body()));
    assert_eq!([4, 5].map(|day| on_day(&party, day)), [GOOD, "issuer key-expired"]);
}

#[test]
fn an_expiry_in_a_newer_direct_signature_counts_without_flags() {
    let direct = |time| Draft::new(Type::DIRECT_KEY, time);
    let lasting = |draft: Draft, days: u64| draft.subpacket(KEY_EXPIRATION_TIME, &four(days * DAY));
    let named =
        Party::author().named("a", lasting(flagged(Type::POSITIVE_CERTIFICATION, BORN + 1, KeyFlags::SIGN), 20));
    let last_day = |party: Party| (0..40).take_while(|day| on_day(&party, *day) == GOOD).count();
    assert_eq!(last_day(named.clone().own(lasting(direct(BORN + 2), 10))), 10);
    assert_eq!(last_day(named.clone().own(lasting(direct(BORN + 2), 30))), 30);
    assert_eq!(last_day(named.clone().own(lasting(direct(BORN), 10))), 20);
    // One that says nothing of the key's life, as when it names a revoker, changes nothing.
    assert_eq!(last_day(named.clone().own(direct(BORN + 2))), 20);
    assert_eq!(last_day(named.clone().own(lasting(direct(BORN + 2), 10)).own(direct(BORN + 3))), 10);
    assert_eq!(last_day(named.own(direct(BORN + DAY).subpacket(EXPIRATION_TIME, &four(4 * DAY)))), 5);
}

#[test]
fn a_key_is_good_until_its_only_user_id_is_retired() {
    let authority = Party::authority();
    let named = Party { about_primary: vec![], ..Party::author() }
        .named("a", flagged(Type::POSITIVE_CERTIFICATION, BORN, KeyFlags::CERTIFY));
    let retired = |reason| {
        let revocation = Draft::new(Type::CERTIFICATION_REVOCATION, BORN + 10 * DAY);
        named.clone().named("a", revocation.subpacket(REVOCATION_REASON, &[reason]))
    };
    let signature = named.signs(Type::BINARY, BORN);
    let confirmed = |author: &Party, day: u64| {
        let confirmation = authority.confirms(&signature, BORN + day * DAY);
        words(&verdict(&authority, Some(author), DOCUMENT, &[&signature, &confirmation])).remove(1)
    };
    assert_eq!([9, 10].map(|day| confirmed(&retired(32), day)), [GOOD, "issuer no-binding"]);
    assert_eq!(confirmed(&retired(2), 9), "issuer no-binding");
}

#[test]
fn a_user_id_that_was_retired_long_ago_revives_no_expired_key() {
    let certified = || flagged(Type::POSITIVE_CERTIFICATION, BORN, KeyFlags::CERTIFY);
    let retired =
        |day| Draft::new(Type::CERTIFICATION_REVOCATION, BORN + day * DAY).subpacket(REVOCATION_REASON, &[32]);
    let one_left = Party { about_primary: vec![], ..Party::author() }
        .named("old", certified().subpacket(PRIMARY_USER_ID, &[1]))
        .named("old", retired(1))
        .named("new", certified().subpacket(KEY_EXPIRATION_TIME, &four(5 * DAY)));
    let none_left = one_left.clone().named("new", retired(10));
    assert_eq!([on_day(&one_left, 4), on_day(&none_left, 4)], [GOOD, GOOD]);
    assert_ne!(on_day(&one_left, 6), GOOD);
    assert_eq!(on_day(&none_left, 6), on_day(&one_left, 6));
}
