//! Reading a TimeStampReq (RFC 3161, section 2.4.1).

use super::encode::{self, INTEGER, NULL, OCTET_STRING};
use super::oid::Oid;
use super::rejection::{Failure, Rejection};
use super::sigstore;
use base64::prelude::*;
use der::asn1::AnyRef;
use der::{Decode, Reader, SliceReader, Tag, TagNumber, Tagged};
use tsa_core::digest::{Algorithm, Digest};

/// In octets. A stranger chooses them, and they are signed and sent back.
const LONGEST_NONCE: usize = 128;
const EXTENSIONS: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(0) };
/// The DER of 1.3.6.1.4.1.311.3.2.1, with which a request of legacy Authenticode begins.
const AUTHENTICODE: &[u8] = &[0x06, 0x0a, 0x2b, 0x06, 0x01, 0x04, 0x01, 0x82, 0x37, 0x03, 0x02, 0x01];

pub(super) const GOOD_HASHES: &str = "use SHA-256, SHA-384 or SHA-512";

/// A request that can be granted, if its policy is one of ours.
#[derive(Clone, Debug)]
pub struct Request {
    pub digest: Digest,
    /// The DER of the MessageImprint, as it came.
    pub imprint: Vec<u8>,
    pub policy: Option<Oid>,
    /// The DER of the INTEGER, as it came.
    pub nonce: Option<Vec<u8>>,
    pub wants_certificates: bool,
}

/// The contents of a request's fields, which are yet to be judged.
struct Fields<'a> {
    version: &'a [u8],
    imprint: &'a [u8],
    hash: &'a [u8],
    parameters: Option<AnyRef<'a>>,
    hashed: &'a [u8],
    policy: Option<&'a [u8]>,
    nonce: Option<&'a [u8]>,
    cert_req: Option<&'a [u8]>,
    extensions: Option<&'a [u8]>,
}

impl Request {
    /// Reads DER, or Sigstore's JSON. Clients label their bodies in many ways, so the body decides.
    pub fn parse(body: &[u8]) -> Result<Self, Rejection> {
        if body.trim_ascii_start().starts_with(b"{") {
            return sigstore::parse(body);
        }
        match Fields::read(body) {
            Ok(fields) => fields.judge(),
            Err(_) if body.is_empty() => Err(not_der("it is empty")),
            Err(_) if is_legacy_authenticode(body) => Err(Failure::BadRequest.because(
                "this is a request of legacy Authenticode, which is another protocol: ask for RFC 3161, with `signtool /tr URL /td sha256`, `osslsigncode -ts URL` or `jsign --tsmode RFC3161`",
            )),
            Err(error) => Err(not_der(error.kind())),
        }
    }

    /// Fails if the request names a policy that is none of these.
    pub fn check_policy(&self, ours: &Oid, accepted: &[Oid]) -> Result<(), Rejection> {
        match &self.policy {
            Some(asked) if asked != ours && !accepted.contains(asked) => Err(Failure::UnacceptedPolicy.because(format!(
                "the policy {asked} is not offered: ask for none or for {ours}, or have the operator add it to rfc3161_accepted_policies"
            ))),
            _ => Ok(()),
        }
    }
}

impl<'a> Fields<'a> {
    fn read(body: &'a [u8]) -> der::Result<Self> {
        let mut whole = SliceReader::new(body)?;
        let mut request = SliceReader::new(required(&mut whole, Tag::Sequence)?)?;
        let version = required(&mut request, Tag::Integer)?;
        let imprint = required(&mut request, Tag::Sequence)?;
        let mut parts = SliceReader::new(imprint)?;
        let mut algorithm = SliceReader::new(required(&mut parts, Tag::Sequence)?)?;
        let this = Self {
            version,
            imprint,
            hash: required(&mut algorithm, Tag::ObjectIdentifier)?,
            parameters: if algorithm.is_finished() { None } else { Some(algorithm.decode()?) },
            hashed: required(&mut parts, Tag::OctetString)?,
            policy: optional(&mut request, Tag::ObjectIdentifier)?,
            nonce: optional(&mut request, Tag::Integer)?,
            cert_req: optional(&mut request, Tag::Boolean)?,
            extensions: optional(&mut request, EXTENSIONS)?,
        };
        for reader in [algorithm, parts, request, whole] {
            reader.finish()?;
        }
        Ok(this)
    }

