//! What can go wrong.

use crate::{Misconduct, Monitored, Stamp, Succession, Unlogged};
use pgp_notary_api::certificates::Unreadable;
use pgp_notary_files as files;
use std::path::PathBuf;
use tsa_core::digest::Digest;
use tsa_core::failure::Failure;
use tsa_core::{certificate, input, rfc3161};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or a file on this machine is wrong.
    Input,
    /// The server is not the trusted authority, or what it sent is not valid.
    Invalid,
    /// The server cannot be reached, or refused. Only after [`Error::Unavailable`] and
    /// [`Error::Unwitnessed`] is a later try likely to help.
    Unavailable,
}

/// Why a call failed. Its text can quote a file or a server.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text says what it is")]
pub enum Error {
    #[error("{address:?} is not an address such as https://notary.example.org")]
    #[non_exhaustive]
    BadAddress { address: String },
    #[error("the token or the address has a character that HTTP does not allow: {cause}")]
    #[non_exhaustive]
    BadHeader { cause: String },
    /// Nothing was sent, since a direct connection could expose the user.
    #[error("the proxy in {variable} cannot be used: {cause}")]
    #[non_exhaustive]
    BadProxy { variable: String, cause: String },
    #[error("{pattern:?} is no pattern for file names: {cause}")]
    #[non_exhaustive]
    BadPattern { pattern: String, cause: String },
    #[error("{path}: {cause}")]
    #[non_exhaustive]
    BadList { path: PathBuf, cause: String },
    #[error("{}", files::Error::Changed(path.clone()))]
    #[non_exhaustive]
    Changed { path: PathBuf },
    #[error("the evidence of {path} has no place in {folder}: {cause}")]
    #[non_exhaustive]
    NoPlace { path: PathBuf, folder: PathBuf, cause: String },
    #[error("there is no home folder: set XDG_CONFIG_HOME")]
    NoHome,
    /// Its source is the cause.
    #[error("nothing can be saved in the home folder")]
    UnwritableHome(#[source] FileError),
    /// An authority showed something new, and the home folder did not take it. `revoked` has the
    /// keys whose revocations are among that. Its source is the cause.
    #[error("{}", unsaved(fingerprint, revoked))]
    #[non_exhaustive]
    NotSaved { fingerprint: String, revoked: Vec<String>, source: Box<Error> },
    #[error(
        "{text:?} is not an authority's fingerprint: {cause}. Ask its operator for the whole one of the primary key"
    )]
    #[non_exhaustive]
    BadFingerprint { text: String, cause: String },
    /// `name` is the fingerprint of an added authority, or the address of a pin.
    #[error("{path} is damaged or cannot be read, and may have held a revocation: remove {name}, or add it again")]
    #[non_exhaustive]
    DamagedAuthority { path: PathBuf, name: String },
    #[error("{name} is neither added nor pinned")]
    #[non_exhaustive]
    NotKnown { name: String },
    #[error("no address of {fingerprint} is known: name its server, or add a newer file")]
    #[non_exhaustive]
    NoAddress { fingerprint: String },
    #[error("this machine gives no random numbers for a nonce")]
    NoRandomness,
    /// The file that evidence would go to is there already.
    #[error("{}", files::Error::Exists(path.clone()))]
    #[non_exhaustive]
    Exists { path: PathBuf },
    #[error(transparent)]
    File(FileError),
    #[error("{path} is damaged: {cause}")]
    #[non_exhaustive]
    DamagedState { path: PathBuf, cause: String },
    #[error("{name}: {cause}")]
    #[non_exhaustive]
    BadCertificate { name: String, cause: certificate::Error },
    #[error("no authority is trusted: add one, name its certificate, or pin it")]
    NoAuthority,
    #[error("several authorities are pinned, and contact is not trust: add one, or name a certificate or a server")]
    SeveralAuthorities,
    #[error("{path} is no evidence: {cause}")]
    #[non_exhaustive]
    UnreadableEvidence { path: PathBuf, cause: input::Error },
    #[error("there is no evidence beside {path}, and {cause}")]
    #[non_exhaustive]
    NoEvidence { path: PathBuf, cause: input::Error },
    #[error("{path}: {cause}")]
    #[non_exhaustive]
    NoSignatures { path: PathBuf, cause: input::Error },
    #[error(transparent)]
    UnreadableToken(rfc3161::Error),
    #[error("{}", .0.reason)]
    CannotEmbed(Failure),
    #[error("another monitor is using {folder}: let it finish, or give each monitor folders of its own")]
    #[non_exhaustive]
    MonitorRunning { folder: PathBuf },
    #[error(
        "the mirror {folder} holds the log {holds}, and the server shows {shown}: keep it, and mirror into another folder"
    )]
    #[non_exhaustive]
    OtherMirror { folder: PathBuf, holds: String, shown: String },
    #[error(
        "the checkpoint of the mirror {folder} is damaged, or another authority's ({failure}): keep it, and mirror into another folder"
    )]
    #[non_exhaustive]
    BadMirror { folder: PathBuf, failure: Failure },
    #[error("only a receipt can be witnessed, so no timestamp or token can meet the policy")]
    NeedsReceipts,

    #[error("{server} has the certificate {fingerprint}, which is not among the trusted ones")]
    #[non_exhaustive]
    Untrusted { server: String, fingerprint: String },
    /// `found` has the fingerprints of the certificates that are there.
    #[error(
        "{name} does not have the certificate {wanted}, but {}: nothing was added. Ask the operator which is right",
        listed(found)
    )]
    #[non_exhaustive]
    OtherFingerprint { name: String, wanted: String, found: Vec<String> },
    #[error("{server} has the certificate {fingerprint}, which is neither added nor pinned: nothing was changed")]
    #[non_exhaustive]
    UnknownAuthority { server: String, fingerprint: String },
    #[error("{server} has the certificate {fingerprint}, but this client began with {first}")]
    #[non_exhaustive]
    AuthorityChanged { server: String, fingerprint: String, first: String },
    #[error(
        "{server} has the certificate {fingerprint}, but a different one is pinned, {pinned}: if that is expected, remove the pin from {folder}"
    )]
    #[non_exhaustive]
    OtherPinned { server: String, fingerprint: String, pinned: String, folder: PathBuf },
    /// An older client can have pinned one address under two passwords.
    #[error("{server} is pinned to two authorities, {first} and {second}: remove the wrong one by its fingerprint")]
    #[non_exhaustive]
    PinnedTwice { server: String, first: String, second: String },
    #[error(transparent)]
    BadReply(#[from] BadReply),
    #[error(transparent)]
    Misconduct(Box<Misconduct>),
    #[error(
        "the server shows another log, {shown}, and its certificate does not vouch for the log {watched} that is watched in {folder}: \
         if both are meant to exist, give each a state folder of its own"
    )]
    #[non_exhaustive]
    OtherWatched { folder: PathBuf, watched: String, shown: String },
    /// See [`Monitor::accept_successor`](crate::Monitor::accept_successor).
    #[error("{0}, and has not been accepted")]
    Successor(Box<Succession>),
    /// `key` is the server's word for its log's verifier key.
    #[error("the policy does not name the log of {server}, which says that its key is {key}")]
    #[non_exhaustive]
    UnlistedLog { server: String, key: String },
    /// It is another's, or forged. That says nothing against the authority.
    #[error("the token is not this log's: {cause}")]
    #[non_exhaustive]
    ForeignToken { cause: String },
    #[error("{0}")]
    Unlogged(Box<Unlogged>),

    /// Trying again will not help. `code` is the API's name for the cause.
    #[error("{server} refused ({status}): {detail}")]
    #[non_exhaustive]
    Refused { server: String, status: u16, code: Option<String>, detail: String },
    /// The redirect was not followed.
    #[error("{server} redirects to {location}: {advice}")]
    #[non_exhaustive]
    Redirected { server: String, location: String, advice: String },
    /// The reply to an RFC 3161 request grants no token.
    #[error("{server} gave no token: {rejection}")]
    #[non_exhaustive]
    Rejected { server: String, rejection: rfc3161::Rejection },
    #[error("{server} issues no RFC 3161 tokens: get a receipt, or ask its operator to run `key add --rfc3161`")]
    #[non_exhaustive]
    NoTokens { server: String },
    /// It comes only in [`Progress::LeftOut`](crate::Progress::LeftOut).
    #[error(
        "{server} shows its log only to its users, so a new or revoked RFC 3161 token key may have been missed: give credentials"
    )]
    #[non_exhaustive]
    ClosedLog { server: String },
    /// It comes only in [`Progress::LeftOut`](crate::Progress::LeftOut) and [`Updates`](crate::Updates).
    #[error("a revocation of the authority's token keys may have been missed")]
    StaleTokenKeys(#[source] Box<Error>),
    /// No server could take the request within the time to wait. There is a cause for each.
    #[error("{}", causes.join("; "))]
    #[non_exhaustive]
    Unavailable { causes: Vec<String> },
    #[error("{server} gave no certificate: is it a pgp-notary server?")]
    #[non_exhaustive]
    NotANotary { server: String },
    #[error("the server's reply is not what was expected: {cause}")]
    #[non_exhaustive]
    UnexpectedReply { cause: String },
    #[error("the file is larger than the server's limit of {limit} bytes: get a receipt for it")]
    #[non_exhaustive]
    TooLarge { limit: u64 },
    #[error("{server} has no witnesses: ask its operator to set `witness_policy`")]
    #[non_exhaustive]
    NoWitnesses { server: String },
    #[error("the witnesses of {server} cannot make up the policy's quorum: its /v1/info lists them")]
    #[non_exhaustive]
    OtherWitnesses { server: String },
    /// A later try is likely to help.
    #[error("the witnesses have not cosigned in time: {cause}")]
    #[non_exhaustive]
    Unwitnessed { cause: String },
    /// Entries are logged, and their plain receipts are good. `stamps` has the receipts of
    /// [`Client::stamp`](crate::Client::stamp); other calls have written theirs. Without a policy that
    /// needs witnesses it comes only in [`Progress::LeftOut`](crate::Progress::LeftOut). Its source is the cause.
    #[error("a receipt is plain, and not witnessed")]
    #[non_exhaustive]
    OnlyPlain { stamps: Vec<Stamp>, source: Box<Error> },
    /// `log` has what [`Client::monitor`](crate::Client::monitor) found, which no later check tells again.
    /// Its source is the cause.
    #[error("the log has only grown, but does not meet the policy")]
    #[non_exhaustive]
    NotCosigned { log: Box<Monitored>, source: Box<Error> },
}

