//! Reading a policy file.

use pgp_notary_tests::Cosigner;
use tsa_core::log::Policy;

const LOG: &str = "example.com/foo+530d903a+AekyeRrm56hApGFkyQR4ZCbV54Id2LKaANYcrnKv3U2k";

/// Three lines that define the log, `a` and `b`, and then `rest`.
fn policy(rest: &str) -> String {
    let [a, b] = Cosigner::new("w").vkeys();
    format!("log {LOG}\nwitness a {a}\nwitness b {b} https://w.test\n{rest}")
}

#[track_caller]
fn assert_refused(text: impl AsRef<[u8]>, line: usize, words: &str) {
    let error = Policy::parse(text.as_ref()).unwrap_err();
    assert!(error.line == line && error.cause.contains(words), "{error}");
}

#[test]
fn each_fault_is_named_with_its_line() {
    for (rest, line, words) in [
        ("", 3, "no `quorum NAME` line"),
        ("quorum a\nquorum a\n", 5, "one quorum, and line 4"),
        ("quorum c\n", 4, "no earlier line defines"),
        ("quorum g\ngroup g any a\n", 4, "no earlier line defines"),
        ("quorum a b\n", 4, "`quorum NAME`"),
        ("quorum a # the only one\n", 4, "`quorum NAME`"),
        ("group g any g\n", 4, "no earlier line defines"),
        ("group g any none\n", 4, "no earlier line defines"),
        ("group g any\n", 4, "and then members"),
        ("group g 0 a b\n", 4, "from 1 to the number of members"),
        ("group g 3 a b\n", 4, "from 1 to the number of members"),
        ("group g 99999999999999999999999 a b\n", 4, "from 1 to the number of members"),
        ("group g +1 a b\n", 4, "is not `all`, `any` or a number"),
        ("group g 2 a a\n", 4, "a member already, on line 4"),
        ("group g any a\ngroup h any a\n", 5, "a member already, on line 4"),
        ("group a any b\n", 4, "taken by line 2"),
        ("group none any b\n", 4, "kept for `quorum none`"),
        ("Quorum a\n", 4, "begins with \"Quorum\""),
        ("quorum\u{a0}a\n", 4, "begins with"),
        ("# a bell \x07\nquorum a\n", 4, "control character 0x07"),
        ("# a comment\rquorum none\nquorum a\n", 4, "control character 0x0d"),
        ("witness c\n", 4, "`witness NAME VKEY`"),
        ("log\n", 4, "`log VKEY`"),
    ] {
        assert_refused(policy(rest), line, words);
    }
    assert_refused("", 1, "no `quorum NAME` line");
}

#[test]
fn a_key_that_is_damaged_or_unfit_is_refused() {
    let [key, _] = Cosigner::new("w").vkeys();
    let of_small_order = Cosigner::vkey("w", &[&[4, 1], &[0; 31][..]].concat());
    for (key, words) in [
        (key.replace("w+", "v+"), "ID does not fit"),
        (key[..key.len() - 4].into(), "cut off"),
        ("w".into(), "with plus signs between"),
        (of_small_order, "small order"),
        (Cosigner::vkey("w", &[2; 92]), "type 0x02 is unsupported"),
        (LOG.into(), "as a log's is"),
    ] {
        assert_refused(format!("\nwitness a {key}\nquorum a\n"), 2, words);
    }
}

#[test]
fn one_key_cannot_stand_twice_under_any_name_or_type() {
    let [key, _] = Cosigner::new("w").typed_keys();
    let [own, relabelled] = ["w", "v"].map(|name| Cosigner::vkey(name, &key));
    let as_log = Cosigner::vkey("l", &[&[1], &key[1..]].concat());
    for second in [format!("witness b {own}"), format!("witness b {relabelled}"), format!("log {as_log}")] {
        assert_refused(format!("witness a {own}\n{second}\nquorum a\n"), 2, "same public key as line 1");
    }
}

#[test]
fn what_an_editor_does_to_a_policy_changes_nothing() {
    let plain = policy("\n  # both\n\tgroup  g\t2 a b \nquorum g\n");
    let crlf = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    let utf16: Vec<u8> = crlf.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let read = |bytes: &[u8]| format!("{:?}", Policy::parse(bytes).unwrap());
    for saved in [crlf.as_bytes(), &utf16, plain.trim_end().as_bytes()] {
        assert_eq!(read(saved), read(plain.as_bytes()));
    }
}

#[test]
fn names_are_octets() {
    let [a, b] = Cosigner::new("w").vkeys();
    let lines = [b"witness \xfe ", a.as_bytes(), b"\nwitness \xff ", b.as_bytes(), b"\nquorum \xff\n"].concat();
    let policy = Policy::parse(&lines).unwrap();
    assert!(policy.is_met_by(|witness| witness.key.to_string() == b));
    assert!(!policy.is_met_by(|witness| witness.key.to_string() == a));
}
