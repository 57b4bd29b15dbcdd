//! Signatures as people bring them.

use crate::*;
use std::io::Write;
use tsa_core::armor;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// The same armor after mail, editors and pasting.
fn mangled(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let lines = |change: &dyn Fn(&str) -> String| text.lines().map(change).collect::<String>().into_bytes();
    let is_checksum = |line: &str| line.len() == 5 && line.starts_with('=');
    let in_armor_line = |line: &str, space: &str| {
        if line.starts_with("-----") || line.contains(": ") { line.replace(' ', space) } else { line.into() }
    };
    let in_latin_1 = |bytes: Vec<u8>| bytes.into_iter().map(|byte| if byte == 0 { 0xa0 } else { byte }).collect();
    vec![
        ("BOM", format!("\u{feff}{text}").into()),
        ("UTF-16LE", utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes)),
        ("UTF-16BE without a BOM", utf16(text, u16::to_be_bytes)),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("indented", lines(&|line| format!("    {line} \t\n"))),
        ("quoted", lines(&|line| format!("{}\n", format!("> > {line}").trim_end()))),
        ("amid Latin-1", [b"\xc8 gi\xe0 firmato:\n", text.as_bytes(), b"Gr\xfc\xdfe\n"].concat()),
        ("after a guillemet", format!("«Voilà»\n{text}").into()),
        ("no blank line", text.replace("\n\n", "\n").into()),
        ("no checksum", lines(&|line| if is_checksum(line) { String::new() } else { format!("{line}\n") })),
        ("wrong checksum", lines(&|line| format!("{}\n", if is_checksum(line) { "=AAAA" } else { line }))),
        ("no last newline", text.trim_end().into()),
        ("no-break spaces", lines(&|line| format!("{}\n", in_armor_line(line, "\u{a0}")))),
        ("no-break spaces in Latin-1", in_latin_1(lines(&|line| format!("{}\n", in_armor_line(line, "\0"))))),
    ]
}

#[test]
fn armor_gives_the_same_result_however_it_was_saved() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("printf -- '- one\\n  two\\n' >doc; gpg -ba -o detached doc; gpg --clearsign -o clear doc; gpg -sa -o inline doc; pgp-notary stamp --upload doc; pgp-notary stamp doc").ok();
    for file in ["detached", "clear", "inline"] {
        for (name, bytes) in mangled(&site.text(file)) {
            site.write("mangled", &bytes);
            site.write("confirmation", server.post("/v1/confirmations", &bytes).text(201));
            let signed = if file == "detached" { "doc -e mangled" } else { "mangled" };
            site.sh(&format!(": {file} {name}; pgp-notary verify {file} -e confirmation --subject signatures; pgp-notary verify {signed} -e confirmation --signer alice.asc")).ok();
        }
    }
    for (name, bytes) in mangled(&site.text("doc.timestamp.asc")) {
        site.write("mangled", bytes);
        site.sh(&format!(": {name}; pgp-notary verify doc -e mangled")).ok();
    }
    for (name, bytes) in mangled(&site.text("d/certificate.asc")) {
        site.write("mangled", bytes);
        site.sh(&format!(": {name}; pgp-notary verify doc --cert mangled")).ok();
    }
    for (name, bytes) in mangled(&site.text("doc.tlog-proof")).into_iter().take(9) {
        site.write("mangled", bytes);
        site.sh(&format!(": {name}; pgp-notary verify doc -e mangled")).ok();
    }
}

#[test]
fn git_tags_and_commits_are_confirmed_and_verified() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    let git = "git -C r -c user.name=A -c user.email=alice@example.org -c user.signingkey=alice@example.org";
    site.sh(&format!("git init -q r; {git} commit -S --allow-empty -m one; {git} tag -s v1 -m v1; {git} cat-file commit HEAD >commit; {git} cat-file tag v1 >tag")).ok();
    for kind in ["commit", "tag"] {
        site.sh(&format!("pgp-notary confirm {kind}; pgp-notary verify {kind} --signer alice.asc"))
            .gives(0, "the signature existed by");
        site.sh(&format!("pgp-notary confirm {kind} --embed -o {kind}2; {git} verify-{kind} $({git} hash-object -t {kind} -w ../{kind}2)")).gives(0, "Good signature");
    }
}

