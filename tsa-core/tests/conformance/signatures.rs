//! Types, flags, subpackets and embedding.

use crate::kit::*;
use sequoia_openpgp::types::HashAlgorithm::{SHA1, SHA224, SHA256};
use tsa_core::additional::{self, DOMSEP};
use tsa_core::authentication::Login;

fn document() -> Draft {
    Draft::new(Type::BINARY, NOW)
}

#[test]
fn each_category_needs_its_own_flag() {
    let login = Draft::new(Type::AUTHENTICATION, NOW).notation("login-hostname", "h").notation("login-service", "s");
    let needs = [
        (document(), KeyFlags::SIGN),
        (Draft::new(Type::TEXT, NOW), KeyFlags::SIGN),
        (login, KeyFlags::AUTHENTICATE),
        (Draft::new(Type::TIMESTAMP, NOW), KeyFlags::TIMESTAMP),
        (Draft::new(Type::CONFIRMATION, NOW), KeyFlags::TIMESTAMP),
    ];
    for flag in [KeyFlags::CERTIFY, KeyFlags::SIGN, KeyFlags::AUTHENTICATE, KeyFlags::TIMESTAMP] {
        let party = Party::new(flag);
        for (draft, needed) in &needs {
            assert_eq!(party.judge_own(draft.clone()), if *needed == flag { GOOD } else { "issuer key-flags" });
        }
        assert_eq!(party.judge_own(Draft::new(Type(0x60), NOW)), GOOD);
        assert_eq!(party.judge_own(Draft::new(Type(0x38), NOW)), "issuer key-flags");
    }
}

#[test]
fn a_key_without_hashed_flags_signs_nothing() {
    let mut party = Party::unbound(4).bind(Draft::new(Type::SUBKEY_BINDING, BORN));
    assert_eq!(party.judge_own(document()), "issuer key-flags");
    assert!(inspected(&party.packets()).contains("without Key Flags"));
    party.about_subkey =
        with_unhashed(&Signature::from_packet(&party.about_subkey).unwrap(), &sub(KEY_FLAGS, &[2])).to_packet();
    assert_eq!(party.judge_own(document()), "issuer key-flags");
    assert_eq!(party.bind(binding(BORN + 1, KeyFlags::SIGN)).judge_own(document()), GOOD);
}

#[test]
fn a_primary_key_needs_no_flag_for_its_own_certificate() {
    let party = Party::author().own(flagged(Type::DIRECT_KEY, BORN + 1, KeyFlags::default()));
    assert_eq!((party.judge_own(document()), party.judge_primary()), (GOOD.into(), "issuer key-flags".into()));
}

#[test]
fn every_subkey_that_signs_needs_its_own_back_signature() {
    let owner = Party::authority();
    let stamp = owner.signs(Type::TIMESTAMP, NOW);
    let thief = Party { subkey: owner.subkey.clone(), ..Party::unbound(4) };
    let claim = binding(BORN, KeyFlags::TIMESTAMP);
    let copied = thief.clone().over_subkey(claim.clone().subpacket(EMBEDDED_SIGNATURE, owner.back_signature().body()));
    assert_eq!(thief.over_subkey(claim).judge(&stamp, Moment::Stated), "issuer back-signature");
    assert_eq!(copied.judge(&stamp, Moment::Stated), "issuer back-signature");
    let both = Keyring::read(&[copied.packets(), owner.packets()].concat()).unwrap();
    let key = Check::new(&both, Type::TIMESTAMP, NOW, Moment::Stated).subject(&stamp, DOCUMENT).outcome.unwrap();
    assert_eq!(key.certificate().primary().public(), owner.primary.public());
}

