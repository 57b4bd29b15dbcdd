//! Reading text line by line.

use std::io::{self, BufRead, Read};

/// A longer line comes in pieces.
const LONGEST_LINE: u64 = 1 << 20;

/// Lines with their ends, in whatever encoding.
pub struct Lines<'a> {
    source: &'a mut dyn BufRead,
    pub newline: u8,
    returned: Option<Vec<u8>>,
    number: usize,
}

impl<'a> Lines<'a> {
    pub fn new(source: &'a mut dyn BufRead, newline: u8) -> Self {
        Self { source, newline, returned: None, number: 0 }
    }

    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(line) = self.returned.take() {
            return Ok(Some(line));
        }
        let mut line = Vec::with_capacity(80);
        self.source.take(LONGEST_LINE).read_until(self.newline, &mut line)?;
        self.number += 1;
        Ok(Some(line).filter(|line| !line.is_empty()))
    }

    /// Makes the rest of a line the next line, unless it is blank.
    pub fn put_back(&mut self, rest: &[u8]) {
        self.returned = (!rest.trim_ascii().is_empty()).then(|| rest.to_vec());
    }

    pub fn number(&self) -> usize {
        self.number
    }
}
