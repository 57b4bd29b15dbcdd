//! Finding the signatures in whatever a person brings, in one pass and bounded memory.
//!
//! It reads detached signatures, inline and compressed messages, cleartext messages, git objects
//! and mail, binary or armored. Armor may be quoted, indented, in UTF-16 or amid other text.
//!
//! Reading is generous, and keeps an account: whatever is not signed data, a signature or strict
//! framing is entered in a ledger, so that no verdict speaks for it.
//!
//! ```
//! use tsa_core::input::{self, Limits};
//!
//! let error = input::read(&b"%PDF-1.7 ..."[..], &Limits::default()).unwrap_err();
//! assert_eq!(error.to_string(), "it is a PDF document, not an OpenPGP signature");
//! ```

mod armored;
mod cleartext;
mod compressed;
mod deflate;
mod enclosing;
mod framing;
mod git;
mod grammar;
mod keybox;
mod keys;
mod ledger;
mod lines;
mod mail;
mod mime;
mod packets;
mod sniff;
mod text;
pub(crate) mod token;

pub(crate) use keys::key_packets;
pub(crate) use ledger::{Ledger, Other};
pub(crate) use mime::bodies as mail_bodies;
pub use sniff::decode_text;
pub(crate) use sniff::{is_packets, looks_like_openpgp};

use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::hash::{Hasher, Hashers, Recipe};
use crate::signature::{self, Signature};
use ledger::Span;
use lines::{Lines, Numbering};
use std::io::{self, Read, Write};

/// How much work an input may cause.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The most signatures, and the most armored blocks.
    pub signatures: usize,
    /// The most octets that decompression may produce.
    pub decompressed: u64,
    /// The most octets of cleartext that are kept for verification, and of a mail that is decoded.
    pub cleartext: usize,
    /// The most octets of messages' data that are hashed beyond four passes over it. Signatures
    /// with different salts or hashes need a pass each, and text signatures two. By default there
    /// is no limit.
    pub rehashed: u64,
    /// It is asked between short pieces of work. Once it has said yes it must go on doing so, and
    /// whatever the work gives is to be thrown away. By default it never does.
    pub must_stop: fn() -> bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self { signatures: 64, decompressed: 1 << 30, cleartext: 64 << 20, rehashed: u64::MAX, must_stop: || false }
    }
}

impl Limits {
    /// Fails if the work must stop.
    pub(crate) fn go_on(&self) -> io::Result<()> {
        if (self.must_stop)() {
            return Err(io::Error::other("the work on it was stopped"));
        }
        Ok(())
    }
}

/// What an input holds.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Input {
    /// The messages and runs of detached signatures, in order.
    pub parts: Vec<Part>,
    /// The position and version of each signature of an unknown version. Positions count all
    /// signatures, from 0.
    pub skipped: Vec<(usize, u8)>,
    /// Whether there is text that is in no part.
    pub other_text: bool,
    /// The other bytes that are not within packets.
    pub(crate) ledger: Ledger,
}

/// One armored block, git object or binary file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Part {
    /// What it is.
    pub form: Form,
    /// Whether it is armored.
    pub armored: bool,
    /// Its signatures.
    pub signatures: Vec<Signature>,
    /// The rule of the message grammar that it breaks.
    pub violation: Option<Failure>,
    /// Whether the signatures stand inside the compression, as GnuPG writes them.
    pub compressed_whole: bool,
    pub(crate) content: Content,
    /// Whether it is only text within a git object or a signed mail.
    pub(crate) quoted: bool,
    /// The other bytes in its packets, apart from the signatures.
    pub(crate) other: Vec<Other>,
    /// Where its armor is.
    pub(crate) lines: Option<Span>,
}

impl Part {
    /// Whether it is one of the input's own messages, with data that its signatures are about.
    pub(crate) fn is_message(&self) -> bool {
        self.form != Form::Detached && !self.quoted
    }

