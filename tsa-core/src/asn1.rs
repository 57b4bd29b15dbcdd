//! Walking through DER (X.690) without changing it.
//!
//! A signature is over bytes as they were sent. The `der` crate's own structures sort sets, and
//! refuse fractions of a second and large arcs, so it reads only lengths and single values here.

use crate::failure::{Failure, Stage, require};
use der::{Decode, Reader};
use num_bigint_dig::BigUint;

pub const BOOLEAN: u8 = 0x01;
pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
pub const NULL: u8 = 0x05;
pub const OID: u8 = 0x06;
pub const ENUMERATED: u8 = 0x0a;
pub const UTF8_STRING: u8 = 0x0c;
pub const UTC_TIME: u8 = 0x17;
pub const GENERALIZED_TIME: u8 = 0x18;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;

const INDEFINITE_LENGTH: u8 = 0x80;
const LONG_TAG: u8 = 0x1f;
/// A UUID as an arc takes 19 octets.
const LONGEST_OID: usize = 128;

/// The tag `[number]` of a field that holds other fields.
pub const fn constructed(number: u8) -> u8 {
    0xa0 | number
}

/// The tag `[number]` of a field that holds a plain value.
pub const fn primitive(number: u8) -> u8 {
    0x80 | number
}

/// One tag, length and value.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub tag: u8,
    /// With its tag and length.
    pub whole: &'a [u8],
    pub value: &'a [u8],
    /// What to call it in an error.
    name: &'static str,
}

/// The fields that are left in a structure.
pub struct Fields<'a> {
    rest: &'a [u8],
    name: &'static str,
}

fn malformed(name: &str, fault: &str) -> Failure {
    Stage::Formal.fail("malformed", format!("{name} {fault}"))
}