#[test]
fn the_certification_types_are_equivalent_and_the_latest_counts() {
    let certifier = Party::unbound(4);
    let certified =
        |party: &Party, by: &Party| word(party.keyring().certificates()[0].certified_by(b"a", &by.keyring(), NOW));
    for typ in (0x10..=0x13).map(Type) {
        assert_eq!(Party::unbound(4).named("a", flagged(typ, BORN + 1, KeyFlags::SIGN)).judge_primary(), GOOD);
        // A third party's flags are not the key's.
        let party = Party::unbound(4).certified("a", &certifier.primary, flagged(typ, BORN + 1, KeyFlags::SIGN));
        assert_eq!((certified(&party, &certifier), party.judge_primary()), (GOOD.into(), "issuer key-flags".into()));
        assert_eq!(
            certified(&party, &certifier.clone().own(flagged(Type::DIRECT_KEY, BORN + 1, KeyFlags::SIGN))),
            "issuer key-flags"
        );
        let later = |draft| certified(&party.clone().certified("a", &certifier.primary, draft), &certifier);
        assert_eq!(
            later(Draft::new(Type::GENERIC_CERTIFICATION, BORN + 2).subpacket(EXPIRATION_TIME, &four(1))),
            "temporal signature-expired"
        );
        assert_eq!(later(Draft::new(Type::CERTIFICATION_REVOCATION, BORN + 2)), "temporal certification-revoked");
    }
}

#[test]
fn only_a_version_4_primary_user_id_describes_the_key() {
    let signs = |time| flagged(Type::POSITIVE_CERTIFICATION, time, KeyFlags::SIGN);
    let primary = flagged(Type::POSITIVE_CERTIFICATION, BORN + 1, KeyFlags::CERTIFY).subpacket(PRIMARY_USER_ID, &[1]);
    let party = Party::unbound(4).named("a", primary).named("b", signs(BORN + 2));
    assert_eq!(party.judge_primary(), "issuer key-flags");
    assert_eq!(party.named("a", Draft::new(Type::CERTIFICATION_REVOCATION, BORN + 3)).judge_primary(), GOOD);
    assert_eq!(Party::unbound(6).named("a", signs(BORN + 1)).judge_primary(), "issuer key-flags");
    assert_eq!(Party::unbound(6).own(flagged(Type::DIRECT_KEY, BORN + 1, KeyFlags::SIGN)).judge_primary(), GOOD);
}

#[test]
fn unknown_critical_subpackets_and_notations_fail() {
    let party = Party::author();
    let unknown = notation(0x80, "n@example.org", "v");
    assert_eq!(party.judge_own(document().subpacket(100, b"x").subpacket(NOTATION, &unknown)), GOOD);
    assert_eq!(party.judge_own(document().critical(100, b"x")), "formal critical-subpacket");
    assert_eq!(party.judge_own(document().critical(NOTATION, &unknown)), "formal critical-notation");
    // Anyone can add one to the unhashed area, so there it must not void the signature.
    assert_eq!(party.judge(&with_unhashed(&party.sign(document()), &sub(0x80 | 100, b"x")), Moment::Now), GOOD);
    // A binding that fails so leaves the one before it in force.
    assert_eq!(party.bind(binding(BORN + 1, KeyFlags::CERTIFY).critical(100, b"x")).judge_own(document()), GOOD);
}

#[test]
fn subpackets_count_only_when_hashed_and_in_context() {
    let party = Party::author();
    let (created, expiry) = (sub(CREATION_TIME, &four(BORN)), sub(EXPIRATION_TIME, &four(1)));
    let judge = |hashed: &[u8], unhashed: &[u8]| {
        party.judge(&with_unhashed(&raw(&party.subkey, 0, SHA256, hashed, &[], DOCUMENT), unhashed), Moment::Now)
    };
    assert_eq!(judge(&created, &expiry), GOOD);
    assert_eq!(judge(&[&created[..], &expiry].concat(), &[]), "temporal signature-expired");
    assert_eq!(judge(&[], &created), "formal creation-time");
    assert_eq!(judge(&[&created[..], &expiry, &sub(EXPIRATION_TIME, &four(0))].concat(), &[]), GOOD);
    assert_eq!(judge(&[&created[..], &sub(KEY_EXPIRATION_TIME, &four(1)), &sub(KEY_FLAGS, &[0])].concat(), &[]), GOOD);
    assert_eq!(judge(&created[..7], &[]), "formal malformed");
    assert_eq!(judge(&[&created[..], &sub(ISSUER_FINGERPRINT, &[6; 33])].concat(), &[]), "formal malformed");
    for tag in [4, 5, KEY_EXPIRATION_TIME, 11, PRIMARY_USER_ID, REVOCATION_REASON, 35] {
        let stamp = party.sign(Draft::new(Type::TIMESTAMP, NOW).subpacket(tag, &[1]));
        assert!(inspected(&stamp.to_packet()).contains(&format!("subpacket {tag} means nothing")));
        assert!(
            inspected(&with_unhashed(&stamp, &sub(tag, &[1])).to_packet())
                .contains(&format!("subpacket {tag} counts only when hashed"))
        );
    }
}

