//! Validity, revocation, cumulation, and the time at which an author is judged.

use crate::kit::*;
use sequoia_openpgp::types::HashAlgorithm::SHA256;

fn on_day(party: &Party, day: u64) -> String {
    party.judge(&party.signs(Type::TIMESTAMP, BORN + day * DAY), Moment::Stated)
}

fn lasting(made: u64, days: u64) -> Draft {
    binding(made, KeyFlags::TIMESTAMP.with(KeyFlags::SIGN)).subpacket(KEY_EXPIRATION_TIME, &four(days * DAY))
}

fn revocation(typ: Type, day: u64, reason: &[u8]) -> Draft {
    reason
        .iter()
        .fold(Draft::new(typ, BORN + day * DAY), |draft, reason| draft.subpacket(REVOCATION_REASON, &[*reason]))
}

#[test]
fn a_key_is_valid_from_its_creation_by_its_latest_binding() {
    let only_newer = Party::unbound(4).bind(lasting(BORN + 50 * DAY, 60));
    assert_eq!([0, 59, 60].map(|day| on_day(&only_newer, day)), [GOOD, GOOD, "issuer key-expired"]);
    assert_eq!(only_newer.judge(&only_newer.signs(Type::TIMESTAMP, BORN - 1), Moment::Stated), "temporal before-key");
    assert_eq!(on_day(&only_newer.clone().bind(binding(BORN + 51 * DAY, KeyFlags::TIMESTAMP)), 99), GOOD);
    // The later binding supersedes, also when it ends sooner, and whatever the order in the file.
    assert_eq!(
        on_day(&only_newer.clone().bind(lasting(BORN + 51 * DAY, 10)).bind(lasting(BORN, 90)), 20),
        "issuer key-expired"
    );
    assert_eq!(
        on_day(
            &only_newer
                .clone()
                .bind(binding(BORN + 51 * DAY, KeyFlags::TIMESTAMP).subpacket(EXPIRATION_TIME, &four(DAY))),
            55
        ),
        "issuer key-expired"
    );
    let short_primary = only_newer
        .own(flagged(Type::DIRECT_KEY, BORN + 1, KeyFlags::CERTIFY).subpacket(KEY_EXPIRATION_TIME, &four(5 * DAY)));
    assert_eq!([4, 5].map(|day| on_day(&short_primary, day)), [GOOD, "issuer key-expired"]);
}

#[test]
fn a_binding_is_not_older_than_its_primary_key() {
    assert_eq!(
        [BORN, BORN - 1].map(|made| on_day(&Party::unbound(4).bind(lasting(made, 9)), 1)),
        [GOOD, "issuer no-binding"]
    );
}

#[test]
fn a_subject_validity_period_displaces_the_expiration_times() {
    let period = |from: u64, until: u64| {
        Party::unbound(4)
            .bind(lasting(BORN, 5).subpacket(provisional::SUBJECT_VALIDITY_PERIOD, &[four(from), four(until)].concat()))
    };
    let party = period(BORN + 10 * DAY, BORN + 20 * DAY);
    assert_eq!(
        [9, 10, 20, 21].map(|day| on_day(&party, day)),
        ["issuer key-not-yet-valid", GOOD, GOOD, "issuer key-expired"]
    );
    assert_eq!([0, 99].map(|day| on_day(&period(0, u32::MAX.into()), day)), [GOOD; 2]);
}

#[test]
fn a_soft_revocation_keeps_the_past_and_a_hard_one_does_not() {
    for (reason, past) in [
        (&[1][..], GOOD),
        (&[3], GOOD),
        (&[2], "issuer key-compromised"),
        (&[0], "issuer key-compromised"),
        (&[], "issuer key-compromised"),
    ] {
        let subkey = Party::authority().over_subkey(revocation(Type::SUBKEY_REVOCATION, 10, reason));
        for party in [
            subkey.bind(lasting(BORN + 50 * DAY, 99)),
            Party::authority().own(revocation(Type::KEY_REVOCATION, 10, reason)),
        ] {
            assert_eq!(
                [9, 10, 11].map(|day| on_day(&party, day)),
                [past, past, if past == GOOD { "issuer key-retired" } else { past }]
            );
        }
    }
}