/// What is wrong with a reply that had to be evidence.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text says what it is")]
pub enum BadReply {
    #[error("the server's reply is no evidence: {0}")]
    NoEvidence(input::Error),
    #[error("the server's reply does not verify, and was not written: {0}")]
    Unverified(Failure),
    #[error("the server's reply does not verify, and was not written: the receipt for {0} is about something else")]
    OtherDigest(Digest),
    #[error("the server's reply does not verify, and was not written: the token is about something else")]
    OtherImprint,
    #[error("the server's reply does not verify, and was not written: the token lacks the nonce of this request")]
    OtherNonce,
    #[error(
        "the server's reply does not verify, and was not written: no event of the authority's log has the certificate of the token's signer"
    )]
    OtherSigner,
    #[error("the log does not prove its event on the token key {key}: {failure}")]
    #[non_exhaustive]
    UnprovenKey { key: String, failure: Failure },
    #[error("the server does not give the receipt of entry {index}")]
    #[non_exhaustive]
    NoReceipt { index: u64 },
    #[error("the server's CRL: {0}")]
    DamagedCrl(Failure),
    #[error("the server's receipts are damaged")]
    DamagedReceipts,
    #[error("the server's receipt: {0}")]
    DamagedReceipt(Failure),
    #[error("the reply holds no timestamp")]
    NoTimestamp,
    #[error("the server did not confirm each signature")]
    Unconfirmed,
    #[error("the server's checkpoint is not valid: {0}")]
    Checkpoint(Failure),
    #[error("the server's {path} is damaged")]
    #[non_exhaustive]
    DamagedTile { path: String },
    #[error("the server's tiles do not lead to the root of its checkpoint")]
    DamagedTree,
}