#[test]
fn no_signature_is_dropped_in_silence() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg -b doc; gpg -ba pin; gpg -ba admin-pin; gpg -s doc").ok();
    let glued = site.text("pin.asc").trim_end().to_string() + &site.text("admin-pin.asc");
    assert_eq!(signatures(&server.post("/v1/confirmations", glued).body).len(), 2);

    let unknown = [0xc2, 4, 23, 0, 1, 8];
    site.write("mixed", [&unknown[..], &site.read("doc.sig"), &unknown].concat());
    let reply = server.post("/v1/confirmations", site.read("mixed"));
    assert_eq!((signatures(&reply.body).len(), reply.header("notary-skipped")), (1, "0, 2"));
    site.run("confirm mixed").gives(0, "position 2 has the unknown version 23");
    site.run("verify mixed").gives(0, "unsupported");

    server.post("/v1/confirmations", unknown).refuses(400, "unknown version");
    server
        .post("/v1/confirmations", site.text("pin.asc") + &site.text("admin-pin.asc").replace("-BEGIN", "-BEGlN"))
        .refuses(400, "BEGIN line is missing");
    server
        .post("/v1/confirmations", [site.read("doc.gpg"), site.read("doc.sig")].concat())
        .refuses(400, "more data follows");
    assert_eq!(signatures(&server.post("/v1/confirmations", site.read("doc.sig").repeat(64)).body).len(), 64);
    server.post("/v1/confirmations", site.read("doc.sig").repeat(65)).refuses(413, "64 signatures");
}

pub fn compressed(packets: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(vec![0xa3, 2], flate2::Compression::fast());
    encoder.write_all(packets).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn anything_else_is_named_and_nothing_is_logged() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("gpg -b doc; gpg -ba doc; gpg -s -z0 doc; gpg --export >key; gpg -a --export-secret-keys >secret; gpg --store -o unsigned doc; gpg -ac --batch --passphrase x -o encrypted doc").ok();
    let (signature, message) = (site.read("doc.sig"), site.read("doc.gpg"));
    let cases = [
        (b"%PDF-1.7\n".to_vec(), "a PDF"),
        (Vec::new(), "empty"),
        (site.read("doc"), "text with no signature"),
        (site.read("alice.asc"), "public key"),
        (site.read("key"), "public key"),
        (site.read("secret"), "secret key"),
        (site.read("encrypted"), "encrypted"),
        (site.read("unsigned"), "unsigned"),
        (signature[..50].to_vec(), "cut off"),
        (site.read("doc.asc")[..100].to_vec(), "cut off"),
        (message[..message.len() - signature.len()].to_vec(), "cut off"),
        (armor::encode("SIGNATURE", &[0xc2, 5, 4, 0, 1, 8, 9], true).into(), "malformed"),
        (compressed(&compressed(&message)), "nested compression"),
    ];
    for (bytes, words) in cases {
        server.post("/v1/confirmations", &bytes).refuses(400, words);
        site.write("bad", bytes);
        site.run("confirm bad").gives(2, words);
    }
    assert_eq!(server.size(), 1);
}

#[test]
fn inspect_reads_a_revocation_before_its_key() {
    let site = Site::new("");
    site.sh("(gpg --dearmor <d/revocation.asc; gpg --dearmor <d/certificate.asc) | pgp-notary inspect -")
        .gives(0, "revoked: as compromised");
}

#[test]
fn a_text_signature_by_gnupg_fits_other_line_ends_and_no_other_text() {
    let site = Site::empty();
    site.gpg_key("alice", "sign");
    let verify = |signed: &str, shown: &str| {
        site.write("signed", signed);
        site.write("shown", shown);
        site.sh("gpg --yes -bt signed; pgp-notary verify shown -e signed.sig --signer alice.asc --signature-only")
            .status
    };
    for text in ["a\r\r\nb\n", "a\nb\r", "a\rb\r\r"] {
        assert_eq!(verify(text, text), 0, "{text:?}");
    }
    for (signed, shown) in [("#a\nb", "#a\rb"), ("a\rb", "a\nb"), ("a\rb", "ab"), ("a\n", "a\0\n"), ("a\n", "a\r")] {
        assert_eq!(verify(signed, shown), 1, "{signed:?} {shown:?}");
    }
}

#[test]
fn gnupgs_keybox_is_a_keyring() {
    let site = Site::empty();
    for name in ["bob", "alice", "carol"] {
        site.gpg_key(name, "sign");
    }
    site.sh("gpg -u alice@ -b doc; gpg -u bob@ -b pin").ok();
    site.sh(
        "gpg --batch --yes --delete-secret-and-public-keys $(gpg -k --with-colons bob@ | grep -m1 ^fpr | cut -d: -f10)",
    )
    .ok();
    site.run("verify doc --signature-only --signer gnupg/pubring.kbx").gives(0, "signed by alice@");
    site.run("verify pin --signature-only --signer gnupg/pubring.kbx").gives(1, "none of the trusted");
    site.sh("head -c -30 gnupg/pubring.kbx | pgp-notary verify doc --signature-only --signer -").gives(2, "keybox");
}
