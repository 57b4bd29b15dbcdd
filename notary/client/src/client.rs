//! A connection to a server whose certificate is known.

use crate::authority::{Authority, origins};
use crate::checkpoints::Checkpoints;
use crate::config::Config;
use crate::connection::Connection;
use crate::copies::Copies;
use crate::error::{BadReply, Error, Result};
use crate::progress::Progress;
use crate::stamp::Limits;
use crate::token_keys::TokenKeys;
use crate::witnessed::Outage;
use std::collections::BTreeSet;
use std::fmt;
use tsa_core::certificate::{Certificate, Keyring};
use tsa_core::log::Checkpoint;

/// A connection to one authority. Each piece of evidence is verified before it is returned.
///
/// Calls block. They fail over between the servers, and wait when told to try again.
pub struct Client {
    pub(crate) connection: Connection,
    pub(crate) authority: Authority,
    /// The server's, once they were needed.
    pub(crate) limits: Option<Limits>,
    pub(crate) checkpoints: Checkpoints,
    pub(crate) token_keys: TokenKeys,
    /// The checkpoint that the log was last found to contradict. One report of that is enough.
    pub(crate) reported: Option<Checkpoint>,
    /// Whether the server was found able to meet the policy.
    pub(crate) can_meet_policy: bool,
    pub(crate) outage: Outage,
    /// The servers that showed the certificate, and that [`Client::pin`] pins it for.
    met: BTreeSet<String>,
    /// What the pins' files held when a reply was last checked.
    pins_seen: Vec<Vec<u8>>,
    /// The texts of the warnings that something was not saved. Each is given once.
    unsaved: BTreeSet<String>,
}

/// How the home folder, or [`Config::trust`], knows an authority. See [`Client::standing`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It is among those of [`Config::trust`], or was [added](Config::add_authority).
    Trusted,
    /// It is pinned from first contact, and no authority is added.
    Pinned,
    /// It is pinned from first contact, but the user has added or removed others. So it counts
    /// offline only where its [`server`](Config::server) is named.
    PinnedForItsServer,
    /// This is a first contact.
    Unknown,
}

/// The server's certificate, with all that is known of it here.
struct Fetched {
    authority: Authority,
    /// An [`Error::NotSaved`], to be told.
    unsaved: Option<Error>,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fingerprint = self.authority.fingerprint();
        f.debug_struct("Client")
            .field("server", &self.server())
            .field("authority", &fingerprint)
            .finish_non_exhaustive()
    }
}

impl Config {
    /// Fetches the server's certificate, and fails if another one is trusted or pinned. If none
    /// is, this client believes it, and [`Client::pin`] makes that last. To refuse such a first
    /// contact, test [`Client::standing`] before any other call.
    pub fn connect(&self) -> Result<Client> {
        let connection = Connection::new(self)?;
        let Fetched { authority, unsaved } = fetch(&connection, None)?;
        let mut client = Client {
            checkpoints: Checkpoints::new(self, &authority),
            connection,
            authority,
            limits: None,
            token_keys: TokenKeys::default(),
            reported: None,
            can_meet_policy: false,
            outage: Outage::default(),
            met: BTreeSet::new(),
            pins_seen: Vec::new(),
            unsaved: BTreeSet::new(),
        };
        if let Some(error) = unsaved {
            client.tell_of_unsaved(&error);
        }
        client.note_server();
        client.refresh_token_pins();
        Ok(client)
    }
}

impl Client {
    /// The authority's certificate, with what the pins or the trusted copy add to it.
    pub fn certificate(&self) -> &Certificate {
        self.authority.certificate()
    }

    /// The address that answered last.
    pub fn server(&self) -> &str {
        self.connection.server()
    }

    /// How the authority is known now. The call makes no contact.
    pub fn standing(&self) -> Result<Standing> {
        let config = &self.connection.config;
        if config.trusted.is_some() {
            return Ok(Standing::Trusted);
        }
        let (copies, fingerprint) = (Copies::read(&config.home)?, self.authority.fingerprint());
        if copies.is_added(&fingerprint) {
            return Ok(Standing::Trusted);
        }
        if !copies.knows(&fingerprint) {
            return Ok(Standing::Unknown);
        }
        Ok(if config.home.has_chosen() { Standing::PinnedForItsServer } else { Standing::Pinned })
    }

    /// Remembers the certificate, so that [`Config::verify`] can trust it and no other is taken for
    /// this server, and with it the RFC 3161 token keys that this client has read. Call it when the
    /// work has succeeded. Under [`Config::trust`] it does nothing.
    ///
    /// If the authority was neither added nor pinned, this gives the address that it came from. A person
    /// should then compare its fingerprint with one from the operator.
    ///
    /// Where nothing can be saved, it fails with [`Error::NoHome`] or [`Error::UnwritableHome`].
    pub fn pin(&self) -> Result<Option<&str>> {
        match self.keep_all() {
            // Only an update is missing, and the caller has been told of that.
            Err(Error::UnwritableHome(_)) if !self.unsaved.is_empty() && self.has_every_pin() => Ok(None),
            outcome => outcome,
        }
    }

