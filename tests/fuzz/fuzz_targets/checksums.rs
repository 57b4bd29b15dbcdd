//! Checksum files.
#![no_main]

#[path = "../../../notary/client/src/archive/checksums/mod.rs"]
mod checksums;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for line in checksums::parse(data).unwrap_or_default() {
        assert!(!line.name.is_empty());
        assert_eq!(line.digest.to_string().parse(), Ok(line.digest));
    }
});
