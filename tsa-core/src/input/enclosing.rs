//! What git objects and signed mail share: a signature in a place of its own, over content that
//! can quote other signatures.

use super::ledger::{Other, Span};
use super::lines::{Lines, Numbering};
use super::{Content, Context, Error, Form, Walk};
use crate::failure::Stage;
use std::io::{self, Write};

impl Walk<'_> {
    /// Copies signed content as it is, and lists the signatures that it quotes. They are its text,
    /// so a broken one is no error. It ends the search, as each could cost the work of a whole input.
    pub(super) fn quoted(&mut self, content: &[u8], first_line: usize, out: &mut dyn Write) -> Result<(), Error> {
        if self.has_broken_quote {
            return Ok(out.write_all(content)?);
        }
        let (parts, skipped, position) = (self.input.parts.len(), self.input.skipped.len(), self.position);
        let (ledger, replace) = (self.input.ledger.clone(), self.replace.take());
        self.context = Context::Quoted;
        match self.text(Lines::new(&mut &content[..], b'\n', Numbering::From(first_line)), &mut io::sink()) {
            Ok(()) => {}
            Err(error @ (Error::Decompression(_) | Error::Rehashing(_))) => return Err(error),
            Err(_) => {
                self.input.parts.truncate(parts);
                self.input.skipped.truncate(skipped);
                (self.position, self.has_broken_quote) = (position, true);
            }
        }
        (self.input.ledger, self.replace, self.context) = (ledger, replace, Context::Top);
        Ok(out.write_all(content)?)
    }

    /// Takes the first part that `read` finds in `place` as the signatures over `content`.
    /// Tells whether there is one.
    pub(super) fn own_signature(
        &mut self,
        form: Form,
        content: Vec<u8>,
        place: Span,
        read: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let own = self.input.parts.len();
        self.context = Context::OwnSignature;
        read(self)?;
        self.context = Context::Top;
        if self.input.parts.len() > own + 1 {
            self.input.ledger.add(Other::Text, Some(place));
        }
        let Some(part) = self.input.parts.get_mut(own) else { return Ok(false) };
        part.quoted = false;
        self.give(&content)?;
        self.attach(own, form, Some(content));
        Ok(true)
    }

    /// Makes the signatures of a part be about `content`.
    pub(super) fn attach(&mut self, part: usize, form: Form, content: Option<Vec<u8>>) {
        if let Some(part) = self.input.parts.get_mut(part) {
            if part.form != Form::Detached {
                part.violation =
                    Some(Stage::Structural.fail("grammar", "a signature block holds a message of its own"));
            }
            part.form = form;
            part.content = content.map_or(Content::NotKept, Content::Whole);
        }
    }
}
