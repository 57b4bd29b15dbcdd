//! The layout of a mail: where its headers, its encoded texts and its PGP/MIME parts are.

use base64::prelude::*;
use mailparse::body::Body;
use mailparse::{MailHeader, MailHeaderMap, ParsedMail};
use std::borrow::Cow;
use std::ops::Range;

/// The parser's memory grows with these, beyond the mail's own size.
const MOST_LINES: usize = 1 << 20;
const MOST_PARTS: usize = 10_000;
/// A header that the parser decodes costs its size for each encoded word and each parameter.
const MOST_HEADER_WORK: usize = 1 << 25;

/// A stretch of a mail that is not simply text.
pub enum Piece {
    /// Headers, or a boundary.
    Structure,
    /// Plain text in a transfer encoding.
    Encoded(Encoding),
    /// The first part of a `multipart/signed` (RFC 3156, section 5), with its headers.
    Signed,
    /// The body of the second part, and where the first is.
    Signature(Encoding, Range<usize>),
}

/// RFC 2045, section 6.
#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    None,
    Base64,
    QuotedPrintable,
}

/// Whether `head` begins as a mail does: with a header, or with the first line of a mailbox.
pub fn may_be_mail(head: &[u8]) -> bool {
    let name = head.iter().take_while(|&&octet| octet.is_ascii_alphanumeric() || octet == b'-').count();
    head.starts_with(b"From ") || name > 0 && head.get(name) == Some(&b':')
}

/// Whether a mail with these headers has parts or a transfer encoding.
pub fn has_layout(headers: &[u8]) -> bool {
    has_tame_headers(headers) && mailparse::parse_headers(headers).is_ok_and(|(headers, _)| names_layout(&headers))
}

fn names_layout(headers: &[MailHeader<'_>]) -> bool {
    let value = |name| headers.get_first_value(name).unwrap_or_default().to_ascii_lowercase();
    value("Content-Type").starts_with("multipart/")
        || matches!(value("Content-Transfer-Encoding").as_str(), "base64" | "quoted-printable")
}

/// The pieces of a mail, in order. `counts` says whether signed content with this signature is
/// to be taken as such.
pub fn layout(mail: &[u8], counts: &dyn Fn(&[u8], &[u8]) -> bool) -> Vec<(Range<usize>, Piece)> {
    let mut layout = Layout { mail, counts, pieces: Vec::new() };
    if let Some(parsed) = parse(mail) {
        layout.entity(&parsed);
    }
    layout.pieces
}

/// The decoded body of each part of a mail, attachments too; none for anything else.
pub fn bodies(mail: &[u8]) -> Vec<Cow<'_, [u8]>> {
    let Some(parsed) = parse(mail).filter(|parsed| names_layout(&parsed.headers)) else { return Vec::new() };
    let leaves = parsed.parts().filter(|part| part.subparts.is_empty());
    leaves.filter_map(|part| Encoding::of(part).decode(&mail[body(mail, part)])).collect()
}

/// The decoded bodies that [`layout`] leaves encoded, since they are not the mail's text.
pub fn attachments(mail: &[u8]) -> Vec<Cow<'_, [u8]>> {
    let Some(parsed) = parse(mail).filter(|parsed| names_layout(&parsed.headers)) else { return Vec::new() };
    let leaves = parsed.parts().filter(|part| part.subparts.is_empty() && part.ctype.mimetype != "text/plain");
    let encoded = leaves.filter(|part| Encoding::of(part) != Encoding::None);
    encoded.filter_map(|part| Encoding::of(part).decode(&mail[body(mail, part)])).collect()
}

fn parse(mail: &[u8]) -> Option<ParsedMail<'_>> {
    let is_within_limits = memchr::memchr_iter(b'\n', mail).count() <= MOST_LINES
        && memchr::memmem::find_iter(mail, b"\n--").count() <= MOST_PARTS;
    if !may_be_mail(mail) || !is_within_limits || !has_tame_headers(mail) {
        return None;
    }
    mailparse::parse_mail(mail).ok()
}

/// Whether the parser is quick with each line that it could take for a `Content-Type` or a
/// `Content-Transfer-Encoding`, the only headers that it decodes.
fn has_tame_headers(mail: &[u8]) -> bool {
    const NAME: &[u8] = b"content-t";
    let mut work: usize = 0;
    let mut can_afford = |header: &[u8]| {
        let items = memchr::memchr2_iter(b'?', b';', header).count();
        work = work.saturating_add(header.len().saturating_mul(items));
        work <= MOST_HEADER_WORK
    };
    for start in [0].into_iter().chain(memchr::memchr_iter(b'\n', mail).map(|end| end + 1)) {
        let rest = &mail[start..];
        if !rest.get(..NAME.len()).is_some_and(|name| name.eq_ignore_ascii_case(NAME)) {
            continue;
        }
        let Ok((header, size)) = mailparse::parse_header(rest) else { continue };
        if !can_afford(&rest[..size]) {
            return false;
        }
        // An encoded word can hold any number of parameters.
        let value = header.get_value();
        if !can_afford(value.as_bytes()) {
            return false;
        }
        // The search for a boundary of many lines starts anew in each line of the body.
        let content_type = mailparse::parse_content_type(&value);
        if content_type.params.get("boundary").is_some_and(|boundary| boundary.contains('\n')) {
            return false;
        }
    }
    true
}

