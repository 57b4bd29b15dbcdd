//! RFC 3161 tokens: their keys, the server, our client and the clients of others.

mod admission;
mod devices;
mod keys;
mod requests;