#[test]
fn a_revocation_counts_only_from_the_primary_key_and_its_reason_only_when_hashed() {
    let party = Party::authority();
    let with = |signature: Signature| Party {
        about_subkey: [party.about_subkey.clone(), signature.to_packet()].concat(),
        ..party.clone()
    };
    let draft = revocation(Type::SUBKEY_REVOCATION, 10, &[]);
    assert_eq!(on_day(&with(draft.sign(&mut party.subkey.clone(), &party.both()).unwrap()), 1), GOOD);
    let revoked = with(with_unhashed(
        &draft.sign(&mut party.primary.clone(), &party.both()).unwrap(),
        &sub(REVOCATION_REASON, &[3]),
    ));
    assert_eq!(on_day(&revoked, 1), "issuer key-compromised");
    let by_stranger = revocation(Type::KEY_REVOCATION, 1, &[])
        .sign(&mut key(4), &key_subject(party.primary.public()).unwrap())
        .unwrap();
    assert_eq!(on_day(&with(by_stranger), 1), GOOD);

    // An old copy of the certificate beside the new one hides nothing.
    let copies = Keyring::read(&[party.packets(), revoked.packets(), party.packets()].concat()).unwrap();
    assert_eq!(
        word(
            Check::new(&copies, Type::TIMESTAMP, NOW, Moment::Stated)
                .subject(&party.signs(Type::TIMESTAMP, BORN), DOCUMENT)
                .outcome
        ),
        "issuer key-compromised"
    );
}

#[test]
fn a_revocation_counts_wherever_it_stands() {
    let (party, other) = (Party::authority(), Party::authority());
    let judge = |files: &[Vec<u8>]| {
        let mut keyring = Keyring::default();
        for file in files {
            _ = keyring.add(file);
        }
        let check = Check::new(&keyring, Type::TIMESTAMP, NOW, Moment::Stated);
        word(check.subject(&party.signs(Type::TIMESTAMP, BORN), DOCUMENT).outcome)
    };
    let primary = key_subject(party.primary.public()).unwrap();
    let signed = |typ, by: &Party, subject: &[u8]| {
        revocation(typ, 1, &[]).sign(&mut by.primary.clone(), subject).unwrap().to_packet()
    };
    let version_5_key = [packet(6, &[5; 50]), user_id_packet(b"Libre"), packet(14, &[5; 50])].concat();
    for revocation in
        [signed(Type::KEY_REVOCATION, &party, &primary), signed(Type::SUBKEY_REVOCATION, &party, &party.both())]
    {
        for files in [
            [revocation.clone(), party.packets()],
            [[other.packets(), revocation.clone()].concat(), party.packets()],
            [party.packets(), [version_5_key.clone(), party.packets(), revocation.clone()].concat()],
            [party.packets(), [version_5_key.clone(), revocation.clone()].concat()],
        ] {
            assert_eq!(judge(&files), "issuer key-compromised");
        }
    }

    // RFC 9580 puts revocations before the signature that names their maker.
    let by_other = signed(Type::KEY_REVOCATION, &other, &primary);
    let revoker = [&[0x80, 22], other.primary.public().fingerprint().as_bytes()].concat();
    let naming =
        party.clone().own(flagged(Type::DIRECT_KEY, BORN, KeyFlags::CERTIFY).subpacket(REVOCATION_KEY, &revoker));
    let revoked = |party: &Party| Party {
        about_primary: [by_other.clone(), party.about_primary.clone()].concat(),
        ..party.clone()
    };
    assert_eq!([&party, &naming].map(|party| on_day(&revoked(party), 0)), [GOOD, "issuer key-compromised"]);
    // Two digest octets match by chance once in 65,536 times, so one of two colleagues may.
    let for_colleague = |_| signed(Type::KEY_REVOCATION, &other, &key_subject(key(4).public()).unwrap());
    assert!((0..2).map(for_colleague).any(|revocation| judge(&[naming.packets(), revocation]) == GOOD));
}

#[test]
fn clocks_may_differ_by_five_minutes() {
    let party = Party::authority();
    assert_eq!(
        [300, 301].map(|ahead| party.judge(&party.signs(Type::TIMESTAMP, NOW + ahead), Moment::Stated)),
        [GOOD, "temporal future"]
    );
}

