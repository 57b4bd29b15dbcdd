//! Distinguished names (RFC 5280, section 4.1.2.4).

use crate::asn1::Field;
use der::Decode;
use std::fmt::{self, Write};

/// A longer name is not taken apart, since sorting its sets is slow.
const LONGEST: usize = 2048;

/// A name as RFC 4514 writes it, or in hex if it cannot be read.
#[derive(Clone, Debug)]
pub(crate) struct Name(String);

impl Name {
    pub fn read(field: Field<'_>) -> Self {
        let mut text = String::new();
        if field.whole.len() <= LONGEST
            && let Ok(name) = x509_cert::name::Name::from_der(field.whole)
            && write!(text, "{name}").is_ok()
        {
            return Self(text);
        }
        Self(format!("#{}", hex::encode(field.whole)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Part of RFC 5280, section 7.1: neither the case of ASCII matters, nor which type of 8-bit string holds it.
impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0)
    }
}
