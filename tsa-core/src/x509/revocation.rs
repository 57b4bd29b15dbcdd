//! What the CRLs say of a chain (RFC 3161, section 4).
//!
//! Every CRL counts, however old: a newer one may have dropped an expired certificate.

use super::path::LONGEST_PATH;
use super::{Certificate, Crl, Reason, Revoked, rules};
use crate::failure::{Failure, Stage, require};
use crate::time::rfc3339;

/// The question whether anything in a chain was revoked for a token of the second `at`.
pub(super) struct Revocations<'a> {
    pub crls: &'a [Crl],
    pub anchors: &'a [Certificate],
    /// Those that the user gave, trusted or not.
    pub given: &'a [&'a Certificate],
    /// Those, and then the token's.
    pub known: &'a [&'a Certificate],
    pub at: u64,
    pub now: u64,
}

impl<'a> Revocations<'a> {
    /// Gives notes on what the CRLs leave open.
    pub fn check(&self, path: &[&'a Certificate]) -> Result<Vec<String>, Failure> {
        let whole = self.beyond_anchor(path);
        // No signature covers a token's certificates, so anybody can have put in those that lead to no
        // given one. They can show a revocation, but cannot show that there is none.
        let vouched = whole.iter().rposition(|certificate| self.given.contains(certificate)).map_or(0, |top| top + 1);
        let chain = &whole[..vouched];
        for position in 0..whole.len() {
            self.check_one(&whole, position)?;
            self.check_key(whole[position])?;
        }

        let mut notes = Vec::new();
        let mut unchecked = Vec::new();
        for (position, certificate) in chain.iter().enumerate() {
            if position > 0 && certificate.is_root() {
                continue;
            }
            match self.check_one(chain, position)? {
                Some(crl) => notes.extend(self.staleness(crl)),
                None => unchecked.push(certificate.subject.to_string()),
            }
        }
        if !unchecked.is_empty() {
            notes.push(format!("no CRL was checked for {}, so a revocation would go unseen", unchecked.join(" or ")));
        }
        for crl in self.crls.iter().filter(|crl| chain.iter().all(|certificate| certificate.issuer != crl.issuer)) {
            // With several authorities, each has its CRL, and that is worth no note.
            if !unchecked.is_empty() || !self.given.iter().any(|other| crl.is_issued_by(other)) {
                notes.push(format!("the CRL of {} is about no certificate of the token's chain", crl.issuer));
            }
        }
        Ok(notes)
    }

    /// An anchor that is no root can be revoked too, as can its own issuers.
    fn beyond_anchor(&self, path: &[&'a Certificate]) -> Vec<&'a Certificate> {
        let mut chain = path.to_vec();
        while let Some(top) = chain.last()
            && !top.is_root()
            && chain.len() < LONGEST_PATH
            && let Some(issuer) = self.known.iter().find(|known| !chain.contains(known) && top.is_issued_by(known))
        {
            chain.push(issuer);
        }
        chain
    }

    /// Applies the CRLs to one certificate of a chain. Gives the newest that is complete.
    fn check_one(&self, chain: &[&Certificate], position: usize) -> Result<Option<&'a Crl>, Failure> {
        let certificate = chain[position];
        let issuer = if certificate.is_root() { Some(certificate) } else { chain.get(position + 1).copied() };
        self.check_other_names(certificate, issuer)?;
        let mut newest: Option<&Crl> = None;
        for crl in self.crls.iter().filter(|crl| crl.issuer == certificate.issuer) {
            let signer = self.signer_of(crl, issuer)?;
            for entry in crl.entries_for(certificate) {
                self.apply(entry, certificate)?;
            }
            let is_complete = Some(signer) == issuer && !crl.is_partial;
            if is_complete && newest.is_none_or(|newest| newest.this_update() < crl.this_update()) {
                newest = Some(crl);
            }
        }
        Ok(newest)
    }

    /// A CRL of another name that lists the serial number may be indirect, or spell the name otherwise.
    fn check_other_names(&self, certificate: &Certificate, issuer: Option<&Certificate>) -> Result<(), Failure> {
        for crl in self.crls.iter().filter(|crl| crl.issuer != certificate.issuer) {
            let entries: Vec<_> = crl.entries_for(certificate).collect();
            if entries.is_empty() {
                continue;
            }
            if crl.is_indirect {
                return Err(Stage::Issuer.unsupported(format!("an indirect CRL, as that of {} is,", crl.issuer)));
            }
            if issuer.is_some_and(|issuer| crl.signed.is_by(issuer) == Ok(true)) {
                rules::usable_crl(crl, self.now)?;
                for entry in entries {
                    self.apply(entry, certificate)?;
                }
            }
        }
        Ok(())
    }

    /// The issuer, or an anchor of its name: a CA can have had several keys. A CRL that cannot be
    /// used might be the one that revokes, so it is a failure.
    fn signer_of<'c>(&'c self, crl: &Crl, issuer: Option<&'c Certificate>) -> Result<&'c Certificate, Failure> {
        let name = &crl.issuer;
        rules::usable_crl(crl, self.now)?;
        let Some(signer) = issuer.into_iter().chain(self.anchors).find(|signer| crl.is_issued_by(signer)) else {
            let fault = match issuer {
                Some(_) => "is not signed by that CA's key: it is damaged, forged or another CA's",
                None => "cannot be checked without that CA's certificate",
            };
            return Err(Stage::Issuer.fail("crl", format!("the CRL of {name} {fault}")));
        };
        require!(rules::may_sign_crls(signer), Issuer, "crl", "{name} signed a CRL, but its key usage lacks cRLSign");
        Ok(signer)
    }

    fn apply(&self, entry: &Revoked, certificate: &Certificate) -> Result<(), Failure> {
        let name = &certificate.subject;
        let reason = entry.reason.map_or("no reason given".into(), |reason| reason.to_string());
        require!(
            !voids_all(entry),
            Issuer,
            "key-compromised",
            "the certificate {name} was revoked at {} ({reason}), which voids every token under it, whatever its date",
            rfc3339(entry.time)
        );
        let since = entry.invalid_since.map_or(entry.time, |since| since.min(entry.time));
        require!(
            self.at < since,
            Issuer,
            "key-retired",
            "the certificate {name} is revoked since {} ({reason}), so it was not valid at {}",
            rfc3339(since),
            rfc3339(self.at)
        );
        Ok(())
    }

    /// A compromise is the key's. Its thief must not get by with another certificate for it.
    fn check_key(&self, certificate: &Certificate) -> Result<(), Failure> {
        for twin in self.known.iter().filter(|known| known.key_info() == certificate.key_info()) {
            for crl in self.crls.iter().filter(|crl| crl.issuer == twin.issuer) {
                let entry = crl.entries_for(twin).find(|entry| voids_all(entry));
                if let Some(entry) = entry
                    && self.known.iter().any(|issuer| crl.is_issued_by(issuer) && twin.is_issued_by(issuer))
                {
                    return self.apply(entry, twin);
                }
            }
        }
        Ok(())
    }

    fn staleness(&self, crl: &Crl) -> Option<String> {
        let due = crl.next_update().filter(|&due| due < self.now)?;
        Some(format!("the CRL of {} expired at {}, so a later revocation would go unseen", crl.issuer, rfc3339(due)))
    }
}

fn voids_all(entry: &Revoked) -> bool {
    !entry.reason.is_some_and(Reason::spares_earlier_tokens)
}
