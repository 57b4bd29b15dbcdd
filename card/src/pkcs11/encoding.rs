//! The ways in which tokens write curves and points.

use crate::{Algorithm, Material};
use sequoia_openpgp::crypto::mpi::MPI;
use sequoia_openpgp::types::Curve;

/// A value of `CKA_EC_PARAMS`: an object identifier or a name, in DER.
pub struct CurveName {
    pub algorithm: Algorithm,
    pub der: &'static [u8],
    pub text: &'static str,
}

/// For each curve, in the order in which they are tried.
pub const CURVE_NAMES: &[CurveName] = &[
    CurveName { algorithm: Algorithm::Ed25519, der: b"\x06\x03\x2b\x65\x70", text: "1.3.101.112" },
    CurveName { algorithm: Algorithm::Ed25519, der: b"\x13\x0cedwards25519", text: "edwards25519" },
    CurveName {
        algorithm: Algorithm::Ed25519,
        der: b"\x06\x09\x2b\x06\x01\x04\x01\xda\x47\x0f\x01",
        text: "1.3.6.1.4.1.11591.15.1",
    },
    CurveName {
        algorithm: Algorithm::P256,
        der: b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07",
        text: "1.2.840.10045.3.1.7",
    },
    CurveName { algorithm: Algorithm::P256, der: b"\x13\x0aprime256v1", text: "prime256v1" },
    CurveName { algorithm: Algorithm::P384, der: b"\x06\x05\x2b\x81\x04\x00\x22", text: "1.3.132.0.34" },
    CurveName { algorithm: Algorithm::P384, der: b"\x13\x09secp384r1", text: "secp384r1" },
];

const BIT_STRING: u8 = 0x03;
const OCTET_STRING: u8 = 0x04;
/// The first octet of a point with both coordinates (SEC 1, section 2.3.3).
const UNCOMPRESSED: u8 = 0x04;

/// The key that `CKA_EC_PARAMS` and `CKA_EC_POINT` describe.
pub fn material(curve: &[u8], point: &[u8]) -> Option<Material> {
    let ecdsa = |curve, coordinates: usize| {
        if point.len() == coordinates {
            return Some(Material::Ecdsa(curve, MPI::new(&[&[UNCOMPRESSED], point].concat())));
        }
        let point = unwrap(point, 1 + coordinates)?;
        (point[0] == UNCOMPRESSED).then(|| Material::Ecdsa(curve, MPI::new(point)))
    };
    match CURVE_NAMES.iter().find(|name| name.der == curve)?.algorithm {
        Algorithm::Ed25519 => Some(Material::Ed25519(unwrap(point, 32)?.try_into().ok()?)),
        Algorithm::P256 => ecdsa(Curve::NistP256, 64),
        Algorithm::P384 => ecdsa(Curve::NistP384, 96),
        Algorithm::Rsa(_) => None,
    }
}

/// A point of `length` octets. It is told by that length, since a bare one can look like DER.
fn unwrap(value: &[u8], length: usize) -> Option<&[u8]> {
    let (header, point) = value.split_at_checked(value.len().checked_sub(length)?)?;
    match *header {
        [] => Some(point),
        [OCTET_STRING, stated] | [OCTET_STRING, 0x81, stated] if usize::from(stated) == length => Some(point),
        // A BIT STRING, by itself or as the end of a SubjectPublicKeyInfo.
        [.., BIT_STRING, stated, 0] if usize::from(stated) == length + 1 => Some(point),
        // OpenPGP's prefix of an Ed25519 point.
        [0x40] | [OCTET_STRING, 33, 0x40] if length == 32 => Some(point),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_read_in_each_wrapping_even_if_it_looks_like_one() {
        let point = [&[UNCOMPRESSED, 63][..], &[7; 63]].concat();
        let right = Some(Material::Ecdsa(Curve::NistP256, MPI::new(&point)));
        for header in [&[][..], &[4, 65], &[4, 0x81, 65], &[3, 66, 0], &[0x30, 89, 0x30, 19, 3, 66, 0]] {
            assert_eq!(material(b"\x13\x0aprime256v1", &[header, &point].concat()), right, "{header:?}");
        }
        assert_eq!(material(b"\x13\x0aprime256v1", &point[1..]), right);
    }

    #[test]
    fn a_point_of_another_size_or_curve_is_not_cut_to_fit() {
        assert_eq!(material(b"\x13\x0cedwards25519", &[&[4, 57][..], &[7; 57]].concat()), None);
        assert_eq!(material(b"\x13\x0aprime256v1", &[&[4, 97][..], &[4; 97]].concat()), None);
        assert_eq!(material(b"\x13\x0aprime256v1", &[&[4, 33, 2][..], &[7; 32]].concat()), None);
        assert_eq!(material(b"\x13\x0aprime256v1", &[]), None);
        assert_eq!(material(b"\x13\x0acurve25519", &[7; 32]), None);
    }
}
