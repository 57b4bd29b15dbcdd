//! Whether all of a DEFLATE stream (RFC 1951) serves its data.
//!
//! A decoder passes over empty blocks and codes that nothing uses, and either can hold any bytes.
//! This walk only counts symbols. The data comes from the real decoder, which has accepted the stream.

/// A flush leaves an empty block, and the end of the stream may be another.
const MOST_EMPTY_BLOCKS_IN_A_ROW: usize = 2;
/// Encoders give a table at least two codes, whether they are used or not.
const FEWEST_CODES: usize = 2;
const END_OF_BLOCK: usize = 256;

pub fn has_no_idle_bytes(stream: &[u8]) -> bool {
    walk(&mut Bits { stream, position: 0 }).is_some()
}

/// Each step gives none if it finds idle bytes.
fn walk(bits: &mut Bits<'_>) -> Option<()> {
    let mut empty_in_a_row = 0;
    loop {
        let is_last = bits.take(1)? == 1;
        let symbols = match bits.take(2)? {
            0 => stored_block(bits)?,
            1 => fixed_block(bits)?,
            2 => dynamic_block(bits)?,
            _ => return None,
        };
        empty_in_a_row = if symbols == 0 { empty_in_a_row + 1 } else { 0 };
        if empty_in_a_row > MOST_EMPTY_BLOCKS_IN_A_ROW {
            return None;
        }
        if is_last {
            return Some(());
        }
    }
}

/// Section 3.2.4.
fn stored_block(bits: &mut Bits<'_>) -> Option<usize> {
    let filler = bits.take(bits.position.next_multiple_of(8) - bits.position)?;
    let length = bits.take(16)?;
    bits.position += 16 + length * 8;
    (filler == 0).then_some(length)
}

/// Section 3.2.6.
fn fixed_block(bits: &mut Bits<'_>) -> Option<usize> {
    let lengths = [&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat();
    data(bits, &mut Table::new(&lengths), &mut Table::new(&[5; 32]))
}

/// Section 3.2.7.
fn dynamic_block(bits: &mut Bits<'_>) -> Option<usize> {
    const ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
    let (literal_count, distance_count) = (bits.take(5)? + 257, bits.take(5)? + 1);
    let mut header_lengths = [0; 19];
    for &symbol in ORDER.iter().take(bits.take(4)? + 4) {
        header_lengths[symbol] = bits.take(3)?;
    }
    let mut header = Table::new(&header_lengths);
    let mut lengths = Vec::new();
    while lengths.len() < literal_count + distance_count {
        let (length, times) = match header.read(bits)? {
            16 => (*lengths.last()?, 3 + bits.take(2)?),
            17 => (0, 3 + bits.take(3)?),
            18 => (0, 11 + bits.take(7)?),
            length => (length, 1),
        };
        lengths.extend(std::iter::repeat_n(length, times));
    }
    let (literals, distances) = lengths.split_at(literal_count);
    let (mut literals, mut distances) = (Table::new(literals), Table::new(distances));
    let symbols = data(bits, &mut literals, &mut distances)?;
    (symbols > 0 && [header, literals, distances].iter().all(Table::is_all_used)).then_some(symbols)
}

/// Section 3.2.5. Gives the number of literals and matches.
fn data(bits: &mut Bits<'_>, literals: &mut Table, distances: &mut Table) -> Option<usize> {
    let mut symbols = 0;
    loop {
        let symbol = literals.read(bits)?;
        if symbol == END_OF_BLOCK {
            return Some(symbols);
        }
        if symbol > END_OF_BLOCK {
            bits.take(if (265..285).contains(&symbol) { (symbol - 261) / 4 } else { 0 })?;
            let distance = distances.read(bits)?;
            bits.take((distance / 2).saturating_sub(1))?;
        }
        symbols += 1;
    }
}

/// A Huffman code (section 3.2.2), and which of its codes were read.
struct Table {
    /// How many codes have each length.
    counts: [usize; 16],
    /// The symbols in the order of their codes.
    symbols: Vec<usize>,
    used: Vec<bool>,
}

impl Table {
    fn new(lengths: &[usize]) -> Self {
        let counts = std::array::from_fn(|length| lengths.iter().filter(|&&other| other == length).count());
        let mut symbols: Vec<_> = (0..lengths.len()).filter(|&symbol| lengths[symbol] > 0).collect();
        symbols.sort_by_key(|&symbol| lengths[symbol]);
        Self { counts, used: vec![false; symbols.len()], symbols }
    }

    fn read(&mut self, bits: &mut Bits<'_>) -> Option<usize> {
        // The place of the bits so far among the codes of their length, and the shorter codes.
        let (mut place, mut shorter) = (0, 0);
        for &count in &self.counts[1..] {
            place = place * 2 + bits.take(1)?;
            if place < count {
                self.used[shorter + place] = true;
                return Some(self.symbols[shorter + place]);
            }
            (place, shorter) = (place - count, shorter + count);
        }
        None
    }

    fn is_all_used(&self) -> bool {
        self.used.len() <= FEWEST_CODES || self.used.iter().all(|&used| used)
    }
}

struct Bits<'a> {
    stream: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    /// A number of `count` bits, the lowest first.
    fn take(&mut self, count: usize) -> Option<usize> {
        let mut value = 0;
        for bit in 0..count {
            value |= usize::from(self.stream.get(self.position / 8)? >> (self.position % 8) & 1) << bit;
            self.position += 1;
        }
        Some(value)
    }
}