    fn judge(self) -> Result<Request, Rejection> {
        if self.version != [1] {
            return Err(Failure::BadRequest.because("the request's version is not 1, the only one that there is"));
        }
        let algorithm = algorithm(self.hash)?;
        if self.parameters.is_some_and(|parameters| !parameters.is_null()) {
            return Err(Failure::BadAlg.because("the hash algorithm has parameters: they must be NULL or absent"));
        }
        let digest = digest(algorithm, self.hashed)?;
        // An empty list asks for nothing.
        if self.extensions.is_some_and(|extensions| !extensions.is_empty()) {
            return Err(no_extensions());
        }
        let policy = self.policy.map(Oid::from_contents).transpose();
        Ok(Request {
            digest,
            imprint: encode::sequence(&[self.imprint]),
            policy: policy.map_err(|_| not_der("its policy is malformed, or longer than 64 octets"))?,
            nonce: self.nonce.map(nonce).transpose()?,
            // DER has only FF, and leaves FALSE out. Apple's codesign writes 01, and others write 00.
            wants_certificates: match self.cert_req {
                None => false,
                Some([octet]) => *octet != 0,
                Some(_) => return Err(not_der("its certReq is not one octet")),
            },
        })
    }
}

/// The contents of the next value, which must have this tag.
fn required<'a>(reader: &mut SliceReader<'a>, tag: Tag) -> der::Result<&'a [u8]> {
    let value = AnyRef::decode(reader)?;
    value.tag().assert_eq(tag)?;
    Ok(value.value())
}

fn optional<'a>(reader: &mut SliceReader<'a>, tag: Tag) -> der::Result<Option<&'a [u8]>> {
    if reader.is_finished() || Tag::peek(reader)? != tag {
        return Ok(None);
    }
    required(reader, tag).map(Some)
}

/// The contents of a hash's identifier (RFC 5754, section 2).
fn identifier(algorithm: Algorithm) -> [u8; 9] {
    let last = match algorithm {
        Algorithm::Sha256 => 1,
        Algorithm::Sha384 => 2,
        _ => 3,
    };
    [0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x04, 0x02, last]
}

/// A hash's AlgorithmIdentifier, with no parameters.
pub fn algorithm_identifier(algorithm: Algorithm) -> Vec<u8> {
    encode::sequence(&[&encode::value(encode::OID, &[&identifier(algorithm)])])
}

/// A MessageImprint, with the NULL parameters that most clients write.
pub(super) fn imprint(digest: &Digest) -> Vec<u8> {
    let algorithm = encode::sequence(&[&encode::value(encode::OID, &[&identifier(digest.algorithm())]), NULL]);
    encode::sequence(&[&algorithm, &encode::value(OCTET_STRING, &[digest.as_bytes()])])
}

fn algorithm(contents: &[u8]) -> Result<Algorithm, Rejection> {
    let known = [Algorithm::Sha256, Algorithm::Sha384, Algorithm::Sha512];
    if let Some(found) = known.into_iter().find(|algorithm| identifier(*algorithm) == contents) {
        return Ok(found);
    }
    let oid = Oid::from_contents(contents).map_err(|_| not_der("its hash algorithm is malformed"))?.to_string();
    Err(Failure::BadAlg.because(match oid.as_str() {
        "1.3.14.3.2.26" => format!("SHA-1 is too weak for a timestamp: {GOOD_HASHES}"),
        "1.2.840.113549.2.5" => format!("MD5 is too weak for a timestamp: {GOOD_HASHES}"),
        _ => format!("the hash algorithm {oid} is not supported: {GOOD_HASHES}"),
    }))
}

pub(super) fn digest(algorithm: Algorithm, hashed: &[u8]) -> Result<Digest, Rejection> {
    Digest::from_hex(algorithm, &hex::encode(hashed)).map_err(|_| {
        let (wanted, found) = (algorithm.size(), hashed.len());
        let text = format!("wrong length: a {algorithm} digest has {wanted} bytes, and the request's has {found}");
        Failure::BadDataFormat.because(text)
    })
}

fn nonce(contents: &[u8]) -> Result<Vec<u8>, Rejection> {
    if contents.is_empty() || encode::is_padded(contents) {
        return Err(not_der("its nonce is empty or padded"));
    }
    if contents.len() > LONGEST_NONCE {
        let text = format!("the nonce has {} bytes, and the limit is {LONGEST_NONCE}", contents.len());
        return Err(Failure::BadRequest.because(text));
    }
    Ok(encode::value(INTEGER, &[contents]))
}

pub(super) fn no_extensions() -> Rejection {
    Failure::UnacceptedExtension.because("the request has an extension, and none is supported: send it without")
}

fn not_der(cause: impl std::fmt::Display) -> Rejection {
    Failure::BadDataFormat.because(format!(
        "the request is not a TimeStampReq in DER ({cause}): `openssl ts -query -data FILE -sha256 -cert` makes one"
    ))
}

/// It is base64, in lines or not, of a SEQUENCE that begins with its identifier.
pub fn is_legacy_authenticode(body: &[u8]) -> bool {
    let start: Vec<u8> = body.iter().copied().filter(|octet| !octet.is_ascii_whitespace()).take(24).collect();
    let Ok(start) = BASE64_STANDARD.decode(start) else { return false };
    start.starts_with(&[encode::SEQUENCE]) && start.windows(AUTHENTICODE.len()).any(|part| part == AUTHENTICODE)
}
