//! A verdict speaks only for the bytes that its evidence covers.

use crate::kit::*;
use base64::prelude::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sequoia_openpgp::types::HashAlgorithm::SHA256;
use std::io::{Cursor, Write};
use std::sync::LazyLock;
use tsa_core::evidence::{Covers, Signed};

const THEN: u64 = BORN + DAY;
const TEXT: &[u8] = b"Your balance:\r\n5000 EUR";

static AUTHORITY: LazyLock<Party> = LazyLock::new(Party::authority);
static MODERN: LazyLock<Party> = LazyLock::new(|| Party::unbound(6).bind(binding(BORN, KeyFlags::TIMESTAMP)));
static AUTHOR: LazyLock<Party> = LazyLock::new(Party::author);
static WITHOUT_SIGNER: LazyLock<Verifier> =
    LazyLock::new(|| Verifier::new(Keyring::read(&[AUTHORITY.packets(), MODERN.packets()].concat()).unwrap(), NOW));
static WITH_SIGNER: LazyLock<Verifier> = LazyLock::new(|| {
    let mut verifier = WITHOUT_SIGNER.clone();
    verifier.signers = AUTHOR.keyring();
    verifier
});

fn over(party: &Party, typ: Type, data: &[u8]) -> Signature {
    Draft::new(typ, THEN).sign(&mut party.subkey.clone(), data).unwrap()
}

fn confirmed(signature: &Signature) -> Signature {
    unhashed::embed(signature, &AUTHORITY.confirms(signature, THEN)).unwrap()
}

/// With its issuer in the unhashed area too, as GnuPG writes it.
fn authors(typ: Type, data: &[u8]) -> Signature {
    let hint = sub(ISSUER_KEY_ID, AUTHOR.subkey.public().keyid().as_bytes());
    confirmed(&with_unhashed(&over(&AUTHOR, typ, data), &hint))
}

fn message(signature: &Signature) -> Vec<u8> {
    let mut packets = Vec::new();
    tsa_core::message::write_one_pass(signature, TEXT, &mut packets).unwrap();
    packets
}

fn stamped() -> Vec<u8> {
    message(&over(&AUTHORITY, Type::TIMESTAMP, TEXT))
}

fn armored(packets: &[u8]) -> String {
    armor::encode("MESSAGE", packets, true)
}

fn cleartext(signatures: &[Signature]) -> String {
    let text = String::from_utf8_lossy(TEXT).replace('\r', "");
    format!("-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n{text}\n{}", armor::signatures(signatures))
}

fn with_margin(margin: &str, text: &str) -> String {
    text.lines().map(|line| format!("{}\n", format!("{margin}{line}").trim_end())).collect()
}

fn zlib(packets: &[u8], level: u32) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(vec![2], flate2::Compression::new(level));
    encoder.write_all(packets).unwrap();
    packet(8, &encoder.finish().unwrap())
}

fn bzip2(packets: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(vec![3], bzip2::Compression::fast());
    encoder.write_all(packets).unwrap();
    packet(8, &encoder.finish().unwrap())
}

fn covers(verifier: &Verifier, file: impl AsRef<[u8]>) -> Option<Covers> {
    verifier.verify(file.as_ref(), &[]).unwrap().covers
}

/// Valid evidence: bytes that can be changed, and how they then become FILE.
struct Form {
    name: &'static str,
    bytes: Vec<u8>,
    wrap: fn(&[u8]) -> Vec<u8>,
    evidence: Vec<Evidence>,
    has_author: bool,
}