#[test]
fn weak_algorithms_fail_by_policy_and_unknown_ones_are_unsupported() {
    let rsa = |bits| {
        Party {
            subkey: pair(sequoia_openpgp::packet::key::Key4::generate_rsa(bits).unwrap().into()),
            ..Party::unbound(4)
        }
        .bind(binding(BORN, KeyFlags::SIGN))
    };
    let with_hash = |party: &Party, hash| raw(&party.subkey, 0, hash, &sub(CREATION_TIME, &four(NOW)), &[], DOCUMENT);
    let (strong, small, curve) = (rsa(2048), rsa(1024), Party::author());
    assert_eq!(strong.judge(&with_hash(&strong, SHA224), Moment::Now), GOOD);
    assert_eq!(small.judge_own(document()), "issuer policy");
    assert_eq!(curve.judge(&with_hash(&curve, SHA224), Moment::Now), "cryptographic policy");
    let keyring = strong.keyring();
    let weak = Check::new(&keyring, Type::BINARY, NOW, Moment::Now).subject(&with_hash(&strong, SHA1), DOCUMENT);
    assert_eq!((weak.cryptographic, word(weak.outcome)), (Some(true), "cryptographic policy".into()));
    let mut body = curve.sign(document()).body().to_vec();
    body[3] = 99;
    assert_eq!(curve.judge(&Signature::from_body(body).unwrap(), Moment::Now), "cryptographic unsupported");
}

#[test]
fn issuers_algorithms_and_recipients_must_fit_the_signature() {
    let (party, modern) = (Party::author(), Party::unbound(6).bind(binding(BORN, KeyFlags::SIGN)));
    let own_id = |party: &Party| document().subpacket(ISSUER_KEY_ID, party.subkey.public().keyid().as_bytes());
    assert_eq!(
        [party.judge_own(own_id(&party)), party.judge_own(own_id(&modern)), modern.judge_own(own_id(&modern))],
        [GOOD, "formal malformed", "formal malformed"]
    );
    let mut legacy = modern.sign(document()).body().to_vec();
    legacy[2] = 22;
    assert_eq!(modern.judge(&Signature::from_body(legacy).unwrap(), Moment::Now), "formal malformed");
    let version_3 = |algorithm| {
        Signature::from_body([&[3, 5, 0][..], &four(NOW), &[0; 8], &[algorithm, 8, 0, 0, 0, 1, 1]].concat()).unwrap()
    };
    assert_eq!(
        [1, 22].map(|algorithm| party.judge(&version_3(algorithm), Moment::Now)),
        ["issuer unknown-issuer", "formal malformed"]
    );
    assert_eq!(party.judge_own(document().subpacket(35, &[4; 21])), "structural intended-recipient");
    let bare = Party { about_primary: vec![], ..modern.clone() };
    assert_eq!([modern.judge_own(document()), bare.judge_own(document())], [GOOD, "issuer no-binding"]);
}

#[test]
fn a_key_on_an_unknown_curve_is_unsupported() {
    let key = [&[4][..], &four(BORN), &[19, 24], &[0xff; 23], &[1, 0, 3, 4]].concat();
    assert!(inspected(&packet(6, &key)).contains("the key's curve is unsupported"));
}

