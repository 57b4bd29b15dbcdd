//! Reading text line by line. A line is *other* text unless its reader accounts for it.

use super::ledger::{Ledger, Other, Span};
use std::io::{self, BufRead, Read};

/// A longer line comes in pieces.
const LONGEST_LINE: u64 = 1 << 20;

/// Where in the input a text stands.
#[derive(Clone, Copy)]
pub enum Numbering {
    /// It begins in this line.
    From(usize),
    /// It was decoded from these lines.
    Within(Span),
}

/// Lines with their ends, in whatever encoding.
pub struct Lines<'a> {
    source: &'a mut dyn BufRead,
    pub newline: u8,
    numbering: Numbering,
    returned: Option<Vec<u8>>,
    /// The lines that were begun.
    count: usize,
    in_line: bool,
    starts_line: bool,
    /// What the current line will be entered as.
    standing: Option<Other>,
    ledger: Ledger,
}

impl<'a> Lines<'a> {
    pub fn new(source: &'a mut dyn BufRead, newline: u8, numbering: Numbering) -> Self {
        Self {
            source,
            newline,
            numbering,
            returned: None,
            count: 0,
            in_line: false,
            starts_line: false,
            standing: None,
            ledger: Ledger::default(),
        }
    }

    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        self.settle();
        let line = match self.returned.take() {
            Some(rest) => {
                self.starts_line = false;
                rest
            }
            None => {
                let mut line = Vec::with_capacity(80);
                if self.source.take(LONGEST_LINE).read_until(self.newline, &mut line)? == 0 {
                    return Ok(None);
                }
                self.starts_line = !self.in_line;
                self.in_line = !line.ends_with(&[self.newline]);
                self.count += usize::from(self.starts_line);
                line
            }
        };
        self.standing = Some(Other::Text);
        Ok(Some(line))
    }

    /// Says that the current line is framing, or data that goes to a signature.
    pub fn account_for(&mut self) {
        self.standing = None;
    }

    /// Says more exactly what kind of other bytes the current line holds.
    pub fn enter_as(&mut self, kind: Other) {
        self.standing = Some(kind);
    }

    /// Enters what was found out about earlier lines.
    pub fn enter(&mut self, kind: Other, lines: Span) {
        self.ledger.add(kind, Some(lines));
    }

    /// Makes the rest of a line the next line, unless it is blank.
    pub fn put_back(&mut self, rest: &[u8]) {
        self.returned = (!rest.trim_ascii().is_empty()).then(|| rest.to_vec());
    }

    /// Whether the current line is not the rest of one.
    pub fn starts_line(&self) -> bool {
        self.starts_line
    }

    /// Where the current line is in the input.
    pub fn span(&self) -> Span {
        self.span_of(self.count)
    }

    /// The number of the current line in this text, from 1.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Where in the input the line with this number is.
    pub fn span_of(&self, count: usize) -> Span {
        match self.numbering {
            Numbering::From(first) => Span::line(first + count.saturating_sub(1)),
            Numbering::Within(span) => span,
        }
    }

    pub fn into_ledger(mut self) -> Ledger {
        self.settle();
        self.ledger
    }

    fn settle(&mut self) {
        if let Some(kind) = self.standing.take() {
            self.enter(kind, self.span());
        }
    }
}