fn forms() -> Vec<Form> {
    let form =
        |name, has_author, bytes: &[u8], wrap| Form { name, bytes: bytes.into(), wrap, evidence: vec![], has_author };
    let as_is: fn(&[u8]) -> Vec<u8> = <[u8]>::to_vec;
    let in_armor = |packets: &[u8]| armored(packets).into_bytes();
    let in_utf16 = |text: &[u8]| String::from_utf8_lossy(text).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let stamp = over(&AUTHORITY, Type::TIMESTAMP, TEXT);
    let clear = cleartext(&[authors(Type::TEXT, TEXT)]);

    let (head, body) = (format!("tree {:040}\nauthor A <a> 1 +0000\n", 0), "\nsubject\n");
    let gpgsig = armor::signatures(&[authors(Type::BINARY, format!("{head}{body}").as_bytes())]);
    let commit = format!("{head}gpgsig{}{body}", gpgsig.lines().map(|line| format!(" {line}\n")).collect::<String>());
    let tag = format!("object {:040}\ntype commit\n\nrelease\n", 0);
    let tag = tag.clone() + &armor::signatures(&[authors(Type::BINARY, tag.as_bytes())]);
    let part = "Content-Type: text/plain\r\n\r\n5000 EUR";
    let mime = format!(
        "Content-Type: multipart/signed; boundary=B\r\n\r\n--B\r\n{part}\r\n--B\r\nContent-Type: application/pgp-signature\r\n\r\n{}\r\n--B--\r\n",
        armor::signatures(&[authors(Type::BINARY, part.as_bytes())])
    );
    let printable = format!("Content-Transfer-Encoding: quoted-printable\n\n{}", clear.replace('=', "=3D"));
    let in_mail = |text: &[u8]| format!("Content-Transfer-Encoding: base64\n\n{}", BASE64_STANDARD.encode(text)).into();
    let beside = |signature: Signature| vec![Evidence::read("", signature.to_packet()).unwrap()];
    vec![
        Form { evidence: beside(stamp.clone()), ..form("a detached timestamp", false, TEXT, as_is) },
        form("a one-pass timestamp", false, &stamped(), as_is),
        form("version 6", false, &message(&over(&MODERN, Type::TIMESTAMP, TEXT)), as_is),
        form("a prefixed timestamp", false, &[packet(10, b"PGP"), stamp.to_packet(), literal(TEXT)].concat(), as_is),
        form("a confirmed timestamp", false, &message(&confirmed(&stamp)), as_is),
        form("packets in armor", false, &stamped(), in_armor),
        form("packets in compression", false, &stamped(), compressed),
        form("deflate", false, &compressed(&stamped()), as_is),
        form("zlib", false, &zlib(&stamped(), 0), as_is),
        form("bzip2", false, &bzip2(&stamped()), as_is),
        form("armor", false, armored(&stamped()).as_bytes(), as_is),
        form("two quoted messages", false, with_margin("> ", &armored(&stamped()).repeat(2)).as_bytes(), as_is),
        form("UTF-16", false, armored(&stamped()).as_bytes(), in_utf16),
        form("a confirmed signature", false, armor::signatures(&[authors(Type::BINARY, TEXT)]).as_bytes(), as_is),
        Form { evidence: beside(authors(Type::BINARY, TEXT)), ..form("a detached signature", true, TEXT, as_is) },
        form("a signed message", true, &message(&authors(Type::BINARY, TEXT)), as_is),
        form("cleartext", true, clear.as_bytes(), as_is),
        form("quoted cleartext", true, with_margin("> ", &clear).as_bytes(), as_is),
        form("a commit", true, commit.as_bytes(), as_is),
        form("a tag", true, tag.as_bytes(), as_is),
        form("PGP/MIME", true, mime.as_bytes(), as_is),
        form("quoted-printable mail", true, printable.as_bytes(), as_is),
        form("base64 mail", true, clear.as_bytes(), in_mail),
    ]
}

/// Whether a note names the line, or has no lines to name.
fn names_line(verdict: &Verdict, line: usize) -> bool {
    verdict.notes.iter().filter(|note| note.starts_with("not covered")).any(|note| {
        let Some((_, spans)) = note.split_once(", in line") else { return true };
        spans.trim_start_matches('s').split(',').any(|span| {
            let ends: Vec<usize> = span.split('-').map(|end| end.trim().parse().unwrap()).collect();
            (ends[0]..=ends[ends.len() - 1]).contains(&line)
        })
    })
}

