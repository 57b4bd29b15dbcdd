//! Writing DER from parts that are encoded already, so that what a client sent is echoed as it is.

pub const INTEGER: u8 = 0x02;
pub const BIT_STRING: u8 = 0x03;
pub const OCTET_STRING: u8 = 0x04;
pub const OID: u8 = 0x06;
pub const UTF8_STRING: u8 = 0x0c;
pub const SEQUENCE: u8 = 0x30;
pub const SET: u8 = 0x31;
/// `[0]`, of a primitive type and of a constructed one.
pub const PRIMITIVE_0: u8 = 0x80;
pub const CONSTRUCTED_0: u8 = 0xa0;

pub const NULL: &[u8] = &[0x05, 0x00];

/// The value with this tag, whose contents are the parts in a row.
pub fn value(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    let mut encoded = Vec::with_capacity(length + 6);
    encoded.push(tag);
    if length < 0x80 {
        encoded.push(length as u8);
    } else {
        let octets = &length.to_be_bytes()[length.leading_zeros() as usize / 8..];
        encoded.push(0x80 | octets.len() as u8);
        encoded.extend_from_slice(octets);
    }
    for part in parts {
        encoded.extend_from_slice(part);
    }
    encoded
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    value(SEQUENCE, parts)
}

/// A SET OF under this tag. DER has its members in the order of their encodings.
pub fn set_of(tag: u8, members: &mut [&[u8]]) -> Vec<u8> {
    members.sort();
    value(tag, members)
}

/// An INTEGER under this tag.
pub fn integer(tag: u8, number: i128) -> Vec<u8> {
    let mut octets = &number.to_be_bytes()[..];
    while is_padded(octets) {
        octets = &octets[1..];
    }
    value(tag, &[octets])
}

/// Whether an INTEGER's first octet only repeats its sign, which DER forbids.
pub fn is_padded(octets: &[u8]) -> bool {
    matches!(octets, [0x00, 0x00..=0x7f, ..] | [0xff, 0x80..=0xff, ..])
}

#[cfg(test)]
mod tests {
    use super::*;
    use der::Encode;

    #[test]
    fn integers_and_lengths_are_as_the_der_crate_writes_them() {
        for number in [0, 1, 127, 128, 255, 256, -1, -128, -129, u64::MAX.into(), i128::MAX, i128::MIN] {
            assert_eq!(integer(INTEGER, number), number.to_der().unwrap());
        }
        for length in [0, 127, 128, 255, 256, 65_535, 65_536] {
            let octets = vec![7; length];
            let expected = der::asn1::OctetStringRef::new(&octets).unwrap().to_der().unwrap();
            assert_eq!(value(OCTET_STRING, &[&octets]), expected);
        }
    }
}