    /// Whether a signature of this type may stand here.
    pub(crate) fn admits(&self, typ: Type) -> Result<(), Failure> {
        let (allowed, form) = match self.form {
            Form::Detached => return Ok(()),
            Form::Cleartext => (typ.is_document(), "a cleartext message"),
            Form::Mail => (typ.is_document(), "a signed mail"),
            Form::Inline | Form::Git => (typ.is_document() || typ == Type::TIMESTAMP, "a message"),
        };
        require!(allowed, Structural, "placement", "a signature of type {typ} must not stand in {form}");
        Ok(())
    }
}

/// The form of a [`Part`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Signatures alone.
    Detached,
    /// Literal data with prefixed or one-pass signatures.
    Inline,
    /// The Cleartext Signature Framework.
    Cleartext,
    /// A git tag or commit.
    Git,
    /// A signed part of a PGP/MIME mail.
    Mail,
}

/// The data that a part's signatures are about.
#[derive(Clone, Default)]
pub(crate) enum Content {
    #[default]
    NotKept,
    Hashed(Hashers),
    Whole(Vec<u8>),
}

impl std::fmt::Debug for Content {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Content")
    }
}

impl Content {
    pub fn hasher(&self, recipe: &Recipe) -> Result<Hasher, Failure> {
        match self {
            Self::NotKept => Err(Stage::Formal.unsupported("signed text of this size")),
            Self::Hashed(hashers) => hashers.get(recipe),
            Self::Whole(data) => Ok(Hasher::new(recipe.clone())?.chain(data)),
        }
    }
}

/// Why an input gives no signatures. Each message reads well after a file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It is something else.
    #[error("it is {0}, not an OpenPGP signature")]
    NotSignature(&'static str),
    /// It ends too early.
    #[error("it is cut off (truncated): it ends in the middle of OpenPGP data")]
    CutOff,
    /// Its armor, framing or compression is broken.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// A signature packet is broken.
    #[error("its signature at position {0} is malformed: {1}")]
    Malformed(usize, signature::Error),
    /// Every signature has an unknown version.
    #[error("its only signatures have an unknown version ({0})")]
    UnknownVersion(u8),
    /// Compressed data holds compressed data.
    #[error("it has nested compression, and the limit is one layer")]
    NestedCompression,
    /// [`Limits::signatures`] is passed.
    #[error("it holds more than the limit of {0} signatures")]
    TooManySignatures(usize),
    /// [`Limits::decompressed`] is passed.
    #[error("it decompresses to more than the limit of {0} bytes")]
    Decompression(u64),
    /// [`Limits::rehashed`] is passed.
    #[error("its signatures hash its data in so many ways that they pass the limit of {0} bytes hashed again")]
    Rehashing(u64),
    /// One piece is too large to hold.
    #[error("it holds {0} larger than the limit of {1} bytes")]
    TooLarge(&'static str, usize),
    /// The data of one message was asked for.
    #[error("it holds several messages, which nothing joins into one text")]
    SeveralMessages,
    /// The reader or the writer failed.
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::CutOff,
            Err(error) => Self::Io(error),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl Input {
    /// The signatures of a known version, in order.
    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.parts.iter().flat_map(|part| &part.signatures)
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(|part| part.is_message())
    }
}

/// Reads the signatures in `source`. There is at least one, or it is an error.
pub fn read(source: impl Read, limits: &Limits) -> Result<Input, Error> {
    Walk::new(limits).run(source, &mut io::sink())
}

/// Reads the body of a mail's part. Parts may be many, so none may cause more work than its size:
/// it is not decompressed, and not decoded as a mail in turn.
fn read_mail_part(body: &[u8], limits: &Limits) -> Result<Input, Error> {
    let limits = Limits { decompressed: 0, ..*limits };
    Walk { decodes_mail: false, ..Walk::new(&limits) }.run(body, &mut io::sink())
}

/// Like [`read`], and if `bytes` are a mail, adds the signatures that are attached to it.
pub(crate) fn read_with_attachments(bytes: &[u8], limits: &Limits) -> Result<Input, Error> {
    let mut whole = read(bytes, limits);
    for attachment in mime::attachments(bytes) {
        let Ok(attached) = read_mail_part(&attachment, limits) else { continue };
        let mut input = match whole {
            Err(Error::NotSignature(_)) => Input::default(),
            other => other?,
        };
        for part in attached.parts {
            let is_new = part.signatures.iter().any(|new| !input.signatures().any(|known| known == new));
            if is_new {
                input.parts.push(part);
            }
        }
        if input.signatures().count() > limits.signatures {
            return Err(Error::TooManySignatures(limits.signatures));
        }
        whole = Ok(input);
    }
    whole
}

/// Copies `source` to `out` in the same form, with each signature replaced by what `replace`
/// gives for it. UTF-16 becomes UTF-8, and armor loses its headers, which nothing signs. A
/// signature that a git object or a signed mail quotes is signed text, and stays as it is.
pub fn rewrite(
    source: impl Read,
    mut out: impl Write,
    limits: &Limits,
    mut replace: impl FnMut(&Signature) -> Signature,
) -> Result<Input, Error> {
    Walk { replace: Some(&mut replace), ..Walk::new(limits) }.run(source, &mut out)
}

/// Tells whether a signature names one of the authors whose signatures are looked for.
pub(crate) type NamesAuthor<'a> = &'a dyn Fn(&Signature) -> bool;

/// Like [`read`], and keeps what is needed to verify each part's signatures. The messages' data
/// is written to `data`. `names_author` is none if no author is looked for.
pub(crate) fn read_with_content(
    source: impl Read,
    limits: &Limits,
    names_author: Option<NamesAuthor<'_>>,
    data: &mut dyn Write,
) -> Result<Input, Error> {
    Walk { keep_content: true, names_author, data: Some(data), ..Walk::new(limits) }.run(source, &mut io::sink())
}

/// Where in the input a walk is.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    Top,
    /// In the content of a git object or a signed mail.
    Quoted,
    /// In the place for that content's signature.
    OwnSignature,
}