struct Layout<'a> {
    mail: &'a [u8],
    counts: &'a dyn Fn(&[u8], &[u8]) -> bool,
    pieces: Vec<(Range<usize>, Piece)>,
}

impl Layout<'_> {
    fn entity(&mut self, entity: &ParsedMail<'_>) {
        let body = self.headers(entity);
        let encoding = Encoding::of(entity);
        if entity.subparts.is_empty() && entity.ctype.mimetype == "text/plain" && encoding != Encoding::None {
            return self.pieces.push((body, Piece::Encoded(encoding)));
        }
        let Some(boundary) = entity.ctype.params.get("boundary") else { return };
        let (signed, mut read) = (self.signed_content(entity), body.start);
        for (index, part) in entity.subparts.iter().enumerate() {
            self.boundaries(read..extent(self.mail, part).start, boundary);
            match (index, &signed) {
                (0, Some(content)) => self.pieces.push((content.clone(), Piece::Signed)),
                (1, Some(content)) => {
                    let body = self.headers(part);
                    self.pieces.push((body, Piece::Signature(Encoding::of(part), content.clone())));
                }
                _ => self.entity(part),
            }
            read = extent(self.mail, part).end;
        }
        self.boundaries(read..body.end, boundary);
    }

    /// Gives the body that follows them.
    fn headers(&mut self, entity: &ParsedMail<'_>) -> Range<usize> {
        let body = body(self.mail, entity);
        self.pieces.push((extent(self.mail, entity).start..body.start, Piece::Structure));
        body
    }

    fn boundaries(&mut self, between_parts: Range<usize>, boundary: &str) {
        let mut start = between_parts.start;
        for line in self.mail[between_parts].split_inclusive(|&octet| octet == b'\n') {
            let rest = line.strip_prefix(b"--").and_then(|line| line.strip_prefix(boundary.as_bytes()));
            if rest.is_some_and(|rest| matches!(rest.trim_ascii_end(), b"" | b"--")) {
                self.pieces.push((start..start + line.len(), Piece::Structure));
            }
            start += line.len();
        }
    }

    fn signed_content(&self, entity: &ParsedMail<'_>) -> Option<Range<usize>> {
        let [content, signature, ..] = &entity.subparts[..] else { return None };
        if entity.ctype.mimetype != "multipart/signed" || signature.ctype.mimetype != "application/pgp-signature" {
            return None;
        }
        let signature = Encoding::of(signature).decode(&self.mail[body(self.mail, signature)])?;
        (self.counts)(content.raw_bytes, &signature).then(|| extent(self.mail, content))
    }
}

/// Where an entity that was parsed from `mail` lies in it.
fn extent(mail: &[u8], entity: &ParsedMail<'_>) -> Range<usize> {
    let start = entity.raw_bytes.as_ptr().addr() - mail.as_ptr().addr();
    start..start + entity.raw_bytes.len()
}

fn body(mail: &[u8], entity: &ParsedMail<'_>) -> Range<usize> {
    let whole = extent(mail, entity);
    whole.start + entity.get_headers().get_raw_bytes().len()..whole.end
}

impl Encoding {
    fn of(entity: &ParsedMail<'_>) -> Self {
        match entity.get_body_encoded() {
            Body::Base64(_) => Self::Base64,
            Body::QuotedPrintable(_) => Self::QuotedPrintable,
            _ => Self::None,
        }
    }

    /// Nothing that a mail program would show is lost; none if it is not in this encoding.
    pub fn decode(self, body: &[u8]) -> Option<Cow<'_, [u8]>> {
        let decoded = match self {
            Self::None => return Some(body.into()),
            Self::Base64 => {
                let characters: Vec<_> = body.iter().copied().filter(|octet| !octet.is_ascii_whitespace()).collect();
                BASE64_STANDARD.decode(characters).ok()?
            }
            Self::QuotedPrintable => {
                // The decoder drops the octets that should have been escaped.
                let mut escaped = Vec::with_capacity(body.len());
                for &octet in body {
                    match octet {
                        b'\t' | b'\r' | b'\n' | b' '..=b'~' => escaped.push(octet),
                        _ => escaped.extend(format!("={octet:02X}").bytes()),
                    }
                }
                quoted_printable::decode(escaped, quoted_printable::ParseMode::Robust).ok()?
            }
        };
        Some(decoded.into())
    }

    pub fn encode(self, data: Vec<u8>) -> Vec<u8> {
        const OCTETS_A_LINE: usize = 57;
        match self {
            Self::None => data,
            Self::Base64 => {
                let lines = data.chunks(OCTETS_A_LINE).map(|octets| BASE64_STANDARD.encode(octets) + "\r\n");
                lines.collect::<String>().into()
            }
            Self::QuotedPrintable => quoted_printable::encode(data),
        }
    }
}
