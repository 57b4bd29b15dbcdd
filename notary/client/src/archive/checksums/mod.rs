//! Checksum lists, as `sha256sum`, `shasum`, `cksum`, `openssl dgst`, `certutil` and PowerShell write them.

mod powershell;

use base64::prelude::*;
use tsa_core::digest::{self, Algorithm, Digest};
use tsa_core::input::decode_text;

/// An octet that is not UTF-8 goes through the parser as the private character this far above it.
const RAW: u32 = 0x10_ff00;
const MARK: char = '\u{feff}';

pub struct Line {
    /// From 1.
    pub number: usize,
    pub digest: Digest,
    /// In the list's own encoding, unless that is UTF-16. It is empty for a bare digest.
    pub name: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it holds no checksum")]
    Empty,
    #[error("line {0}: {1}")]
    Line(usize, BadLine),
    #[error("it is not the {0} of Get-FileHash: {1}")]
    Export(&'static str, String),
}

#[derive(Debug, thiserror::Error)]
pub enum BadLine {
    #[error("it is neither \"DIGEST  NAME\" nor \"SHA256 (NAME) = DIGEST\", nor from certutil or Get-FileHash")]
    Form,
    #[error("{0} hex digits are no SHA-256, SHA-384 or SHA-512 digest")]
    Length(usize),
    #[error(transparent)]
    Digest(#[from] digest::Error),
    #[error("no digest follows it")]
    NoDigest,
    #[error("PowerShell has cut it to fit its window: pipe Get-FileHash into Export-Csv or Format-List")]
    CutOff,
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Line>, Error> {
    let text = decode(bytes);
    let lines = match powershell::parse(&text) {
        Some(lines) => lines?,
        None => parse_lines(&text)?,
    };
    if lines.is_empty() { Err(Error::Empty) } else { Ok(lines) }
}

impl Line {
    fn new(number: usize, digest: Digest, name: &str) -> Self {
        let mut octets = Vec::with_capacity(name.len());
        for c in name.chars() {
            match u32::from(c).checked_sub(RAW).and_then(|octet| u8::try_from(octet).ok()) {
                Some(octet) => octets.push(octet),
                None => octets.extend(c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        Self { number, digest, name: octets }
    }
}

fn decode(bytes: &[u8]) -> String {
    let text = decode_text(bytes);
    let is_utf_16 = || text.trim_start_matches(MARK) != String::from_utf8_lossy(bytes).trim_start_matches(MARK);
    if !text.contains(char::REPLACEMENT_CHARACTER) || is_utf_16() {
        return text.into();
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(|&octet| char::from_u32(RAW + u32::from(octet))));
    }
    text
}

/// Each line that is not blank or a comment, with its number. A name can end in a space, so that stays.
fn numbered(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_zero_ended = text.ends_with('\0');
    let end = if is_zero_ended {
        '\0'
    } else if text.contains('\n') {
        '\n'
    } else {
        '\r'
    };
    let lines = text.split(end).map(|line| line.trim_start_matches(is_margin).trim_end_matches(['\r', MARK]));
    (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

fn is_margin(c: char) -> bool {
    c.is_whitespace() || c == MARK
}

fn parse_lines(text: &str) -> Result<Vec<Line>, Error> {
    let mut parsed = Vec::new();
    let mut in_signature = false;
    let mut lines = numbered(text);
    while let Some((number, line)) = lines.next() {
        // Distributions publish these files as cleartext messages.
        if line.starts_with("-----") {
            in_signature = line.trim_end() == "-----BEGIN PGP SIGNATURE-----";
            continue;
        }
        if in_signature || line.starts_with("Hash: ") || is_certutils_success(line) {
            continue;
        }
        let outcome = match certutils_heading(line) {
            Some(heading) => parse_certutil(number, &heading, lines.next().map(|(_, line)| line)),
            None => parse_line(number, line),
        };
        parsed.push(outcome.map_err(|cause| Error::Line(number, cause))?);
    }
    Ok(parsed)
}

fn parse_line(number: usize, text: &str) -> Result<Line, BadLine> {
    // A backslash before the line says that the name has escapes.
    let escaped = text.strip_prefix('\\');
    let text = escaped.unwrap_or(text);
    let (first, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    let (digest, name) = match parse_digest(first, None) {
        // `DIGEST  NAME`, or `DIGEST *NAME` for a file that was read as binary.
        Ok(digest) => (digest, rest.strip_prefix(['*', ' ']).unwrap_or(rest)),
        Err(cause) if is_hex(first) => return Err(cause),
        Err(_) => parse_tagged(text)?,
    };
    if escaped.is_none() {
        return Ok(Line::new(number, digest, name));
    }
    let unescape = |part: &str| part.replace("\\n", "\n").replace("\\r", "\r");
    Ok(Line::new(number, digest, &name.split("\\\\").map(unescape).collect::<Vec<_>>().join("\\")))
}

/// `SHA256 (NAME) = DIGEST`.
fn parse_tagged(text: &str) -> Result<(Digest, &str), BadLine> {
    let (algorithm, rest) = text.split_once('(').ok_or(BadLine::Form)?;
    let (name, rest) = rest.rsplit_once(')').ok_or(BadLine::Form)?;
    let digits = rest.trim().strip_prefix('=').ok_or(BadLine::Form)?;
    Ok((parse_digest(digits.trim(), Some(algorithm.trim().parse()?))?, name))
}

/// In hex or base64, and perhaps after `sha256:` or `sha256-`.
fn parse_digest(word: &str, algorithm: Option<Algorithm>) -> Result<Digest, BadLine> {
    if let Some((label, rest)) = word.split_once([':', '-'])
        && algorithm.is_none()
    {
        return parse_digest(rest, Some(label.parse()?));
    }
    let digits = if is_hex(word) {
        word.to_string()
    } else {
        let octets = BASE64_STANDARD_NO_PAD.decode(word.trim_end_matches('=')).map_err(|_| digest::Error::NotHex)?;
        hex::encode(octets)
    };
    let by_length = Algorithm::ALL.iter().copied().find(|algorithm| algorithm.size() * 2 == digits.len());
    if by_length.is_none() && !is_hex(word) {
        return Err(digest::Error::NotHex.into());
    }
    Ok(Digest::from_hex(algorithm.or(by_length).ok_or(BadLine::Length(digits.len()))?, &digits)?)
}

fn is_hex(word: &str) -> bool {
    word.bytes().all(|digit| digit.is_ascii_hexdigit())
}

struct Heading<'a> {
    algorithm: &'a str,
    name: &'a str,
}

/// `SHA256 hash of NAME:`, in the languages that are known here.
fn certutils_heading(line: &str) -> Option<Heading<'_>> {
    const WORDS: [&str; 8] =
        [" hash of file ", " hash of ", "-Hash der Datei ", "-Hash von ", " hash de ", " du fichier ", " de ", " di "];
    let line = line.trim_end().strip_suffix(':')?;
    let line = ["Hachage ", "Hash "].iter().find_map(|word| line.strip_prefix(word)).unwrap_or(line);
    let (algorithm, rest) = line.split_at(line.find([' ', '-'])?);
    let name = WORDS.iter().find_map(|words| rest.strip_prefix(words))?;
    (algorithm.starts_with("SHA") || algorithm.starts_with("MD")).then_some(Heading { algorithm, name })
}

/// Its report of a failure has a status in hex, and stays an error.
fn is_certutils_success(line: &str) -> bool {
    line.starts_with("CertUtil") && line.contains("-hashfile") && !line.contains("0x")
}

/// Older versions put a space after each octet.
fn parse_certutil(number: usize, heading: &Heading<'_>, digits: Option<&str>) -> Result<Line, BadLine> {
    let digits: String = digits.ok_or(BadLine::NoDigest)?.split_whitespace().collect();
    Ok(Line::new(number, Digest::from_hex(heading.algorithm.parse()?, &digits)?, heading.name))
}