/// The state of one pass over an input.
struct Walk<'a> {
    limits: Limits,
    input: Input,
    position: usize,
    decompressed: u64,
    rehashed: u64,
    has_broken_quote: bool,
    decodes_mail: bool,
    context: Context,
    keep_content: bool,
    names_author: Option<NamesAuthor<'a>>,
    /// Where the messages' data goes.
    data: Option<&'a mut dyn Write>,
    replace: Option<&'a mut dyn FnMut(&Signature) -> Signature>,
    /// What the input is, should it turn out to hold no signature.
    otherwise: &'static str,
}

impl Walk<'_> {
    fn new(limits: &Limits) -> Self {
        Self {
            limits: *limits,
            input: Input::default(),
            position: 0,
            decompressed: 0,
            rehashed: 0,
            has_broken_quote: false,
            decodes_mail: true,
            context: Context::Top,
            keep_content: false,
            names_author: None,
            data: None,
            replace: None,
            otherwise: "",
        }
    }

    /// Gives out a piece of a message's data.
    fn give(&mut self, piece: &[u8]) -> io::Result<()> {
        match &mut self.data {
            Some(data) if self.context == Context::Top => data.write_all(piece),
            _ => Ok(()),
        }
    }

    fn run(mut self, source: impl Read, out: &mut dyn Write) -> Result<Input, Error> {
        let (kind, mut source) = sniff::open(source)?;
        match kind {
            sniff::Kind::Packets => self.packets(&mut source, out).map(drop)?,
            sniff::Kind::Git => self.git(&mut source, out)?,
            sniff::Kind::Mail => {
                self.otherwise = sniff::PLAIN_TEXT;
                self.mail(&mut source, out)?;
            }
            sniff::Kind::Text { newline, what } => {
                self.otherwise = what;
                self.text(Lines::new(&mut source, newline, Numbering::From(1)), out)?;
            }
        }
        self.input.other_text = self.input.ledger.has(Other::Text);
        if self.input.signatures().next().is_some() {
            return Ok(self.input);
        }
        Err(match self.input.skipped.first() {
            Some(&(_, version)) => Error::UnknownVersion(version),
            None if self.input.parts.iter().any(|part| part.form == Form::Inline) => {
                Error::NotSignature("an unsigned OpenPGP message")
            }
            None if !self.input.parts.is_empty() => Error::NotSignature("OpenPGP data with no signature in it"),
            None => Error::NotSignature(self.otherwise),
        })
    }
}
