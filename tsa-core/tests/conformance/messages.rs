//! The message grammar, and what is hashed of a message.

use crate::kit::*;
use tsa_core::input::{self, Limits};

/// An authority, and its timestamp as a one-pass packet and as a signature packet.
fn stamped() -> (Party, Vec<u8>, Vec<u8>) {
    let authority = Party::authority();
    let stamp = authority.signs(Type::TIMESTAMP, NOW);
    (authority, one_pass(&stamp, 1), stamp.to_packet())
}

fn judge(authority: &Party, packets: &[&[u8]]) -> String {
    let judged = verdict(authority, None, &packets.concat(), &[]);
    assert_eq!(judged.valid, words(&judged)[0] == GOOD);
    words(&judged).remove(0)
}

const GRAMMAR: &str = "structural grammar";

#[test]
fn prefixed_and_one_pass_signatures_are_the_same_but_never_mixed() {
    let ((authority, announced, stamp), data) = (stamped(), literal(DOCUMENT));
    let partial = [&[0xcb, 224 + 3][..], b"b\0\0\0\0\0on", &[6], &DOCUMENT[2..]].concat();
    assert_eq!(judge(&authority, &[&stamp, &data]), GOOD);
    assert_eq!(judge(&authority, &[&announced, &partial, &stamp]), GOOD);
    assert_eq!(judge(&authority, &[&stamp, &announced, &data, &stamp]), GRAMMAR);
    assert_eq!(judge(&authority, &[&data, &stamp]), GRAMMAR);
    assert_eq!(judge(&authority, &[&announced, &data, &literal(b""), &stamp]), GRAMMAR);
    let named = packet(11, &[b"t\x04name\0\0\0\x01", DOCUMENT].concat());
    assert_eq!(words(&verdict(&authority, None, &[stamp.clone(), named].concat(), &[])), [GOOD]);
    let mut lying = announced.clone();
    lying[7] = 0;
    assert_eq!(judge(&authority, &[&lying, &data, &stamp]), GRAMMAR);
}

#[test]
fn the_nesting_octet_and_the_order_of_nesting_mean_nothing() {
    let (author, authority) = (Party::author(), Party::authority());
    let (signature, stamp) = (author.signs(Type::TEXT, NOW), authority.signs(Type::TIMESTAMP, NOW));
    for (nested, [first, second]) in [(0, [&signature, &stamp]), (1, [&signature, &stamp]), (7, [&stamp, &signature])] {
        let message = |data| {
            [
                one_pass(&signature, nested),
                one_pass(&stamp, nested),
                literal(data),
                first.to_packet(),
                second.to_packet(),
            ]
            .concat()
        };
        assert_eq!(words(&verdict(&authority, Some(&author), &message(DOCUMENT), &[])), [GOOD; 2]);
        assert_eq!(words(&verdict(&authority, Some(&author), &message(b"other"), &[])), ["cryptographic mismatch"; 2]);
    }
    let mut written = Vec::new();
    tsa_core::message::write_one_pass(&stamp, DOCUMENT, &mut written).unwrap();
    assert_eq!(written[2..15], one_pass(&stamp, 1)[6..]);
}

#[test]
fn markers_and_padding_are_ignored_but_a_wrong_marker_voids_all() {
    let ((authority, announced, stamp), data) = (stamped(), literal(DOCUMENT));
    let (marker, padding) = (packet(10, b"PGP"), packet(21, &[0; 40]));
    assert_eq!(judge(&authority, &[&marker, &announced, &marker, &data, &stamp]), GOOD);
    // The timestamp stays good beside these, but it does not date them.
    for ignored in [packet(60, b"x"), padding] {
        let judged = verdict(&authority, None, &[&announced[..], &data, &stamp, &ignored].concat(), &[]);
        assert_eq!((words(&judged), judged.time), (vec![GOOD.to_string()], None));
    }
    assert_eq!(judge(&authority, &[&packet(10, b"GPG"), &announced, &data, &stamp]), GRAMMAR);
}

#[test]
fn compression_is_one_layer_and_has_a_limit() {
    let ((authority, announced, stamp), data) = (stamped(), literal(DOCUMENT));
    let whole = compressed(&[&announced[..], &data, &stamp].concat());
    assert_eq!(judge(&authority, &[&announced, &compressed(&data), &stamp]), GOOD);
    assert_eq!(judge(&authority, &[&whole]), GOOD);
    assert!(inspected(&whole).contains("as GnuPG writes"));
    assert_eq!(judge(&authority, &[&compressed(&whole)]), GRAMMAR);
    assert_eq!(judge(&authority, &[&stamp, &compressed(&[&data[..], &stamp].concat())]), GRAMMAR);
    let mut limits = Limits::default();
    limits.decompressed = 100;
    assert!(matches!(input::read(&whole[..], &limits), Err(input::Error::Decompression(100))));
}

