//! Joining the lines of a receipt that mail has wrapped, and finding where the receipt ends.
//!
//! Nothing here is trusted: lines that are joined wrongly only give a receipt that fails.

use super::{parse_hash, parse_number};
use crate::signature::Signature;
use base64::prelude::*;

/// Enough for a post-quantum signature in narrow lines.
const MOST_PIECES: usize = 128;
const MOST_PIECES_OF_A_NAME: usize = 8;

/// The lines up to the first empty one, which is taken too.
pub fn paragraph<'l, 'a>(lines: &mut &'l [&'a str]) -> &'l [&'a str] {
    let (paragraph, rest) = lines.split_at(lines.iter().position(|line| line.is_empty()).unwrap_or(lines.len()));
    *lines = rest.get(1..).unwrap_or_default();
    paragraph
}

/// The hashes of a path, each of which ends in padding.
pub fn hashes(lines: &[&str]) -> Vec<String> {
    lines.split_inclusive(|line| line.ends_with('=')).map(<[&str]>::concat).collect()
}

/// The signed note that `lines` begin with, without the text that follows it.
pub fn note(mut lines: &[&str]) -> String {
    let text = checkpoint(paragraph(&mut lines));
    let origin = text.first().map_or("", String::as_str);
    let (mut rest, mut signatures) = (paragraph(&mut lines), Vec::new());
    while let Some(first) = rest.first().and_then(|line| after_dash(line)) {
        let further = rest[1..].iter().take_while(|line| after_dash(line).is_none()).take(MOST_PIECES);
        let pieces: Vec<_> = std::iter::once(first).chain(further.copied()).collect();
        let (line, taken) = signature_line(&pieces, origin);
        signatures.push(line);
        rest = &rest[taken..];
    }
    let with_ends = |lines: &[String]| lines.iter().map(|line| format!("{line}\n")).collect::<String>();
    if signatures.is_empty() { with_ends(&text) } else { format!("{}\n{}", with_ends(&text), with_ends(&signatures)) }
}

/// The origin, the size and the root; or else the lines as they are.
fn checkpoint(lines: &[&str]) -> Vec<String> {
    let is_size = |&at: &usize| parse_number(lines[at]).is_some() && parse_hash(&lines[at + 1..].concat()).is_some();
    match (1..lines.len().min(MOST_PIECES)).find(is_size) {
        Some(at) => vec![lines[..at].concat(), lines[at].into(), lines[at + 1..].concat()],
        None => lines.iter().map(ToString::to_string).collect(),
    }
}

/// In a legacy code page the dash before a signature is an octet that is not UTF-8.
fn after_dash(line: &str) -> Option<&str> {
    line.strip_prefix(['—', '\u{fffd}']).map(str::trim_start)
}

/// One signature line, from as few of `pieces` as make it whole, and how many those are.
fn signature_line(pieces: &[&str], origin: &str) -> (String, usize) {
    let mut best = (format!("— {}", pieces[0]), 1);
    for taken in 1..=pieces.len() {
        let words: Vec<_> = pieces[..taken].iter().flat_map(|piece| piece.split_whitespace()).collect();
        // A long origin may itself be cut in two.
        let in_name = (1..words.len().min(MOST_PIECES_OF_A_NAME + 1))
            .find(|&count| words[..count].concat() == origin)
            .unwrap_or(1);
        let Some((name, encoded)) = words.split_at_checked(in_name) else { continue };
        let (name, encoded) = (name.concat(), encoded.concat());
        let Some(octets) = BASE64_STANDARD.decode(&encoded).ok().filter(|octets| octets.len() > 4) else { continue };
        best = (format!("— {name} {encoded}"), taken);
        if encoded.ends_with('=') || Signature::from_packet(&octets[4..]).is_ok() {
            break;
        }
    }
    best
}
