//! The Cleartext Signature Framework (RFC 9580, section 7).

use super::lines::Lines;
use super::text::{BEGIN_SIGNATURE, Opening};
use super::{Error, Form, Walk};
use std::io::Write;

impl Walk<'_> {
    pub(super) fn cleartext(
        &mut self,
        mut prefix: &[u8],
        lines: &mut Lines<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let mut text = self.keep_content.then(Vec::new);
        let (mut in_headers, mut at_start) = (true, true);
        let last_line = loop {
            let line = lines.next()?.ok_or(Error::CutOff)?;
            if in_headers && line.trim_ascii_start().starts_with(b"Hash:") && !line.starts_with(prefix) {
                // Only the first line was indented.
                prefix = b"";
            }
            let mut piece = &line[..];
            if at_start {
                piece = piece.strip_prefix(prefix).or(piece.strip_prefix(prefix.trim_ascii_end())).unwrap_or(piece);
                if piece.trim_ascii_end() == BEGIN_SIGNATURE {
                    break line;
                }
            }
            out.write_all(&line)?;
            if in_headers {
                in_headers = is_hash_header(piece);
                // Any other header is taken as text, so that it cannot pass for signed.
                if in_headers || piece.trim_ascii().is_empty() {
                    continue;
                }
            }
            if at_start {
                piece = piece.strip_prefix(b"- ").unwrap_or(piece);
            }
            at_start = piece.ends_with(&[lines.newline]);
            text = text.filter(|text| text.len() + piece.len() <= self.limits.cleartext);
            if let Some(text) = &mut text {
                push_line(text, piece, at_start);
            }
        };
        self.block(&Opening::find(&last_line).ok_or(Error::CutOff)?, lines, out)?;
        if let Some(text) = &mut text {
            // The line end before the signature is not signed.
            text.truncate(text.len().saturating_sub(2));
        }
        self.attach(self.input.parts.len() - 1, Form::Cleartext, text);
        Ok(())
    }
}

fn is_hash_header(line: &[u8]) -> bool {
    const NAMES: [&[u8]; 9] =
        [b"MD5", b"SHA1", b"RIPEMD160", b"SHA224", b"SHA256", b"SHA384", b"SHA512", b"SHA3-256", b"SHA3-512"];
    line.strip_prefix(b"Hash:")
        .is_some_and(|names| names.split(|&c| c == b',').all(|name| NAMES.contains(&name.trim_ascii())))
}

/// Cleartext is signed with CRLF and without trailing white space (section 7.2).
fn push_line(text: &mut Vec<u8>, piece: &[u8], ends_line: bool) {
    text.extend_from_slice(piece);
    if ends_line {
        text.pop();
        while text.pop_if(|last| matches!(last, b' ' | b'\t' | b'\r')).is_some() {}
        text.extend_from_slice(b"\r\n");
    }
}
