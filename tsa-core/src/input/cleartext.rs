//! The Cleartext Signature Framework (RFC 9580, section 7).
//!
//! What is checked must be what a person reads. So a margin is taken off only if every line
//! that is not empty has it.

use super::framing;
use super::ledger::Other;
use super::lines::Lines;
use super::text::Opening;
use super::{Error, Form, Walk};
use std::io::Write;

impl Walk<'_> {
    /// Reads the message whose first line is the current one.
    pub(super) fn cleartext(
        &mut self,
        opening: &Opening<'_>,
        lines: &mut Lines<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        // What stands before the dashes is entered below, once the margin is known.
        if framing::is_blank(opening.after) {
            lines.account_for();
        }
        let (first, prefix) = (lines.count(), opening.prefix());
        let mut shown = self.keep_content.then(Vec::new);
        let last_line = loop {
            let line = lines.next()?.ok_or(Error::CutOff)?;
            if lines.starts_line() && opens_signature(&line, prefix) {
                break line;
            }
            lines.account_for();
            out.write_all(&line)?;
            shown = shown.filter(|shown| shown.len() + line.len() <= self.limits.cleartext);
            if let Some(shown) = &mut shown {
                shown.extend_from_slice(&line);
            }
        };

        let newline = lines.newline;
        let shown_lines = || shown.as_deref().unwrap_or_default().split_inclusive(move |&octet| octet == newline);
        let on_every_line = shown_lines().chain([&last_line[..]]).all(|line| strip_margin(line, prefix).is_some());
        let margin = if on_every_line && may_be_margin(prefix) { prefix } else { b"" };
        if !framing::is_margin(margin) {
            lines.enter(Other::Margin, lines.span_of(first).joined(lines.span()));
        } else if margin != opening.before && !framing::is_blank(opening.before) {
            lines.enter(Other::Text, lines.span_of(first));
        }
        let unquoted = shown_lines().map(|line| strip_margin(line, margin).unwrap_or(line));
        let text = signed_text(unquoted, |index| lines.enter(Other::Dash, lines.span_of(first + 1 + index)));

        self.block(&Opening::find(&last_line).ok_or(Error::CutOff)?, lines, out)?;
        if shown.is_some() {
            let line_end: &[u8] = if opening.after.ends_with(b"\r\n") { b"\r\n" } else { b"\n" };
            self.give_text(&text, line_end)?;
        }
        self.attach(self.input.parts.len() - 1, Form::Cleartext, shown.map(|_| text));
        Ok(())
    }

    /// Gives the text out as GnuPG does: with the message's line ends, and one after the last line.
    fn give_text(&mut self, text: &[u8], line_end: &[u8]) -> Result<(), Error> {
        for line in text.split(|&octet| octet == b'\n') {
            self.give(line.strip_suffix(b"\r").unwrap_or(line))?;
            self.give(line_end)?;
        }
        Ok(())
    }
}

fn opens_signature(line: &[u8], prefix: &[u8]) -> bool {
    Opening::find(line).is_some_and(|opening| {
        let has_prefix = [prefix, prefix.trim_ascii_end(), b""].contains(&opening.before);
        has_prefix && opening.label == b"SIGNATURE" && !opening.after.iter().any(u8::is_ascii_graphic)
    })
}

/// Quoting and the marks of comments. A sign or a digit would change what a line says.
fn may_be_margin(prefix: &[u8]) -> bool {
    prefix.trim_ascii_start() == b"-- " || framing::holds_only(prefix, |mark| b">|#/*;:%!".contains(&mark))
}

/// Mail leaves out the margin's last space before a further `>`, and some or all of the margin on
/// an empty line.
fn strip_margin<'a>(line: &'a [u8], margin: &[u8]) -> Option<&'a [u8]> {
    if let Some(rest) = line.strip_prefix(margin) {
        return Some(rest);
    }
    if line.trim_ascii().is_empty() {
        return Some(line);
    }
    let marks = margin.iter().rposition(u8::is_ascii_graphic).map_or(&[][..], |last| &margin[..=last]);
    let rest = line.strip_prefix(marks)?;
    (rest.trim_ascii().is_empty() || marks.ends_with(b">") && rest.starts_with(b">")).then_some(rest)
}

/// The text as it is signed (section 7.2), from the lines between the first and the signature.
/// `needless_dash` is told the index of each line that is escaped for no reason.
fn signed_text<'a>(lines: impl Iterator<Item = &'a [u8]>, mut needless_dash: impl FnMut(usize)) -> Vec<u8> {
    let mut lines = lines.enumerate().peekable();
    // Any other header is taken as text, so that it cannot pass for signed.
    while lines.next_if(|(_, line)| framing::is_hash_header(line)).is_some() {}
    lines.next_if(|(_, line)| framing::is_blank(line));

    let mut text = Vec::new();
    for (index, mut line) in lines {
        if let Some(escaped) = line.strip_prefix(b"- ") {
            if !escaped.starts_with(b"-") && !escaped.starts_with(b"From ") {
                needless_dash(index);
            }
            line = escaped;
        }
        let length = line.iter().rposition(|octet| !b" \t\r\n".contains(octet)).map_or(0, |last| last + 1);
        text.extend_from_slice(&line[..length]);
        text.extend_from_slice(b"\r\n");
    }
    // The line end before the signature is not signed.
    text.truncate(text.len().saturating_sub(2));
    text
}
