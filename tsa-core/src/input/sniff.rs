//! Telling from its first octets what a file is, and in which encoding.

use super::framing::Boundary;
use super::{Error, mime, token};
use crate::packet;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::memmem;
use std::borrow::Cow;
use std::io::{BufRead, BufReader, Cursor, Read};

pub enum Kind {
    Packets,
    Git,
    /// A text that begins with a header.
    Mail,
    /// Anything in which armor may be found. `what` names it if none is.
    Text {
        newline: u8,
        what: &'static str,
    },
}

pub const PLAIN_TEXT: &str = "text with no signature in it";
const HEAD: usize = 1024;
pub const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

const OTHER_FORMATS: &[(&[u8], &str)] = &[
    (b"%PDF-", "a PDF document"),
    (b"\x89PNG", "a PNG image"),
    (b"\xff\xd8\xff", "a JPEG image"),
    (b"GIF8", "a GIF image"),
    (b"PK\x03\x04", "a ZIP archive or an office document"),
    (b"\xd0\xcf\x11\xe0", "an office document"),
    (b"\x1f\x8b", "a gzip file"),
    (b"\xfd7zXZ", "an xz file"),
    (b"\x28\xb5\x2f\xfd", "a zstd file"),
    (b"\x7fELF", "a program"),
    (b"{\\rtf", "an RTF document"),
    (b"\xff\xfe\0\0", "text in UTF-32 (save it as UTF-8)"),
    (b"\0\0\xfe\xff", "text in UTF-32 (save it as UTF-8)"),
];

const OTHER_TEXTS: &[(&[u8], &str)] = &[
    (b"c2sp.org/tlog-proof", "a receipt"),
    (b"-----BEGIN SSH SIGNATURE", "an SSH signature"),
    (b"-----BEGIN SIGNED MESSAGE", "an X.509 signature"),
    (b"-----BEGIN CERTIFICATE", "an X.509 certificate"),
    (b"untrusted comment:", "a signify or minisign file"),
];

/// Classifies `source`, and gives all of it back: text as UTF-8 without a byte-order mark.
pub fn open<'a>(source: impl Read + 'a) -> Result<(Kind, Box<dyn BufRead + 'a>), Error> {
    let (head, source) = peek(source)?;
    if let Some((_, what)) = OTHER_FORMATS.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(Error::NotSignature(what));
    }
    if is_packets(&head) {
        return Ok((Kind::Packets, rejoin(head, source)));
    }
    if let Some(encoding) = utf16(&head) {
        let utf8 = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(rejoin(head, source));
        let (head, source) = peek(utf8)?;
        return Ok(text(head, source));
    }
    Ok(text(head, source))
}

/// Text as an editor saved it: UTF-8 or UTF-16, with or without a byte-order mark. Other octets
/// become U+FFFD.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    utf16(bytes).unwrap_or(encoding_rs::UTF_8).decode(bytes).0
}

/// Whether a file that begins with `head` is plainly OpenPGP.
pub fn looks_like_openpgp(head: &[u8]) -> bool {
    is_packets(head)
        || is_git(head)
        || [head, decode_text(head).as_bytes()].iter().any(|text| Boundary::begin(text).is_some())
}

fn peek<R: Read>(mut source: R) -> Result<(Vec<u8>, R), Error> {
    let mut head = Vec::with_capacity(HEAD);
    source.by_ref().take(HEAD as u64).read_to_end(&mut head)?;
    Ok((head, source))
}

fn rejoin<'a>(head: Vec<u8>, rest: impl Read + 'a) -> Box<dyn BufRead + 'a> {
    if head.len() < HEAD - UTF8_BOM.len() {
        Box::new(Cursor::new(head))
    } else {
        Box::new(Cursor::new(head).chain(BufReader::with_capacity(1 << 16, rest)))
    }
}

fn text<'a>(mut head: Vec<u8>, rest: impl Read + 'a) -> (Kind, Box<dyn BufRead + 'a>) {
    if head.starts_with(UTF8_BOM) {
        head.drain(..UTF8_BOM.len());
    }
    let what = match OTHER_TEXTS.iter().find(|(mark, _)| head.starts_with(mark)) {
        Some((_, what)) => what,
        None if head.is_empty() => "empty",
        None if token::is_token(&head) => "an RFC 3161 token or another CMS structure",
        None if has_controls(&head) => "binary data of an unknown kind",
        None => PLAIN_TEXT,
    };
    let only_cr = !head.contains(&b'\n') && memmem::find(&head, b"-----\r").is_some_and(|at| at + 6 < head.len());
    let kind = if is_git(&head) {
        Kind::Git
    } else if what == PLAIN_TEXT && !only_cr && mime::may_be_mail(&head) {
        Kind::Mail
    } else {
        Kind::Text { newline: if only_cr { b'\r' } else { b'\n' }, what }
    };
    (kind, rejoin(head, rest))
}

/// Text in many encodings begins with an octet that could be a packet's. But a packet has a
/// small number among its first octets (a length, a version, an algorithm), and text has none.
pub fn is_packets(head: &[u8]) -> bool {
    let known = head.first().and_then(|&first| packet::tag(first)).is_some_and(|tag| matches!(tag, 1..=14 | 17..=21));
    known && has_controls(&head[..head.len().min(24)])
}

fn has_controls(octets: &[u8]) -> bool {
    octets.iter().any(|&octet| octet < 0x20 && !matches!(octet, b'\t' | b'\n' | b'\r' | 0x0c | 0x1b))
}

fn is_git(head: &[u8]) -> bool {
    let hash = head.strip_prefix(b"tree ").or(head.strip_prefix(b"object ")).unwrap_or_default();
    let digits = hash.iter().take_while(|digit| digit.is_ascii_hexdigit()).count();
    matches!(digits, 40 | 64) && matches!(hash[digits..], [b'\n', ..] | [b'\r', b'\n', ..])
}

fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..128, 0, 1..128, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..128, 0, 1..128, ..] => Some(UTF_16BE),
        _ => None,
    }
}
