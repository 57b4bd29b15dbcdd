//! Whole folders and checksum lists.