impl<'a> Fields<'a> {
    pub fn new(bytes: &'a [u8], name: &'static str) -> Self {
        Self { rest: bytes, name }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// The next field, whatever its tag.
    pub fn any(&mut self, name: &'static str) -> Result<Field<'a>, Failure> {
        let Some((&tag, after_tag)) = self.rest.split_first() else {
            return Err(malformed(name, "is missing"));
        };
        if after_tag.first() == Some(&INDEFINITE_LENGTH) {
            return Err(Stage::Formal.unsupported(format!("BER's indefinite length, which {name} has,")));
        }
        let not_der = |_| malformed(name, "is cut short, or is not DER");
        require!(tag & LONG_TAG != LONG_TAG, Formal, "malformed", "{name} has an unknown tag");
        let mut reader = der::SliceReader::new(after_tag).map_err(not_der)?;
        let length = der::Length::decode(&mut reader).map_err(not_der)?;
        let value = reader.read_slice(length).map_err(not_der)?;
        let (whole, rest) = self.rest.split_at(1 + usize::try_from(reader.position()).map_err(not_der)?);
        self.rest = rest;
        Ok(Field { tag, whole, value, name })
    }

    pub fn take(&mut self, tag: u8, name: &'static str) -> Result<Field<'a>, Failure> {
        self.optional(tag, name)?.ok_or_else(|| malformed(name, "is missing"))
    }

    pub fn optional(&mut self, tag: u8, name: &'static str) -> Result<Option<Field<'a>>, Failure> {
        if self.rest.first() != Some(&tag) {
            return Ok(None);
        }
        self.any(name).map(Some)
    }

    /// The next field, which must be the last.
    pub fn last(mut self, tag: u8, name: &'static str) -> Result<Field<'a>, Failure> {
        let field = self.take(tag, name)?;
        self.end()?;
        Ok(field)
    }

    /// All that are left, which must have this tag.
    pub fn all(mut self, tag: u8, name: &'static str) -> Result<Vec<Field<'a>>, Failure> {
        let mut all = Vec::new();
        while !self.is_empty() {
            all.push(self.take(tag, name)?);
        }
        Ok(all)
    }

    pub fn end(self) -> Result<(), Failure> {
        require!(self.is_empty(), Formal, "malformed", "{} ends in {} bytes too many", self.name, self.rest.len());
        Ok(())
    }
}

impl<'a> Field<'a> {
    pub fn fields(self) -> Fields<'a> {
        Fields::new(self.value, self.name)
    }

    /// The one field in it.
    pub fn inner(self, tag: u8) -> Result<Field<'a>, Failure> {
        self.fields().last(tag, self.name)
    }

    pub fn malformed(self) -> Failure {
        malformed(self.name, "is malformed")
    }

    /// The octets of a number that is not negative, without zeros before them.
    pub fn unsigned(self) -> Result<&'a [u8], Failure> {
        if self.value.first().is_none_or(|&first| first >= 0x80) {
            return Err(self.malformed());
        }
        Ok(without_leading_zeros(self.value))
    }

    pub fn number(self) -> Result<u64, Failure> {
        to_u64(self.unsigned()?).ok_or_else(|| malformed(self.name, "is too large"))
    }

    /// As in BER, anything but zero is true.
    pub fn boolean(self) -> Result<bool, Failure> {
        match self.value {
            [octet] => Ok(*octet != 0),
            _ => Err(self.malformed()),
        }
    }

    /// The value of a bit string that has whole octets.
    pub fn octets(self) -> Result<&'a [u8], Failure> {
        self.value.strip_prefix(&[0]).ok_or_else(|| self.malformed())
    }

    /// The numbers of the bits that are set among a bit string's first 64.
    pub fn bits(self) -> Result<Vec<u8>, Failure> {
        let string = der::asn1::BitStringRef::from_der(self.whole).map_err(|_| self.malformed())?;
        Ok((0..64).zip(string.bits()).filter(|(_, is_set)| *is_set).map(|(number, _)| number).collect())
    }

    /// An object identifier, with dots.
    pub fn oid(self) -> Result<String, Failure> {
        if self.value.len() > LONGEST_OID || self.value.last().is_none_or(|&last| last >= 0x80) {
            return Err(self.malformed());
        }
        let mut arcs = Vec::new();
        for septets in self.value.split_inclusive(|&octet| octet < 0x80) {
            if septets.starts_with(&[0x80]) {
                return Err(self.malformed());
            }
            let mut arc = septets.iter().fold(BigUint::default(), |arc, septet| (arc << 7) + (septet & 0x7f));
            // X.690, section 8.19.4: the first number holds two arcs.
            if arcs.is_empty() {
                let first = (&arc / 40u8).min(BigUint::from(2u8));
                arc -= &first * 40u8;
                arcs.push(first.to_string());
            }
            arcs.push(arc.to_string());
        }
        Ok(arcs.join("."))
    }

    /// The second in which a time lies; 0 for one before 1970. RFC 5280, section 4.1.2.5, and for
    /// the fraction RFC 3161, section 2.4.2.
    pub fn time(self) -> Result<u64, Failure> {
        let text = str::from_utf8(self.value).ok().and_then(|text| text.strip_suffix('Z'));
        let text = text.ok_or_else(|| self.malformed())?;
        let (digits, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let century = match (self.tag, digits.len()) {
            (GENERALIZED_TIME, 14) => "",
            (UTC_TIME, 12) if digits < "50" => "20",
            (UTC_TIME, 12) => "19",
            _ => return Err(self.malformed()),
        };
        if fraction.is_empty() || !digits.bytes().chain(fraction.bytes()).all(|digit| digit.is_ascii_digit()) {
            return Err(self.malformed());
        }
        let civil = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", format!("{century}{digits}"));
        let since_1970 = civil.map_err(|_| self.malformed())?.duration_since(jiff::civil::date(1970, 1, 1).into());
        Ok(u64::try_from(since_1970.as_secs()).unwrap_or(0))
    }
}

pub fn without_leading_zeros(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&octet| octet == 0).count()..]
}

pub fn to_u64(unsigned: &[u8]) -> Option<u64> {
    unsigned.iter().try_fold(0u64, |number, &octet| number.checked_mul(256)?.checked_add(octet.into()))
}