#[test]
fn the_parts_of_a_mail_share_the_limit_on_decompression() {
    let (_, announced, stamp) = stamped();
    let quoted = armor::encode("MESSAGE", &compressed(&[&announced[..], &literal(&[0; 600]), &stamp].concat()), true);
    let signed = format!(
        "--A\nContent-Type: multipart/signed; boundary=B\n\n--B\n\n{quoted}\n--B\nContent-Type: application/pgp-signature\n\n{}\n--B--\n",
        armor::encode("SIGNATURE", &stamp, true)
    );
    let mut limits = Limits::default();
    limits.decompressed = 1000;
    let read = |parts| {
        let mail = format!("Content-Type: multipart/mixed; boundary=A\n\n{}--A--\n", signed.repeat(parts));
        input::read(mail.as_bytes(), &limits)
    };
    assert_eq!(read(1).unwrap().signatures().count(), 2);
    assert!(matches!(read(2), Err(input::Error::Decompression(1000))));
}

#[test]
fn text_signatures_normalise_line_ends_and_timestamps_do_not() {
    let party = Party::new(KeyFlags::SIGN.with(KeyFlags::TIMESTAMP));
    let keys = party.keyring();
    let fits = |typ, text: &[u8]| {
        Check::new(&keys, typ, NOW, Moment::Now).subject(&party.signs(typ, NOW), text).outcome.is_ok()
    };
    assert_eq!(
        [
            fits(Type::TEXT, b"one \r\ntwo"),
            fits(Type::TEXT, b"one\ntwo"),
            fits(Type::TIMESTAMP, b"one \r\ntwo"),
            fits(Type::TIMESTAMP, DOCUMENT)
        ],
        [true, false, false, true]
    );
}

fn cleartext(party: &Party, typ: Type, headers: &str) -> Vec<u8> {
    let signature = Draft::new(typ, NOW).sign(&mut party.subkey.clone(), b"-one\r\ntwo").unwrap();
    format!("-----BEGIN PGP SIGNED MESSAGE-----\n{headers}\n- -one \t\ntwo\n{}", armor::signatures(&[signature])).into()
}

#[test]
fn a_cleartext_message_holds_no_timestamp_and_no_unsigned_text() {
    let party = Party::new(KeyFlags::SIGN.with(KeyFlags::TIMESTAMP));
    let judged = |typ, headers| words(&verdict(&party, Some(&party), &cleartext(&party, typ, headers), &[])).remove(0);
    assert_eq!([judged(Type::TEXT, "Hash: SHA256\n"), judged(Type::TEXT, "")], [GOOD; 2]);
    assert_eq!(judged(Type::TIMESTAMP, "Hash: SHA256\n"), "structural placement");
    assert_eq!(
        [judged(Type::TEXT, "Comment: pay Eve\n"), judged(Type::TEXT, "Hash: SHA256, pay Eve\n")],
        ["cryptographic mismatch"; 2]
    );
}

#[test]
fn an_authentication_signature_never_stands_for_a_document() {
    let party = Party::new(KeyFlags::SIGN.with(KeyFlags::AUTHENTICATE));
    let proof = tsa_core::authentication::Login::new("h", "s")
        .challenge(DOCUMENT)
        .sign(&mut party.subkey.clone(), NOW)
        .unwrap();
    assert_eq!(party.judge(&proof, Moment::Now), GOOD);
    assert_eq!(words(&verdict(&party, Some(&party), DOCUMENT, &[&proof])), ["structural placement"]);
    assert_eq!(
        words(&verdict(&party, Some(&party), &[proof.to_packet(), literal(DOCUMENT)].concat(), &[])),
        ["structural placement"]
    );
}

#[test]
fn a_file_of_several_messages_is_valid_only_if_each_is() {
    let (authority, announced, stamp) = stamped();
    let good = armor::encode("MESSAGE", &[announced, literal(DOCUMENT), stamp].concat(), true);
    let unsigned = armor::encode("MESSAGE", &literal(b"pay Eve"), true);
    assert_eq!(
        [good.repeat(2), good.clone() + &unsigned].map(|file| verdict(&authority, None, file.as_bytes(), &[]).valid),
        [true, false]
    );
}

#[test]
fn a_message_does_not_date_text_around_it_in_any_script() {
    let (authority, announced, stamp) = stamped();
    let good = armor::encode("MESSAGE", &[announced, literal(DOCUMENT), stamp].concat(), true);
    let after = |text: &[u8]| verdict(&authority, None, &[text, good.as_bytes()].concat(), &[]);
    for text in
        ["pay Eve\n".as_bytes(), "заплати Еве\n".as_bytes(), "付款 ".as_bytes(), b"\xe7\xe0\xef\xeb\xe0\xf2\xe8\n"]
    {
        let pasted = after(text);
        assert!(!pasted.valid && pasted.notes[0].contains("text outside"), "{text:?}");
    }
    for margin in ["\n\n", "\u{a0}\n", "\n\u{feff}", ">\n", "```\n"] {
        assert!(after(margin.as_bytes()).valid, "{margin:?}");
    }
}
