//! The rules of the signature documents. `docs/conformance.md` maps each rule to a test here,
//! and most tests both accept what keeps a rule and reject what breaks it.

mod bindings;
mod coverage;
mod keys;
mod kit;
mod messages;
mod properties;
mod signatures;
mod time;
