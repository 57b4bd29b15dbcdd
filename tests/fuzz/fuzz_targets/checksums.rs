//! Checksum files.
#![no_main]

#[path = "../../../notary/src/commands/stamp/checksums.rs"]
mod checksums;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for (_, name) in checksums::parse(data).unwrap_or_default() {
        assert!(!name.is_empty());
    }
});
