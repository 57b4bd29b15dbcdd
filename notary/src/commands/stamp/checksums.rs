//! Checksum files, as `sha256sum`, `shasum --tag` and `openssl dgst` write them.

use tsa_core::digest::{Algorithm, Digest};
use tsa_core::input::decode_text;

/// Each digest with its file's name. The error names the line.
pub fn parse(bytes: &[u8]) -> Result<Vec<(Digest, String)>, String> {
    let text = decode_text(bytes);
    let mut sums = Vec::new();
    let mut in_signature = false;
    for (number, line) in text.split(if text.contains('\n') { '\n' } else { '\r' }).enumerate() {
        let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        // Distributions publish these files as cleartext messages.
        if line.starts_with("-----") {
            in_signature = line == "-----BEGIN PGP SIGNATURE-----";
        } else if !(in_signature || line.is_empty() || line.starts_with('#') || line.starts_with("Hash: ")) {
            sums.push(parse_line(line).map_err(|cause| format!("line {}: {cause}", number + 1))?);
        }
    }
    if sums.is_empty() { Err("it holds no checksum".into()) } else { Ok(sums) }
}

/// The algorithm whose digests have this many hex digits.
pub fn algorithm_of(digits: &str) -> Option<Algorithm> {
    Algorithm::ALL.iter().copied().find(|algorithm| algorithm.size() * 2 == digits.len())
}

fn parse_line(line: &str) -> Result<(Digest, String), String> {
    let (escaped, line) = line.strip_prefix('\\').map_or((false, line), |rest| (true, rest));
    let (first, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let (digest, name) = if first.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        let wrong = || format!("{} hex digits are no SHA-256, SHA-384 or SHA-512 digest", first.len());
        let name = rest.trim_start();
        (
            Digest::from_hex(algorithm_of(first).ok_or_else(wrong)?, first),
            if rest.starts_with('*') { &name[1..] } else { name },
        )
    } else {
        let tagged = line.split_once('(').and_then(|(algorithm, rest)| {
            let (name, digits) = rest.rsplit_once('=')?;
            Some((algorithm.trim(), name.trim_end().strip_suffix(')')?, digits.trim()))
        });
        let (algorithm, name, digits) =
            tagged.ok_or("it is neither \"DIGEST  NAME\" nor \"SHA256 (NAME) = DIGEST\"")?;
        (algorithm.parse().and_then(|algorithm| Digest::from_hex(algorithm, digits)), name)
    };
    let digest = digest.map_err(|error| error.to_string())?;
    if name.is_empty() {
        return Err("the digest has no file name after it".into());
    }
    if name.contains('\u{fffd}') {
        return Err("the file name is in a legacy code page: save the checksum file as UTF-8".into());
    }
    let unescape = |part: &str| part.replace("\\n", "\n").replace("\\r", "\r");
    Ok((digest, if escaped { name.split("\\\\").map(unescape).collect::<Vec<_>>().join("\\") } else { name.into() }))
}