#[test]
fn the_mathematics_holds_for_one_subject_salt_and_key() {
    let party = Party::unbound(6).bind(binding(BORN, KeyFlags::SIGN));
    let salted = |salt: &[u8], subject| {
        party.judge(&raw(&party.subkey, 0, SHA256, &sub(CREATION_TIME, &four(NOW)), salt, subject), Moment::Now)
    };
    assert_eq!(
        [salted(&[1; 16], DOCUMENT), salted(&[1; 15], DOCUMENT), salted(&[1; 16], b"other")],
        [GOOD, "formal salt", "cryptographic mismatch"]
    );
    assert_eq!(Party::author().judge(&party.sign(document()), Moment::Now), "issuer unknown-issuer");
}

#[test]
fn an_mpi_with_an_overstated_length_is_confirmed_as_received_and_verifies() {
    let party = Party::author();
    let signature = party.sign(document());
    let body = signature.body();
    let at = 10 + usize::from(body[5]);
    let bits = u16::from_be_bytes([body[at], body[at + 1]]).next_multiple_of(8) + 8;
    let padded = Signature::from_body([&body[..at], &bits.to_be_bytes(), &[0], &body[at + 2..]].concat()).unwrap();
    assert_eq!(padded.confirmation_subject()[5..], *padded.body());
    assert_eq!(party.judge(&padded, Moment::Now), GOOD);
}

#[test]
fn only_embeddable_types_are_embedded_and_never_recursively() {
    let (author, authority) = (Party::author(), Party::authority());
    let signature = author.sign(document());
    let confirmation = authority.confirms(&signature, NOW);
    let embedding = |inner: &Signature| author.judge_own(document().subpacket(EMBEDDED_SIGNATURE, inner.body()));
    let recursive = with_unhashed(&confirmation, &sub(EMBEDDED_SIGNATURE, confirmation.body()));
    assert_eq!(
        [embedding(&confirmation), embedding(&signature), embedding(&recursive)],
        [GOOD, "structural embedding", "structural embedding"]
    );
    assert_eq!(
        [word(unhashed::embed(&signature, &signature)), word(unhashed::embed(&confirmation, &confirmation))],
        ["structural embedding"; 2]
    );

    let carrying = |inner: &Signature| with_unhashed(&signature, &sub(EMBEDDED_SIGNATURE, inner.body()));
    assert_eq!(verdict(&authority, Some(&author), DOCUMENT, &[&carrying(&confirmation)]).signed_by, Some(NOW));
    assert_eq!(
        words(&verdict(&authority, Some(&author), DOCUMENT, &[&carrying(&recursive)])),
        ["structural embedding", GOOD]
    );
    assert!(inspected(&carrying(&signature).to_packet()).contains("must not be embedded"));
    // A confirmation is about the signature that holds it, and no other.
    let other = with_unhashed(&author.signs(Type::BINARY, NOW - 1), &sub(EMBEDDED_SIGNATURE, confirmation.body()));
    assert!(!verdict(&authority, Some(&author), DOCUMENT, &[&other, &signature]).valid);
}

#[test]
fn a_key_block_stands_only_in_a_document_signature() {
    let party = Party::new(KeyFlags::SIGN.with(KeyFlags::TIMESTAMP));
    assert_eq!(
        [Type::BINARY, Type::TIMESTAMP].map(|typ| party.judge_own(Draft::new(typ, NOW).subpacket(KEY_BLOCK, &[0]))),
        [GOOD, "structural key-block"]
    );
}

#[test]
fn merging_deduplicates_and_cleans_the_unhashed_area() {
    let (signature, other) = (Party::author().sign(document()), Party::author().sign(document()));
    let [one, two] = [0; 2].map(|_| sub(EMBEDDED_SIGNATURE, Party::authority().confirms(&signature, NOW).body()));
    let (hint, junk) =
        (sub(ISSUER_KEY_ID, &[7; 8]), [sub(EXPIRATION_TIME, &four(1)), sub(EMBEDDED_SIGNATURE, other.body())].concat());
    let copies = [
        with_unhashed(&signature, &[&hint[..], &one, &junk].concat()),
        other.clone(),
        with_unhashed(&signature, &[two, one, hint].concat()),
    ];
    let merged = unhashed::merge(&copies).unwrap();
    assert_eq!(
        merged[0].unhashed().map(|found| found.tag).collect::<Vec<_>>(),
        [ISSUER_KEY_ID, EMBEDDED_SIGNATURE, EMBEDDED_SIGNATURE]
    );
    assert_eq!(
        (merged.len(), &merged[1], merged[0].confirmation_subject()),
        (2, &other, signature.confirmation_subject())
    );
}

