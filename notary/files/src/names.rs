//! A file's name as another system wrote it down.

use encoding_rs::{
    BIG5, EUC_JP, EUC_KR, Encoding, GB18030, ISO_8859_2, ISO_8859_15, KOI8_R, MACINTOSH, SHIFT_JIS, WINDOWS_874,
    WINDOWS_1250, WINDOWS_1251, WINDOWS_1252, WINDOWS_1253, WINDOWS_1254, WINDOWS_1255, WINDOWS_1256, WINDOWS_1257,
    WINDOWS_1258,
};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use unicode_normalization::UnicodeNormalization;

const ENCODINGS: [&Encoding; 19] = [
    WINDOWS_1252,
    WINDOWS_1250,
    WINDOWS_1251,
    WINDOWS_1253,
    WINDOWS_1254,
    WINDOWS_1255,
    WINDOWS_1256,
    WINDOWS_1257,
    WINDOWS_1258,
    WINDOWS_874,
    ISO_8859_2,
    ISO_8859_15,
    KOI8_R,
    MACINTOSH,
    SHIFT_JIS,
    EUC_JP,
    GB18030,
    BIG5,
    EUC_KR,
];

/// What a Windows console writes into a file.
const CONSOLE_PAGES: [u16; 8] = [850, 437, 852, 866, 857, 737, 775, 862];

/// What the octets of a name may spell, composed and decomposed, the likeliest first.
pub fn spellings(name: &[u8]) -> Vec<String> {
    let mut all = Vec::new();
    for reading in readings(name) {
        let (composed, decomposed) = (reading.nfc().collect(), reading.nfd().collect());
        for spelling in [reading, composed, decomposed] {
            if !all.contains(&spelling) {
                all.push(spelling);
            }
        }
    }
    all
}

fn readings(name: &[u8]) -> Vec<String> {
    if let Ok(text) = str::from_utf8(name) {
        return vec![text.into()];
    }
    let in_files = ENCODINGS.iter().filter_map(|it| it.decode_without_bom_handling_and_without_replacement(name));
    let in_consoles =
        CONSOLE_PAGES.iter().filter_map(|page| DECODING_TABLE_CP_MAP.get(page)?.decode_string_checked(name));
    in_files.map(String::from).chain(in_consoles).collect()
}
