//! An authority: its data folder, keys, clock and users, and the HTTP server with its page.
//!
//! Each module uses only those in the rows below its own.
//!
//! | Modules | Job |
//! |---|---|
//! | [`http`] | routes, limits and the page |
//! | [`witness`] | cosigning for other logs |
//! | [`authority`] | the running authority: signing, sealing and devices' threads |
//! | [`keys`], [`site`] | the certificate and its secrets; the authority at rest |
//! | [`hold`], [`whereabouts`] | what keeps a restored store, or a copied folder, from signing |
//! | [`access`], [`cosigning`] | users; this log's witnesses |
//! | [`folder`], [`clock`], [`listing`] | the data folder, the guarded time, and entries as JSON |
//! | [`settings`], `machine`, `metrics`, [`random`] | |
//! | [`rfc3161`] | that protocol's requests and replies |

pub mod access;
pub mod authority;
pub mod clock;
pub mod cosigning;
pub mod folder;
pub mod hold;
pub mod http;
pub mod keys;
pub mod listing;
mod machine;
mod metrics;
pub mod random;
pub mod rfc3161;
pub mod settings;
pub mod site;
pub mod whereabouts;
pub mod witness;