fn try_everywhere(form: &Form, text: &str) {
    let verifier = if form.has_author { &WITH_SIGNER } else { &WITHOUT_SIGNER };
    let judge = |verifier: &Verifier, file: &[u8]| {
        let mut data = Vec::new();
        let verdict = verifier.verify_and_extract(Cursor::new(file), &form.evidence, &mut data).ok()?;
        data.retain(|&octet| octet != b'\r');
        Some((verdict, data))
    };
    let mut about_file = WITHOUT_SIGNER.clone();
    about_file.subject = Some(Covers::File);
    let original = (form.wrap)(&form.bytes);
    assert!(verifier.verify(&original[..], &form.evidence).unwrap().valid, "{}", form.name);
    let signed_data = judge(verifier, &original).map(|(_, data)| data);

    for (at, replaced) in (0..=form.bytes.len()).flat_map(|at| [(at, 0), (at, text.len())]) {
        let rest = form.bytes.get(at + replaced..).unwrap_or_default();
        let file = (form.wrap)(&[&form.bytes[..at], text.as_bytes(), rest].concat());
        let case = format!("{}: {text:?} at {at}, over {replaced} bytes", form.name);
        let time = about_file.verify(&file[..], &form.evidence).ok().and_then(|verdict| verdict.time);
        assert_eq!(time, None, "{case}");
        let Some((verdict, data)) = judge(verifier, &file) else { continue };
        assert_ne!(verdict.covers, Some(Covers::File), "{case}");
        if form.has_author && verdict.valid {
            let first = file.iter().zip(&original).take_while(|(new, old)| new == old).count();
            let line = 1 + file[..first].iter().filter(|&&octet| octet == b'\n').count();
            // The text may begin by ending the line that it is put into.
            assert!(names_line(&verdict, line) || names_line(&verdict, line + 1), "{case}: {:?}", verdict.notes);
            assert_eq!(Some(data), signed_data, "{case}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_text_that_is_put_anywhere_gets_the_files_time(
        word in "[A-Za-z]{4}",
        sentence in "[A-Za-z0-9]{2}[ -~]{3,30}[a-z]",
        foreign in "[а-я一-龥]{2,4}",
        line in "\n(Comment: )?[A-Za-z]{3} [a-z ]{3,20}\n",
    ) {
        for form in forms() {
            for text in [&word, &sentence, &foreign, &line] {
                try_everywhere(&form, text);
            }
        }
    }
}

#[test]
fn no_packet_has_room_for_new_text() {
    let (stamp, text) = (over(&AUTHORITY, Type::TIMESTAMP, TEXT), b"Pay Eve.");
    let noted = |typ| Draft::new(typ, THEN).notation("n@example.org", "Pay Eve.").sign(&mut key(4), TEXT).unwrap();
    let good = AUTHORITY.confirms(&stamp, THEN);
    let unhashed = |area: Vec<u8>| message(&with_unhashed(&stamp, &area));
    let before = |packets: Vec<u8>| [packets, stamp.to_packet(), literal(TEXT)].concat();
    let with_header = |header: &[u8]| [stamp.to_packet(), packet(11, &[header, TEXT].concat())].concat();
    let after_armor = |signature: Signature| (armored(&stamped()) + &armor::signatures(&[signature])).into_bytes();
    let cases = [
        ("padding", before(packet(21, text))),
        ("an unknown packet", [stamped(), packet(60, text)].concat()),
        ("a signature of an unknown version", before(packet(2, text))),
        ("a prefixed signature", before(noted(Type::BINARY).to_packet())),
        ("a prefixed timestamp", before(noted(Type::TIMESTAMP).to_packet())),
        ("an appended signature", after_armor(noted(Type::BINARY))),
        ("an appended confirmation", after_armor(noted(Type::CONFIRMATION))),
        ("a name", with_header(b"b\x08Pay Eve.\0\0\0\0")),
        ("a date", with_header(b"b\0Eve!")),
        ("an unhashed notation", unhashed(sub(NOTATION, &notation(0x80, "n", "Pay Eve.")))),
        ("an issuer that is none", unhashed(sub(ISSUER_KEY_ID, text))),
        ("a long issuer", unhashed(sub(ISSUER_FINGERPRINT, &text.repeat(9)))),
        ("an embedded signature", unhashed(sub(EMBEDDED_SIGNATURE, noted(Type::CONFIRMATION).body()))),
        ("a good confirmation's area", unhashed(sub(EMBEDDED_SIGNATURE, with_unhashed(&good, &sub(100, text)).body()))),
        ("a label", armor::encode("PAY EVE", &stamped(), true).into_bytes()),
    ];
    for (name, file) in cases {
        let judged = WITHOUT_SIGNER.verify(&file[..], &[]).unwrap();
        assert!(words(&judged).contains(&GOOD.into()) && judged.notes[0].starts_with("not covered"), "{name}");
        assert_eq!((judged.valid, judged.time), (false, None), "{name}");
    }
}

#[test]
fn compressed_bytes_that_yield_no_data_are_not_covered() {
    let long: Vec<u8> =
        (0..40_000u32).flat_map(|number| format!("line {}\n", number * number % 977).into_bytes()).collect();
    let packets = [over(&AUTHORITY, Type::TIMESTAMP, &long).to_packet(), literal(&long)].concat();
    for file in [0, 1, 6, 9].map(|level| zlib(&packets, level)).into_iter().chain([bzip2(&packets)]) {
        assert_eq!(covers(&WITHOUT_SIGNER, file), Some(Covers::File));
    }

    // Blocks, as the bits of RFC 1951 in their order, before the honest stream.
    let after = |bits: &str| {
        let bits: Vec<u8> = bits.bytes().filter(|bit| *bit != b' ').map(|bit| bit - b'0').collect();
        let blocks: Vec<u8> = bits.chunks(8).map(|byte| byte.iter().rev().fold(0, |sum, bit| sum * 2 + bit)).collect();
        let file = packet(8, &[&[1], &blocks[..], &[0, 0, 0xff, 0xff], &compressed(&stamped())[7..]].concat());
        let judged = WITHOUT_SIGNER.verify(&file[..], &[]).unwrap();
        assert_eq!(words(&judged), [GOOD]);
        judged.valid
    };
    let (flush, empty_fixed) = ("0 00", "0 10 0000000 ");
    assert!(after(flush) && !after("0 00 10110") && !after(&(empty_fixed.repeat(9) + flush)));
    // A table of 256 codes, and no data: the header's code gives 0 the code 0, and 8 the code 1.
    let table = format!("0 01 00000 00000 1000 000 000 000 100 100 0{} 0 11111111 {flush}", "1".repeat(256));
    assert!(!after(&table));

    let hidden = packet(8, &[&compressed(&stamped())[6..], &vec![b' '; 256 << 10], b"Pay Eve."].concat());
    assert!(WITHOUT_SIGNER.verify(&hidden[..], &[]).is_err());
}

#[test]
fn a_margin_comes_off_only_if_every_line_has_it() {
    let clear = cleartext(&[authors(Type::TEXT, TEXT)]);
    let judged = |file: String| WITH_SIGNER.verify(file.as_bytes(), &[]).unwrap();
    for margin in ["> ", ">", "> > ", "    ", "\t"] {
        assert_eq!(judged(with_margin(margin, &clear)).covers, Some(Covers::File), "{margin:?}");
        let but_on_empty_lines = with_margin(margin, &clear).replace(&format!("\n{}\n", margin.trim_end()), "\n\n");
        assert_eq!(judged(but_on_empty_lines).covers, Some(Covers::File), "{margin:?}");
        let partly = format!("{margin}{}", clear.replace("5000 EUR", &format!("{margin}5000 EUR")));
        assert!(!judged(partly).valid, "{margin:?}");
    }
    for sign in ["-", "--", "+", ".", "$", "−"] {
        assert!(!judged(with_margin(sign, &clear)).valid, "{sign}");
    }
    let comments = ["# ", "// ", "% ", "! ", "  -- "].map(|margin| (with_margin(margin, &clear), "the marks before"));
    for (file, note) in comments.into_iter().chain([(clear.replace("5000 EUR", "- 5000 EUR"), "a dash")]) {
        let judged = judged(file);
        assert!(judged.valid && judged.time.is_none() && judged.notes.concat().contains(note), "{note}");
    }
}

#[test]
fn lines_of_quoting_draw_no_letters() {
    let plain = armored(&stamped());
    let quoted = with_margin("> ", &format!("\n```\n{plain}```\n\n"));
    for file in [&quoted, &format!("\u{feff}{quoted}"), &format!("```\n{quoted}```\n")] {
        assert_eq!(covers(&WITHOUT_SIGNER, file), Some(Covers::File), "{file}");
    }
    for drawing in [">>>>\n>\n>>>\n>\n>>>>\n", "> >\n>>>\n> >\n", "  >\n >\n", ">>>\r>\r>>>\n", ">>>\u{2028}>\n"] {
        for file in [&plain, &quoted] {
            assert_eq!(covers(&WITHOUT_SIGNER, format!("{drawing}{file}")), None, "{drawing}");
        }
    }
    let within = with_margin(">>> ", &plain).replacen('\n', "\n>  > >\n> >>\n", 1);
    assert_eq!(covers(&WITHOUT_SIGNER, within), None);
}

#[test]
fn an_old_confirmed_signature_lends_its_time_to_no_text() {
    let old = authors(Type::TEXT, b"lunch?");
    let mut body = over(&AUTHOR, Type::TEXT, b"lunch?").body().to_vec();
    body[3] = 99;
    let of_unknown_hash = confirmed(&Signature::from_body(body).unwrap());
    let today = Draft::new(Type::TEXT, NOW).sign(&mut AUTHOR.subkey.clone(), TEXT).unwrap();
    let confirmed_today = unhashed::embed(&today, &AUTHORITY.confirms(&today, NOW)).unwrap();
    for old in [old, of_unknown_hash] {
        assert_eq!(covers(&WITHOUT_SIGNER, cleartext(std::slice::from_ref(&old))), None);
        let beside =
            |new: &Signature| WITH_SIGNER.verify(cleartext(&[old.clone(), new.clone()]).as_bytes(), &[]).unwrap();
        assert_eq!((beside(&today).valid, beside(&today).time), (false, None));
        assert_eq!((beside(&confirmed_today).time, beside(&confirmed_today).signed_by), (Some(NOW), Some(NOW)));
    }
    // Nor does an old timestamp within a file date what an author signed around it.
    let file = format!("Pay Eve.\n{}", armored(&stamped()));
    let signature = [Evidence::read("", over(&AUTHOR, Type::BINARY, file.as_bytes()).to_packet()).unwrap()];
    assert!(!WITH_SIGNER.verify(file.as_bytes(), &signature).unwrap().valid);
}

#[test]
fn an_honest_message_that_cannot_be_covered_is_valid_for_what_is() {
    let no_fingerprint = confirmed(&raw(&AUTHOR.subkey, 1, SHA256, &sub(CREATION_TIME, &four(THEN)), &[], TEXT));
    let (signature, stamp) = (over(&AUTHOR, Type::BINARY, TEXT), over(&AUTHORITY, Type::TIMESTAMP, TEXT));
    let both = [signature.to_packet(), stamp.to_packet(), literal(TEXT)].concat();
    let wrong_checksum = armor::encode("MESSAGE", &stamped(), false).replace("-----END", "=Eve0\n-----END");
    for (verifier, file, covered) in [
        (&*WITHOUT_SIGNER, wrong_checksum.into_bytes(), Some(Covers::Signatures)),
        (&*WITH_SIGNER, cleartext(&[no_fingerprint]).into_bytes(), Some(Covers::Signatures)),
        (&*WITH_SIGNER, both, None),
    ] {
        let judged = verifier.verify(&file[..], &[]).unwrap();
        assert_eq!((judged.valid, judged.covers, judged.signed_by), (true, covered, None));
    }
}

#[test]
fn a_message_lends_its_time_to_no_signature_on_the_file_around_it() {
    let file = format!("Pay Eve.\n{}", cleartext(&[authors(Type::TEXT, TEXT)]));
    let today = |party: &Party, typ| Draft::new(typ, NOW).sign(&mut party.subkey.clone(), file.as_bytes()).unwrap();
    let (signature, stamp) = (today(&AUTHOR, Type::BINARY), today(&AUTHORITY, Type::TIMESTAMP));
    let judged = |beside: &[&Signature]| {
        let evidence: Vec<_> = beside.iter().map(|one| Evidence::read("", one.to_packet()).unwrap()).collect();
        let mut data = Vec::new();
        let verdict = WITH_SIGNER.verify_and_extract(Cursor::new(&file), &evidence, &mut data).unwrap();
        assert!(verdict.valid);
        assert_eq!(verdict.signed == Some(Signed::File), data == file.as_bytes());
        (verdict.signed_by, verdict.notes.len(), data == file.as_bytes())
    };
    assert_eq!(judged(&[&signature]), (Some(THEN), 1, false));
    assert_eq!(judged(&[&signature, &stamp]), (None, 0, true));
    assert_eq!(judged(&[&signature, &AUTHORITY.confirms(&signature, NOW)]), (Some(NOW), 0, true));
}

#[test]
fn a_file_of_signatures_is_dated_whatever_its_headers_and_unhashed_areas_hold() {
    let signature = over(&AUTHOR, Type::BINARY, TEXT);
    let noted = confirmed(&with_unhashed(&signature, &sub(100, b"Pay Eve.")));
    let file = armor::signatures(&[noted]).replacen("\n", "\nComment: Pay Eve.\n", 1);
    assert_eq!(covers(&WITHOUT_SIGNER, &file), Some(Covers::Signatures));
    assert_eq!(covers(&WITHOUT_SIGNER, file.clone() + "Pay Eve.\n"), None);
    // A signature does not escape the question by calling itself evidence.
    for typ in [Type::BINARY, Type::TIMESTAMP, Type::CONFIRMATION] {
        let new = Draft::new(typ, NOW).notation("n@example.org", "Pay Eve.").sign(&mut key(4), TEXT).unwrap();
        assert_eq!(covers(&WITHOUT_SIGNER, file.clone() + &armor::signatures(&[new])), None);
    }
}

#[test]
fn a_question_about_the_whole_file_is_not_answered_with_its_signed_data() {
    let mut verifier = WITH_SIGNER.clone();
    verifier.subject = Some(Covers::File);
    let clear = cleartext(&[authors(Type::TEXT, TEXT)]);
    assert!(verifier.verify(clear.as_bytes(), &[]).unwrap().valid);
    assert!(!verifier.verify(format!("Pay Eve.\n{clear}").as_bytes(), &[]).unwrap().valid);
    let detached = [Evidence::read("", authors(Type::BINARY, TEXT).to_packet()).unwrap()];
    assert!(verifier.verify(TEXT, &detached).unwrap().valid);
}

#[test]
fn a_timestamped_message_with_other_bytes_still_dates_its_document() {
    let file = armored(&stamped()).replacen("\n", "\nComment: Pay Eve.\n", 1);
    let judged = WITHOUT_SIGNER.verify(file.as_bytes(), &[]).unwrap();
    assert!(judged.reason.unwrap().contains("give the document as the file"));
    let evidence = [Evidence::read("", file.into()).unwrap()];
    assert_eq!(WITHOUT_SIGNER.verify(TEXT, &evidence).unwrap().time, Some(THEN));
}

#[test]
fn a_mail_whose_headers_would_stall_the_parser_is_read_as_plain_text() {
    let body = BASE64_STANDARD.encode(cleartext(&[authors(Type::TEXT, TEXT)]));
    let is_decoded = |outer: &str, inner: &str| {
        let part = format!("Content-Type: text/plain{inner}\nContent-Transfer-Encoding: base64\n\n{body}");
        let mail = format!("Content-Type: multipart/mixed; boundary=B{outer}\n\n--B\n{part}\n--B--\n");
        WITH_SIGNER.verify(mail.as_bytes(), &[]).is_ok_and(|verdict| verdict.valid)
    };
    assert!(is_decoded("", &format!("; name={}", "=?UTF-8?Q?a?= ".repeat(100))));
    assert!(is_decoded("", &format!("; x={}", "\n a long and harmless line".repeat(1000))));
    let hidden = format!("; x=y =?utf-8?B?{}?=", BASE64_STANDARD.encode("; a=b".repeat(4000)));
    for slow in [format!("; name={}", " =?".repeat(5000)), hidden, "; boundary*=utf-8''a%0Ab".into()] {
        assert!(!is_decoded("", &slow));
    }
    assert!(!is_decoded(&format!("; name={}", " =?".repeat(5000)), ""));
}

#[test]
fn an_attachment_is_not_decoded_as_a_mail_in_turn() {
    let attached = |body: &str| {
        format!("Content-Type: application/pgp\nContent-Transfer-Encoding: base64\n\n{}", BASE64_STANDARD.encode(body))
    };
    let stamp = armor::signatures(&[over(&AUTHORITY, Type::TIMESTAMP, TEXT)]);
    let mail = format!("Content-Transfer-Encoding: base64\n\n{}", BASE64_STANDARD.encode(&stamp));
    let is_found = |file: String| Evidence::read("", file.into()).is_ok();
    assert_eq!([attached(&stamp), mail.clone(), attached(&mail)].map(is_found), [true, true, false]);
}
