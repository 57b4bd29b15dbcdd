//! RFC 3161 tokens: their keys, the server, our client and the clients of others.

mod admission;
mod client;
mod debian_clients;
mod devices;
mod keys;
pub mod recipes;
mod requests;
mod signer;
mod verifying;
