//! Checksum files.
#![no_main]

#[path = "../../../notary/client/src/archive/checksums/mod.rs"]
mod checksums;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for line in checksums::parse(data).unwrap_or_default() {
        assert!(line.number <= data.len() && line.name.len() <= 3 * data.len());
        assert_eq!(line.digest.to_string().parse(), Ok(line.digest));
    }
});
