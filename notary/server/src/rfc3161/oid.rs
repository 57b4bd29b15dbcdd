//! Object identifiers that an operator or a client chooses. The `der` crate's type holds neither
//! a UUID's arc, as in `2.25.…`, nor `2.999`.

use super::encode;
use std::fmt;
use std::str::FromStr;

/// In octets. It keeps a token, and a text that names the identifier, short.
const LONGEST: usize = 64;

#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Oid {
    /// As X.690, section 8.19 has them: the first stands for two arcs.
    subidentifiers: Vec<u128>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "an object identifier is numbers with dots between them, such as 1.3.6.1.4.1.32473.1, of up to 64 octets in DER"
)]
pub struct NotAnOid;

impl Oid {
    /// From the contents of its DER.
    pub fn from_contents(contents: &[u8]) -> Result<Self, NotAnOid> {
        let is_last = |octet: &u8| octet & 0x80 == 0;
        if contents.len() > LONGEST || !contents.last().is_some_and(is_last) {
            return Err(NotAnOid);
        }
        let mut subidentifiers = Vec::with_capacity(contents.len());
        for digits in contents.split_inclusive(is_last) {
            if digits.starts_with(&[0x80]) {
                return Err(NotAnOid);
            }
            let mut number: u128 = 0;
            for digit in digits {
                number = number.checked_mul(0x80).ok_or(NotAnOid)? | u128::from(digit & 0x7f);
            }
            subidentifiers.push(number);
        }
        Ok(Self { subidentifiers })
    }

    pub fn to_der(&self) -> Vec<u8> {
        encode::value(encode::OID, &[&self.contents()])
    }

    fn contents(&self) -> Vec<u8> {
        let mut contents = Vec::with_capacity(LONGEST);
        for number in &self.subidentifiers {
            let digits = (u128::BITS - number.leading_zeros()).div_ceil(7);
            for place in (1..digits).rev() {
                contents.push(0x80 | (number >> (7 * place)) as u8);
            }
            contents.push(*number as u8 & 0x7f);
        }
        contents
    }
}

impl FromStr for Oid {
    type Err = NotAnOid;

    fn from_str(text: &str) -> Result<Self, NotAnOid> {
        let arcs: Vec<u128> = text.split('.').map(str::parse).collect::<Result<_, _>>().map_err(|_| NotAnOid)?;
        let first = match arcs[..] {
            [top @ (0 | 1), second @ 0..40, ..] => top * 40 + second,
            [2, second, ..] => second.checked_add(80).ok_or(NotAnOid)?,
            _ => return Err(NotAnOid),
        };
        let this = Self { subidentifiers: [&[first], &arcs[2..]].concat() };
        if this.contents().len() > LONGEST { Err(NotAnOid) } else { Ok(this) }
    }
}

impl TryFrom<String> for Oid {
    type Error = NotAnOid;

    fn try_from(text: String) -> Result<Self, NotAnOid> {
        text.parse()
    }
}

impl fmt::Display for Oid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.subidentifiers.split_first() else { return Ok(()) };
        let top = (first / 40).min(2);
        write!(f, "{top}.{}", first - top * 40)?;
        for arc in rest {
            write!(f, ".{arc}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The encodings are from `openssl asn1parse -genstr`.
    #[test]
    fn text_and_der_agree_with_openssl() {
        for (text, der) in [
            ("1.2.840.113549.0", "06072a864886f70d00"),
            ("2.999.3", "0603883703"),
            ("2.25.340282366920938463463374607431768211455", "06146983ffffffffffffffffffffffffffffffffff7f"),
        ] {
            let der = hex::decode(der).unwrap();
            assert_eq!(text.parse::<Oid>().unwrap().to_der(), der);
            assert_eq!(Oid::from_contents(&der[2..]).unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_malformed_identifier_is_refused() {
        for text in ["", "1", "1.40", "3.1", "1.2.", "1.2.x", "1.-2", &format!("1.2{}", ".3".repeat(64))] {
            assert!(text.parse::<Oid>().is_err(), "{text}");
        }
        for contents in [&[][..], &[0x2a, 0x81], &[0x2a, 0x80, 0x01], &[[0xff; 19], [0x7f; 19]].concat(), &[1; 65]] {
            assert!(Oid::from_contents(contents).is_err(), "{contents:?}");
        }
    }
}