/// A file on this machine cannot be read or written. Its source, if it has one, is the cause.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct FileError(pub(crate) files::Error);

impl Error {
    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::BadAddress { .. }
            | Self::BadHeader { .. }
            | Self::BadProxy { .. }
            | Self::BadPattern { .. }
            | Self::BadList { .. }
            | Self::Changed { .. }
            | Self::NoPlace { .. }
            | Self::NoHome
            | Self::UnwritableHome(_)
            | Self::NotSaved { .. }
            | Self::BadFingerprint { .. }
            | Self::DamagedAuthority { .. }
            | Self::NotKnown { .. }
            | Self::NoAddress { .. }
            | Self::NoRandomness
            | Self::Exists { .. }
            | Self::File(_)
            | Self::DamagedState { .. }
            | Self::BadCertificate { .. }
            | Self::NoAuthority
            | Self::SeveralAuthorities
            | Self::UnreadableEvidence { .. }
            | Self::NoEvidence { .. }
            | Self::NoSignatures { .. }
            | Self::UnreadableToken(_)
            | Self::CannotEmbed(_)
            | Self::MonitorRunning { .. }
            | Self::OtherMirror { .. }
            | Self::BadMirror { .. }
            | Self::NeedsReceipts => ErrorKind::Input,
            Self::Untrusted { .. }
            | Self::OtherFingerprint { .. }
            | Self::UnknownAuthority { .. }
            | Self::AuthorityChanged { .. }
            | Self::OtherPinned { .. }
            | Self::PinnedTwice { .. }
            | Self::BadReply(_)
            | Self::Misconduct(_)
            | Self::OtherWatched { .. }
            | Self::Successor(_)
            | Self::UnlistedLog { .. }
            | Self::ForeignToken { .. }
            | Self::Unlogged(_) => ErrorKind::Invalid,
            Self::Refused { .. }
            | Self::Redirected { .. }
            | Self::Rejected { .. }
            | Self::NoTokens { .. }
            | Self::ClosedLog { .. }
            | Self::Unavailable { .. }
            | Self::NotANotary { .. }
            | Self::UnexpectedReply { .. }
            | Self::TooLarge { .. }
            | Self::NoWitnesses { .. }
            | Self::OtherWitnesses { .. }
            | Self::Unwitnessed { .. } => ErrorKind::Unavailable,
            Self::StaleTokenKeys(cause)
            | Self::OnlyPlain { source: cause, .. }
            | Self::NotCosigned { source: cause, .. } => cause.kind(),
        }
    }

    pub(crate) fn unwritable_home(cause: files::Error) -> Self {
        Self::UnwritableHome(FileError(cause))
    }

    pub(crate) fn only_plain(stamps: Vec<Stamp>, cause: Self) -> Self {
        Self::OnlyPlain { stamps, source: Box::new(cause) }
    }

    pub(crate) fn not_saved(fingerprint: String, revoked: Vec<String>, cause: Self) -> Self {
        Self::NotSaved { fingerprint, revoked, source: Box::new(cause) }
    }
}

fn unsaved(fingerprint: &str, revoked: &[String]) -> String {
    if revoked.is_empty() {
        return format!("the update of {fingerprint} was not saved, so evidence of its new keys may not verify here");
    }
    format!("the revocation of {} was not saved, so evidence that it voids STILL VERIFIES here", revoked.join(" and "))
}

/// A keyring can hold thousands.
fn listed(fingerprints: &[String]) -> String {
    match fingerprints.len() {
        0..=3 => fingerprints.join(" and "),
        count => format!("{count} others"),
    }
}

#[doc(hidden)]
impl From<files::Error> for Error {
    fn from(error: files::Error) -> Self {
        match error {
            files::Error::Exists(path) => Self::Exists { path },
            files::Error::Changed(path) => Self::Changed { path },
            other => Self::File(FileError(other)),
        }
    }
}

#[doc(hidden)]
impl From<Unreadable> for Error {
    fn from(Unreadable { file, cause }: Unreadable) -> Self {
        Self::BadCertificate { name: file, cause }
    }
}