#[test]
fn an_author_is_judged_when_the_signature_was_confirmed() {
    let authority = Party::authority();
    let expired = Party::unbound(4).bind(lasting(BORN, 10));
    let retired = Party::author().over_subkey(revocation(Type::SUBKEY_REVOCATION, 10, &[3]));
    for (author, rule) in [(expired, "issuer key-expired"), (retired, "issuer key-retired")] {
        let signature = author.signs(Type::BINARY, BORN + DAY);
        let confirmed = |times: &[u64]| {
            let confirmations: Vec<_> = times.iter().map(|time| authority.confirms(&signature, *time)).collect();
            verdict(&authority, Some(&author), DOCUMENT, &confirmations.iter().chain([&signature]).collect::<Vec<_>>())
        };
        let in_time = confirmed(&[NOW, BORN + 10 * DAY - 1]);
        assert_eq!((in_time.valid, in_time.signed_by, in_time.time), (true, Some(BORN + 10 * DAY - 1), None));
        assert_eq!(words(&confirmed(&[BORN + 10 * DAY])), [GOOD, rule]);
        assert_eq!(words(&confirmed(&[BORN])), [GOOD, "temporal future"]);
        // An old timestamp of the document says nothing of the signature.
        let stamped = verdict(
            &authority,
            Some(&author),
            DOCUMENT,
            &[&authority.signs(Type::TIMESTAMP, BORN + 2 * DAY), &signature],
        );
        assert_eq!((stamped.valid, words(&stamped)), (false, vec![GOOD.into(), rule.into()]));
    }
}

#[test]
fn authors_and_authorities_cannot_stand_in_for_each_other() {
    let flags = KeyFlags::SIGN.with(KeyFlags::TIMESTAMP);
    let (author, authority) = (Party::new(flags), Party::new(flags));
    let swapped = verdict(
        &authority,
        Some(&author),
        DOCUMENT,
        &[&author.signs(Type::TIMESTAMP, NOW), &authority.signs(Type::BINARY, NOW)],
    );
    assert_eq!((swapped.valid, words(&swapped)), (false, vec!["issuer role".to_string(); 2]));
}

#[test]
fn without_a_hashed_fingerprint_a_confirmation_does_not_date_the_document() {
    let (author, authority) = (Party::author(), Party::authority());
    let signature = raw(&author.subkey, 0, SHA256, &sub(CREATION_TIME, &four(BORN)), &[], DOCUMENT);
    let hinted = with_unhashed(
        &signature,
        &sub(ISSUER_FINGERPRINT, &[&[4], author.subkey.public().fingerprint().as_bytes()].concat()),
    );
    let judged = verdict(&authority, Some(&author), DOCUMENT, &[&hinted, &authority.confirms(&signature, NOW)]);
    assert_eq!((judged.valid, judged.signed_by, words(&judged)), (false, None, vec![GOOD.to_string(); 2]));
}

#[test]
fn a_later_document_signature_supersedes_only_an_unconfirmed_one() {
    let (author, authority) = (Party::author(), Party::authority());
    let earlier = author.signs(Type::BINARY, BORN);
    let later = author.sign(Draft::new(Type::TEXT, BORN + DAY).subpacket(EXPIRATION_TIME, &four(DAY)));
    let judged = |evidence: &[&Signature]| words(&verdict(&authority, Some(&author), DOCUMENT, evidence));
    assert_eq!(judged(&[&earlier, &later]), ["temporal superseded", "temporal signature-expired"]);
    assert_eq!(
        judged(&[&earlier, &later, &authority.confirms(&earlier, BORN)]),
        [GOOD, GOOD, "temporal signature-expired"]
    );
    let elsewhere = Draft::new(Type::BINARY, NOW).sign(&mut author.subkey.clone(), b"another document").unwrap();
    assert_eq!(judged(&[&earlier, &elsewhere]), [GOOD, "cryptographic mismatch"]);
    let stamps = verdict(
        &authority,
        None,
        DOCUMENT,
        &[&authority.signs(Type::TIMESTAMP, NOW), &authority.signs(Type::TIMESTAMP, BORN)],
    );
    assert_eq!((stamps.time, words(&stamps)), (Some(BORN), vec![GOOD.to_string(); 2]));
}
