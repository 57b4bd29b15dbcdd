//! Signed git tags and commits, as `git cat-file` prints them.

use super::lines::Lines;
use super::text::BEGIN_SIGNATURE;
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

        // The object can quote other signatures, as a merge commit does its tag's.
        let mut scan =
            |walk: &mut Self, lines: &[&[u8]]| walk.text(&mut Lines::new(&mut &lines.concat()[..], b'\n'), out);
        scan(self, &lines[..start])?;
        let own = self.input.parts.len();
        self.input.other_text = false;
        scan(self, &lines[start..end])?;
        let after_tag = !is_commit && self.input.other_text;
        self.attach(own, Form::Git, Some([lines[..start].concat(), lines[end..].concat()].concat()));
        scan(self, &lines[end..])?;
        self.input.other_text = after_tag;
        Ok(())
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
    (lines.iter().rposition(|line| line.starts_with(BEGIN_SIGNATURE)).unwrap_or(lines.len()), lines.len())
}
