//! The framing of a text: the closed list of what can stand around signed data and carry no message.

use memchr::memmem;

pub const DASHES: &[u8] = b"-----";
/// The labels of armor that holds signatures. `gpg --enarmor` writes the last.
pub const LABELS: [&[u8]; 4] = [b"SIGNATURE", b"MESSAGE", b"SIGNED MESSAGE", b"ARMORED FILE"];

/// `text` after its first character, if that is white space or a byte-order mark.
fn strip_space(text: &[u8]) -> Option<&[u8]> {
    match text {
        [b' ' | b'\t' | b'\r' | b'\n' | 0x0c, rest @ ..]
        // The no-break space, in Latin-1 and in UTF-8.
        | [0xa0, rest @ ..]
        | [0xc2, 0xa0, rest @ ..]
        // U+2000 to U+200B, U+2028, U+2029 and U+202F; U+3000; U+FEFF.
        | [0xe2, 0x80, 0x80..=0x8b | 0xa8 | 0xa9 | 0xaf, rest @ ..]
        | [0xe3, 0x80, 0x80, rest @ ..]
        | [0xef, 0xbb, 0xbf, rest @ ..] => Some(rest),
        _ => None,
    }
}

pub fn trim_start(mut text: &[u8]) -> &[u8] {
    while let Some(rest) = strip_space(text) {
        text = rest;
    }
    text
}

pub fn is_blank(text: &[u8]) -> bool {
    trim_start(text).is_empty()
}

/// Whether `text` holds nothing but white space and the octets that `allowed` takes.
pub fn holds_only(mut text: &[u8], allowed: impl Fn(u8) -> bool) -> bool {
    while let Some((&first, rest)) = text.split_first() {
        text = match strip_space(text) {
            Some(rest) => rest,
            None if allowed(first) => rest,
            None => return false,
        };
    }
    true
}

/// The quoting of a line, up to its last `>`, and the line after it. Wide gaps between the marks
/// could draw letters, and so could those that a viewer shows as a new line.
pub fn unquote(line: &[u8]) -> (&[u8], &[u8]) {
    const WIDEST_GAP: usize = 4;
    const BREAKS: [&str; 5] = ["\r", "\n", "\x0c", "\u{2028}", "\u{2029}"];
    let (mut marks, mut rest) = (&line[..0], trim_start(line));
    while let Some(after_mark) = rest.strip_prefix(b">") {
        (marks, rest) = (&line[..line.len() - after_mark.len()], trim_start(after_mark));
        let gap = &after_mark[..after_mark.len() - rest.len()];
        let has = |text: &&str| gap.windows(text.len()).any(|window| window == text.as_bytes());
        if gap.len() > WIDEST_GAP || BREAKS.iter().any(has) {
            break;
        }
    }
    (marks, rest)
}

/// Whether it holds only white space and quoting.
pub fn is_margin(text: &[u8]) -> bool {
    unquote(text).1.is_empty()
}

/// Whether a line between armored blocks is empty, or is the bare fence of a Markdown block.
pub fn says_nothing(line: &[u8]) -> bool {
    let (_, rest) = unquote(line);
    is_blank(rest.strip_prefix(b"```").unwrap_or(rest))
}

/// Compares the quoting of lines. Lines that hold only `>` can draw letters, unless all are alike.
#[derive(Default)]
pub struct Quoting {
    first: Option<Vec<u8>>,
    pub differs: bool,
}

impl Quoting {
    pub fn compare(&mut self, marks: &[u8]) {
        self.differs |= *self.first.get_or_insert_with(|| marks.to_vec()) != marks;
    }
}

pub fn is_hash_header(line: &[u8]) -> bool {
    const NAMES: [&[u8]; 9] =
        [b"MD5", b"SHA1", b"RIPEMD160", b"SHA224", b"SHA256", b"SHA384", b"SHA512", b"SHA3-256", b"SHA3-512"];
    let is_name = |text: &[u8]| NAMES.iter().any(|name| trim_start(text).strip_prefix(*name).is_some_and(is_blank));
    line.strip_prefix(b"Hash:").is_some_and(|names| names.split(|&c| c == b',').all(is_name))
}

/// A line that begins or ends armor (RFC 9580, section 6.2.1), whatever became of its spaces.
pub struct Boundary<'a> {
    pub before: &'a [u8],
    /// None if no dashes close it.
    pub label: Option<Vec<u8>>,
    /// What follows the closing dashes.
    pub after: &'a [u8],
}

impl<'a> Boundary<'a> {
    pub fn begin(line: &'a [u8]) -> Option<Self> {
        Self::find(line, b"-----BEGIN")
    }

    pub fn end(line: &'a [u8]) -> Option<Self> {
        Self::find(line, b"-----END")
    }

    fn find(line: &'a [u8], word: &[u8]) -> Option<Self> {
        memmem::find_iter(line, word).find_map(|at| {
            let rest = strip_space(strip_space(&line[at + word.len()..])?.strip_prefix(b"PGP")?)?;
            let close = memmem::find(rest, DASHES);
            Some(Self {
                before: &line[..at],
                label: close.map(|close| with_plain_spaces(&rest[..close])),
                after: close.map_or(&[], |close| &rest[close + DASHES.len()..]),
            })
        })
    }
}

fn with_plain_spaces(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    while let Some((&first, rest)) = text.split_first() {
        let after_space = strip_space(text);
        plain.push(if after_space.is_some() { b' ' } else { first });
        text = after_space.unwrap_or(rest);
    }
    plain
}