#[test]
fn inspect_lists_what_should_not_be_made() {
    let party = Party::author();
    let period = [four(0), four(NOW)].concat();
    let cases = [
        (Draft::new(Type::PERSONA_CERTIFICATION, NOW), "persona and casual"),
        (Draft::new(Type::CASUAL_CERTIFICATION, NOW), "persona and casual"),
        (Draft::new(Type::CONFIRMATION, NOW).subpacket(SIGNATURE_TARGET, &[0; 34]), "Signature Target"),
        (
            Draft::new(Type::SUBKEY_BINDING, NOW).subpacket(EXPIRATION_TIME, &four(9)),
            "Signature Expiration Time on a key binding",
        ),
        (Draft::new(Type::SUBKEY_BINDING, NOW).critical(NOTATION, &notation(0x80, DOMSEP, "d")), "a critical domsep"),
        (Draft::new(Type::GENERIC_CERTIFICATION, NOW).subpacket(4, &[0]), "must be critical"),
        (
            Draft::new(Type::SUBKEY_BINDING, NOW).critical(KEY_EXPIRATION_TIME, &four(9)).critical(107, &period),
            "must not be critical",
        ),
    ];
    for (draft, words) in cases {
        assert!(inspected(&party.sign(draft).to_packet()).contains(words), "{words}");
    }
    let proper = [
        Draft::new(Type::GENERIC_CERTIFICATION, NOW).critical(4, &[0]),
        Draft::new(Type::SUBKEY_BINDING, NOW).critical(KEY_EXPIRATION_TIME, &four(9)).subpacket(107, &period),
    ];
    for draft in proper {
        let report = inspected(&party.sign(draft).to_packet());
        assert!(report.contains(r#""broken":[],"deprecated":[],"notes":[],"items":[]"#));
    }
}

fn in_domains(version: u8, flags: KeyFlags) -> Party {
    Party::unbound(version).bind(binding(BORN, flags).notation(DOMSEP, "a").notation(DOMSEP, "b"))
}

fn judge_in(party: &Party, signature: &Signature, domain: &str, further: &[u8], document: &[u8]) -> String {
    let keys = party.keyring();
    word(additional::hasher(signature, &keys, domain, further).and_then(|hasher| {
        Check::new(&keys, Type::ADDITIONAL_DATA, NOW, Moment::Now).hashed(signature, hasher.chain(document)).outcome
    }))
}

fn sign_in(party: &Party, draft: Draft) -> Signature {
    let hasher = additional::begin(party.keyring().keys().nth(1).unwrap(), "b", b"x").unwrap();
    draft.sign_hashed(&mut party.subkey.clone(), hasher.chain(b"yz")).unwrap()
}

#[test]
fn additional_data_is_separate_from_the_document_and_bound_to_a_domain() {
    let draft = || Draft::new(Type::ADDITIONAL_DATA, NOW);
    for version in [4, 6] {
        let party = in_domains(version, provisional::ADDITIONAL_DATA_FLAG);
        let signature = sign_in(&party, draft());
        assert_eq!(judge_in(&party, &signature, "b", b"x", b"yz"), GOOD);
        assert_eq!(judge_in(&party, &signature, "b", b"xy", b"z"), "cryptographic mismatch");
        assert_eq!(judge_in(&party, &signature, "a", b"x", b"yz"), "cryptographic mismatch");
        assert_eq!(judge_in(&party, &signature, "c", b"x", b"yz"), "issuer domsep");
        assert_eq!(
            judge_in(&party, &sign_in(&party, draft().notation(DOMSEP, "b")), "b", b"x", b"yz"),
            "structural domsep"
        );
        // Without any additional data, as a naive application would hash it.
        assert_eq!(party.judge_own(draft()), "issuer domsep");
        let flagless = in_domains(version, KeyFlags::SIGN);
        assert_eq!(judge_in(&flagless, &sign_in(&flagless, draft()), "b", b"x", b"yz"), "issuer key-flags");

        // A domain on the primary key, or on an older binding, is not the subkey's.
        let moved = party
            .bind(binding(BORN + 1, provisional::ADDITIONAL_DATA_FLAG))
            .own(flagged(Type::DIRECT_KEY, BORN + 1, KeyFlags::CERTIFY).notation(DOMSEP, "b"));
        assert_eq!(judge_in(&moved, &signature, "b", b"x", b"yz"), "issuer domsep");
        assert!(inspected(&moved.packets()).contains("the key has no domain"));
    }
}

#[test]
fn additional_data_is_hashed_after_a_salt_that_begins_with_the_prefix() {
    let party = in_domains(6, provisional::ADDITIONAL_DATA_FLAG);
    let data = [&[16, NOTATION][..], &notation(0x80, DOMSEP, "b"), b"x"].concat();
    let subject = [&four(data.len() as u64)[..], &data, b"yz"].concat();
    let salted = |salt: &[u8; 16]| {
        judge_in(
            &party,
            &raw(&party.subkey, 0x48, SHA256, &sub(CREATION_TIME, &four(NOW)), salt, &subject),
            "b",
            b"x",
            b"yz",
        )
    };
    assert_eq!([salted(b"!PGP456789abcdef"), salted(b"0123456789abcdef")], [GOOD, "formal salt"]);
}

#[test]
fn an_authentication_signature_needs_its_four_hashed_subpackets() {
    let party = Party::new(KeyFlags::AUTHENTICATE);
    let fingerprint = [&[4], party.subkey.public().fingerprint().as_bytes()].concat();
    let all = [
        sub(CREATION_TIME, &four(NOW)),
        sub(ISSUER_FINGERPRINT, &fingerprint),
        sub(NOTATION, &notation(0x80, "login-hostname", "h")),
        sub(NOTATION, &notation(0x80, "login-service", "s")),
    ];
    let judge = |hashed: &[Vec<u8>], unhashed: &[u8]| {
        word(Login::new("H", "s").verify(
            &with_unhashed(&raw(&party.subkey, 8, SHA256, &hashed.concat(), &[], b""), unhashed),
            &party.keyring(),
            NOW,
            120,
        ))
    };
    assert_eq!(judge(&all, &[]), GOOD);
    for moved in 0..4 {
        assert!(judge(&[&all[..moved], &all[moved + 1..]].concat(), &all[moved]).starts_with("formal"));
    }
    assert_eq!(
        judge(&[&all[..3], &[sub(NOTATION, &notation(0, "login-service", "s"))]].concat(), &[]),
        "formal login-subpackets"
    );
}

#[test]
fn authentication_works_with_a_challenge_detached_or_embedded_and_recently() {
    for version in [4, 6] {
        let party = Party::unbound(version).bind(binding(BORN, KeyFlags::AUTHENTICATE));
        let (keys, plain) = (party.keyring(), Login::new("h", "s"));
        let (login, other) = (plain.challenge(b"challenge"), plain);
        let proof = login.sign(&mut party.subkey.clone(), NOW).unwrap();
        assert!(!proof.body().windows(9).any(|run| run == b"challenge"));
        assert_eq!(
            [120, 121].map(|age| word(login.verify(&proof, &keys, NOW + age, 120))),
            [GOOD, "temporal login-time"]
        );
        assert_eq!(word(other.verify(&proof, &keys, NOW, 120)), "cryptographic mismatch");
        let carrier = unhashed::embed(&Party::author().sign(document()), &proof).unwrap();
        assert_eq!(
            [login, other].map(|login| word(login.verify_embedded(&carrier, &keys, NOW, 120))),
            [GOOD, "cryptographic mismatch"]
        );
        let demoted = party.bind(binding(BORN + 1, KeyFlags::SIGN)).keyring();
        assert_eq!(word(login.verify(&proof, &demoted, NOW, 120)), "issuer key-flags");
    }
}
