//! The account of an input's *other* bytes: those that are neither signed data nor framing.

/// What such bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Other {
    Text,
    Mail,
    ArmorHeader,
    ArmorText,
    Checksum,
    AfterPadding,
    Margin,
    Dash,
    LiteralHeader,
    OnePass,
    Packet,
    Compression,
    LargeCompression,
    UnknownSignature,
    Signature,
    Unhashed,
    /// An embedded confirmation that looks like an authority's, and does not verify.
    Confirmation,
}

impl Other {
    fn describe(self) -> &'static str {
        match self {
            Self::Text => "text outside its OpenPGP data",
            Self::Mail => "mail headers and boundaries",
            Self::ArmorHeader => "an armor header",
            Self::ArmorText => "text within the armor",
            Self::Checksum => "a wrong armor checksum",
            Self::AfterPadding => "characters after the end of the armor's base64",
            Self::Margin => "the marks before each line of the signed text",
            Self::Dash => "a dash before a signed line that needs none",
            Self::LiteralHeader => "the file name, date or format that is stored with the data",
            Self::OnePass => "a one-pass packet that does not match its signature",
            Self::Packet => "padding, or a packet of an unknown kind",
            Self::Compression => "compressed bytes that yield no data",
            Self::LargeCompression => "compressed bytes that are too many to account for",
            Self::UnknownSignature => "a signature of an unknown version",
            Self::Signature => "a signature that neither verifies nor is confirmed",
            Self::Unhashed => "the unhashed area of a signature",
            Self::Confirmation => "an embedded confirmation that no trusted authority made",
        }
    }
}

/// Lines of a text, counted from 1.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub first: usize,
    pub last: usize,
}

impl Span {
    pub fn line(number: usize) -> Self {
        Self { first: number, last: number }
    }

    /// The lines of both, and those between them.
    pub fn joined(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }
}

/// Further spans of one kind widen the last.
const MOST_SPANS: usize = 12;

/// Each kind of other bytes, with where they are. A binary file has no lines.
#[derive(Clone, Debug, Default)]
pub struct Ledger(Vec<(Other, Vec<Span>)>);

impl Ledger {
    pub fn add(&mut self, kind: Other, lines: Option<Span>) {
        let at = self.0.iter().position(|(known, _)| *known == kind).unwrap_or_else(|| {
            self.0.push((kind, Vec::new()));
            self.0.len() - 1
        });
        let (spans, Some(lines)) = (&mut self.0[at].1, lines) else { return };
        let is_full = spans.len() == MOST_SPANS;
        match spans.last_mut() {
            Some(last) if is_full || (last.first..=last.last + 1).contains(&lines.first) => *last = last.joined(lines),
            _ => spans.push(lines),
        }
    }

    pub fn append(&mut self, other: &Self) {
        for (kind, spans) in &other.0 {
            self.add(*kind, None);
            for span in spans {
                self.add(*kind, Some(*span));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, kind: Other) -> bool {
        self.0.iter().any(|(known, _)| *known == kind)
    }

    pub fn has_only(&self, kinds: &[Other]) -> bool {
        self.0.iter().all(|(kind, _)| kinds.contains(kind))
    }

    /// For each kind, what it is and where, such as "an armor header, in lines 2-3".
    pub fn describe(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(kind, spans)| match spans[..] {
            [] => kind.describe().to_string(),
            [Span { first, last }] if first == last => format!("{}, in line {first}", kind.describe()),
            _ => {
                let spans: Vec<_> = spans.iter().map(Span::to_string).collect();
                format!("{}, in lines {}", kind.describe(), spans.join(", "))
            }
        })
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.first == self.last { write!(f, "{}", self.first) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}
