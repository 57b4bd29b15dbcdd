//! `verify` and `inspect` on tokens, with CAs and CRLs that openssl makes.

mod certificates;
mod corpus;
mod evidence;
mod own;
mod pki;
mod revocation;
mod signatures;
