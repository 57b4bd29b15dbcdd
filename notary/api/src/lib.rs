//! What a client and a server say to each other: requests, replies, limits and problem codes.
//!
//! The JSON is a promise, and these Rust types are not: they may change in any release. A doc
//! comment on a type or a field is also its description in `/openapi.json`.

pub mod address;
pub mod certificates;
pub mod entries;
pub mod evidence;
pub mod info;
pub mod limits;
pub mod problem;
pub mod roots;
pub mod session;
pub mod time;