    fn keep_all(&self) -> Result<Option<&str>> {
        // They count for nothing until the certificate has its pin.
        self.keep_token_pins()?;
        let mut first = None;
        for server in &self.met {
            if self.connection.config.pins().keep(server, &self.authority)? {
                first = Some(server.as_str());
            }
        }
        Ok(first)
    }

    fn has_every_pin(&self) -> bool {
        self.met.iter().all(|server| self.connection.config.home.pin(server).is_ok_and(|pin| pin.exists()))
    }

    pub(crate) fn tell_of_unsaved(&mut self, error: &Error) {
        if self.unsaved.insert(error.to_string()) {
            self.connection.config.progress.tell(Progress::LeftOut(error));
        }
    }

    /// Whether the authority has no pin for any address, and is not trusted either.
    pub(crate) fn is_unpinned(&self) -> Result<bool> {
        Ok(self.standing()? == Standing::Unknown)
    }

    /// Takes the updates of all that can be pinned.
    pub(crate) fn refresh(&mut self) -> Result<()> {
        self.refresh_certificate()?;
        self.refresh_token_pins();
        Ok(())
    }

    /// Fetches the certificate again, and takes its updates.
    pub(crate) fn refresh_certificate(&mut self) -> Result<()> {
        let Fetched { authority: fresh, unsaved } = fetch(&self.connection, Some(&self.authority))?;
        if let Some(error) = unsaved {
            self.tell_of_unsaved(&error);
        }
        // A server may go from one trusted authority to another.
        if fresh.fingerprint() != self.authority.fingerprint() {
            self.checkpoints = Checkpoints::new(&self.connection.config, &fresh);
            self.token_keys = TokenKeys::default();
        }
        self.authority = fresh;
        self.note_server();
        Ok(())
    }

    /// Checks a reply against the certificate, and if that fails against a fresh copy, since
    /// the key may have been rotated in between.
    pub(crate) fn checked<T>(&mut self, check: impl Fn(&Keyring) -> Result<T, BadReply>) -> Result<T> {
        self.catch_up_with_pins()?;
        if let Ok(value) = check(self.authority.keyring()) {
            return Ok(value);
        }
        self.refresh()?;
        Ok(check(self.authority.keyring())?)
    }

    /// Another program may have pinned a revocation since this client connected.
    pub(crate) fn catch_up_with_pins(&mut self) -> Result<()> {
        if self.connection.config.trusted.is_none() {
            self.connection.config.pins().catch_up(&mut self.authority, &mut self.pins_seen)?;
        }
        Ok(())
    }

    fn note_server(&mut self) {
        if self.connection.config.trusted.is_none() {
            self.met.insert(self.connection.server().into());
        }
    }
}

/// The server's certificate, if it is the right one.
fn fetch(connection: &Connection, seen: Option<&Authority>) -> Result<Fetched> {
    let reply = connection.get("/v1/certificate")?;
    let server = connection.server().to_string();
    let Some(mut offered) = Authority::read(&reply.body) else { return Err(Error::NotANotary { server }) };
    let fingerprint = offered.fingerprint();

    if let Some(trusted) = &connection.config.trusted {
        let Some(known) = Authority::among(trusted, &fingerprint) else {
            return Err(Error::Untrusted { server, fingerprint });
        };
        offered.take_in(&known)?;
        tell_of_new_logs(connection, &offered, origins(known.certificate()), seen);
        return Ok(Fetched { authority: offered, unsaved: None });
    }
    // What a client has seen holds for the rest of its life, pinned or not.
    if let Some(seen) = seen {
        if seen.fingerprint() != fingerprint {
            return Err(Error::AuthorityChanged { server, fingerprint, first: seen.fingerprint() });
        }
        offered.take_in(seen)?;
    }
    let meeting = connection.config.pins().meet(connection.servers(), &server, &mut offered)?;
    tell_of_new_logs(connection, &offered, meeting.origins, seen);
    Ok(Fetched { authority: offered, unsaved: meeting.unsaved })
}

/// Trust passes to a successor log, since the primary key is the same, but never in silence.
fn tell_of_new_logs(
    connection: &Connection,
    offered: &Authority,
    mut known: BTreeSet<String>,
    seen: Option<&Authority>,
) {
    if let Some(seen) = seen {
        known.extend(origins(seen.certificate()));
    }
    if known.is_empty() {
        return;
    }
    let earlier: Vec<_> = known.iter().cloned().collect();
    for origin in origins(offered.certificate()).difference(&known) {
        connection.config.progress.tell(Progress::NewLog { origin, earlier: &earlier });
    }
}
