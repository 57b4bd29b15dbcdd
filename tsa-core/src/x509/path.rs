//! Finding the paths from a certificate to the anchors.

use super::Certificate;
use crate::failure::{Failure, Stage};

/// With the leaf and the anchor.
pub(super) const LONGEST_PATH: usize = 8;
/// A few certificates that issue one another have a vast number of paths.
const MOST_SIGNATURES: usize = 64;

/// Certificates of which each is signed by the next.
pub(super) type Path<'a> = Vec<&'a Certificate>;

struct Search<'s, 'a> {
    anchors: &'a [Certificate],
    known: &'s [&'a Certificate],
    signatures: usize,
    found: Vec<Path<'a>>,
    /// Why the first path that led nowhere did so.
    dead_end: Option<Failure>,
}

/// The paths from `leaf` through `known` to one of `anchors`. Only their signatures are checked.
/// There is at least one.
pub(super) fn all<'a>(
    leaf: &'a Certificate,
    known: &[&'a Certificate],
    anchors: &'a [Certificate],
) -> Result<Vec<Path<'a>>, Failure> {
    let mut search = Search { anchors, known, signatures: 0, found: Vec::new(), dead_end: None };
    search.go_on(&[], leaf);
    if search.found.is_empty() {
        return Err(search.dead_end.unwrap_or_else(|| untrusted(leaf)));
    }
    Ok(search.found)
}

impl<'a> Search<'_, 'a> {
    fn go_on(&mut self, below: &[&'a Certificate], top: &'a Certificate) {
        let path = [below, &[top]].concat();
        if self.anchors.contains(top) {
            self.found.push(path);
            return;
        }
        for &issuer in self.known {
            if !top.names_as_issuer(issuer) || path.contains(&issuer) {
                continue;
            }
            if path.len() == LONGEST_PATH || self.signatures == MOST_SIGNATURES {
                self.dead_end.get_or_insert(Stage::Issuer.unsupported("so long or so tangled a chain"));
                return;
            }
            self.signatures += 1;
            match check_signature(top, issuer) {
                Ok(()) => self.go_on(&path, issuer),
                Err(failure) => {
                    self.dead_end.get_or_insert(failure);
                }
            }
        }
        self.dead_end.get_or_insert_with(|| untrusted(top));
    }
}

fn check_signature(certificate: &Certificate, issuer: &Certificate) -> Result<(), Failure> {
    let name = &certificate.subject;
    if certificate.signed.is_by(issuer).map_err(|failure| failure.within(format_args!("the signature on {name}")))? {
        return Ok(());
    }
    let reason = format!("the certificate {name} is not signed by the key of {}, which it names", issuer.subject);
    Err(Stage::Issuer.fail("chain", reason))
}

fn untrusted(top: &Certificate) -> Failure {
    let reason = if top.is_root() {
        format!("the chain ends in the root {}, which is not among the trusted certificates", top.subject)
    } else {
        format!("the chain ends at {}, whose issuer {} is not among the trusted certificates", top.subject, top.issuer)
    };
    Stage::Issuer.fail("unknown-issuer", reason)
}
