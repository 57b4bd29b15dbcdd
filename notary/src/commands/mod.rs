//! One file or folder for each command.

pub mod access;
pub mod card;
pub mod clock;
pub mod confirm;
pub mod doctor;
pub mod init;
pub mod inspect;
pub mod key;
pub mod log;
pub mod login;
pub mod logout;
pub mod merge;
pub mod serve;
pub mod stamp;
pub mod trust;
pub mod verify;
pub mod witness;
