//! Checksum files, as `sha256sum`, `shasum --tag` and `openssl dgst` write them.

use tsa_core::digest::{self, Algorithm, Digest};
use tsa_core::input::decode_text;

pub struct Line {
    pub digest: Digest,
    pub name: String,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it holds no checksum")]
    Empty,
    #[error("line {0}: {1}")]
    Line(usize, BadLine),
}

#[derive(Debug, thiserror::Error)]
pub enum BadLine {
    #[error("it is neither \"DIGEST  NAME\" nor \"SHA256 (NAME) = DIGEST\"")]
    Form,
    #[error("{0} hex digits are no SHA-256, SHA-384 or SHA-512 digest")]
    Length(usize),
    #[error(transparent)]
    Digest(#[from] digest::Error),
    #[error("the digest has no file name after it")]
    NoName,
    #[error("the file name is in a legacy code page: save the checksum file as UTF-8")]
    CodePage,
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Line>, Error> {
    let text = decode_text(bytes);
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let mut lines = Vec::new();
    let mut in_signature = false;
    for (number, line) in (1..).zip(text.split(line_end)) {
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        // Distributions publish these files as cleartext messages.
        if line.starts_with("-----") {
            in_signature = line == "-----BEGIN PGP SIGNATURE-----";
        } else if !(in_signature || line.is_empty() || line.starts_with('#') || line.starts_with("Hash: ")) {
            lines.push(parse_line(line).map_err(|cause| Error::Line(number, cause))?);
        }
    }
    if lines.is_empty() { Err(Error::Empty) } else { Ok(lines) }
}

/// The algorithm whose digests have this many hex digits.
pub fn algorithm_of(digits: &str) -> Option<Algorithm> {
    Algorithm::ALL.iter().copied().find(|algorithm| algorithm.size() * 2 == digits.len())
}

fn parse_line(text: &str) -> Result<Line, BadLine> {
    // A backslash before the line says that the name has escapes.
    let escaped = text.strip_prefix('\\');
    let text = escaped.unwrap_or(text);
    let (first, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    let is_plain = first.bytes().all(|digit| digit.is_ascii_hexdigit());
    let mut line = if is_plain { parse_plain(first, rest)? } else { parse_tagged(text)? };
    if line.name.is_empty() {
        return Err(BadLine::NoName);
    }
    if line.name.contains('\u{fffd}') {
        return Err(BadLine::CodePage);
    }
    if escaped.is_some() {
        let unescape = |part: &str| part.replace("\\n", "\n").replace("\\r", "\r");
        line.name = line.name.split("\\\\").map(unescape).collect::<Vec<_>>().join("\\");
    }
    Ok(line)
}

/// `DIGEST  NAME`, or `DIGEST *NAME` for a file that was read as binary.
fn parse_plain(digits: &str, rest: &str) -> Result<Line, BadLine> {
    let algorithm = algorithm_of(digits).ok_or(BadLine::Length(digits.len()))?;
    let name = rest.strip_prefix('*').unwrap_or(rest.trim_start());
    Ok(Line { digest: Digest::from_hex(algorithm, digits)?, name: name.into() })
}

/// `SHA256 (NAME) = DIGEST`.
fn parse_tagged(text: &str) -> Result<Line, BadLine> {
    let (algorithm, rest) = text.split_once('(').ok_or(BadLine::Form)?;
    let (name, digits) = rest.rsplit_once('=').ok_or(BadLine::Form)?;
    let name = name.trim_end().strip_suffix(')').ok_or(BadLine::Form)?;
    Ok(Line { digest: Digest::from_hex(algorithm.trim().parse()?, digits.trim())?, name: name.into() })
}
