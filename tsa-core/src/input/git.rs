//! Signed git tags and commits, as `git cat-file` prints them.

use super::ledger::{Other, Span};
use super::lines::{Lines, Numbering};
use super::{Error, Form, Walk};
use std::io::{BufRead, Read, Write};

const LARGEST_OBJECT: usize = 4 << 20;

impl Walk<'_> {
    pub(super) fn git(&mut self, source: &mut dyn BufRead, out: &mut dyn Write) -> Result<(), Error> {
        let mut object = Vec::new();
        source.take(LARGEST_OBJECT as u64 + 1).read_to_end(&mut object)?;
        if object.len() > LARGEST_OBJECT {
            return Err(Error::TooLarge("a git object", LARGEST_OBJECT));
        }
        self.otherwise = "a git object with no OpenPGP signature";
        let lines: Vec<&[u8]> = object.split_inclusive(|&octet| octet == b'\n').collect();
        let is_commit = object.starts_with(b"tree ");
        let (start, end) = if is_commit { commit_signature(&lines) } else { tag_signature(&lines) };

        let (before, own, after) = (lines[..start].concat(), lines[start..end].concat(), lines[end..].concat());

        // The object can quote other signatures, as a merge commit does its tag's.
        self.quoted(&before, 1, out)?;
        let place = Span { first: start + 1, last: end };
        let is_signed = self.own_signature(Form::Git, [&before[..], &after].concat(), place, |walk| {
            walk.text(Lines::new(&mut &own[..], b'\n', Numbering::From(place.first)), out)
        })?;
        if !is_signed {
            self.input.ledger.add(Other::Text, Some(Span { first: 1, last: lines.len() }));
        }
        self.quoted(&after, end + 1, out)
    }
}

/// The lines of the `gpgsig` header.
fn commit_signature(lines: &[&[u8]]) -> (usize, usize) {
    let mut headers = lines.iter().take_while(|line| **line != b"\n");
    match headers.position(|line| line.starts_with(b"gpgsig ") || line.starts_with(b"gpgsig-sha256 ")) {
        Some(start) => (start, start + 1 + headers.take_while(|line| line.starts_with(b" ")).count()),
        None => (lines.len(), lines.len()),
    }
}

/// The lines from the last armor on.
fn tag_signature(lines: &[&[u8]]) -> (usize, usize) {
    (
        lines.iter().rposition(|line| line.starts_with(b"-----BEGIN PGP SIGNATURE-----")).unwrap_or(lines.len()),
        lines.len(),
    )
}
