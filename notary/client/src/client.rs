//! A connection to a server whose certificate is known.

use crate::authority::{Authority, origins};
use crate::checkpoints::Checkpoints;
use crate::config::Config;
use crate::connection::Connection;
use crate::error::{BadReply, Error, Result};
use crate::progress::Progress;
use crate::stamp::Limits;
use crate::token_keys::TokenKeys;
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
    /// The servers that showed the certificate, and that [`Client::pin`] pins it for.
    met: BTreeSet<String>,
    /// What the pins' files held when a reply was last checked.
    pins_seen: Vec<Vec<u8>>,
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
    /// contact, name the [`server`](Self::server) and call [`authorities`](Self::authorities) before.
    pub fn connect(&self) -> Result<Client> {
        let connection = Connection::new(self)?;
        let authority = fetch(&connection, None)?;
        let mut client = Client {
            checkpoints: Checkpoints::new(self, &authority),
            connection,
            authority,
            limits: None,
            token_keys: TokenKeys::default(),
            reported: None,
            met: BTreeSet::new(),
            pins_seen: Vec::new(),
        };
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

    /// Remembers the certificate, so that [`Config::verify`] trusts it and no other is taken for
    /// this server, and with it the RFC 3161 token keys that this client has read. Call it when the
    /// work has succeeded. Under [`Config::trust`] it does nothing.
    ///
    /// If the authority had no pin before, this gives the address that it came from. A person
    /// should then compare its fingerprint with one from the operator.
    pub fn pin(&self) -> Result<Option<&str>> {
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

    /// Whether the authority has no pin for any address, and is not trusted either.
    pub(crate) fn is_unpinned(&self) -> Result<bool> {
        Ok(!self.met.is_empty() && !self.connection.config.pins().has(&self.authority)?)
    }

    /// Takes the updates of all that can be pinned.
    pub(crate) fn refresh(&mut self) -> Result<()> {
        self.refresh_certificate()?;
        self.refresh_token_pins();
        Ok(())
    }

    /// Fetches the certificate again, and takes its updates.
    pub(crate) fn refresh_certificate(&mut self) -> Result<()> {
        let fresh = fetch(&self.connection, Some(&self.authority))?;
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

/// The server's certificate, if it is the right one, with all that is known of it here.
fn fetch(connection: &Connection, seen: Option<&Authority>) -> Result<Authority> {
    let reply = connection.get("/v1/certificate")?;
    let server = connection.server().to_string();
    let Some(mut offered) = Authority::read(&reply.body) else { return Err(Error::NotANotary { server }) };
    let fingerprint = offered.fingerprint();

    if let Some(trusted) = &connection.config.trusted {
        let Some(known) = trusted.certificates().iter().find(|known| known.primary().fingerprint() == fingerprint)
        else {
            return Err(Error::Untrusted { server, fingerprint });
        };
        offered.merge(&known.to_packets())?;
        tell_of_new_logs(connection, &offered, origins(known), seen);
        return Ok(offered);
    }
    // What a client has seen holds for the rest of its life, pinned or not.
    if let Some(seen) = seen {
        if seen.fingerprint() != fingerprint {
            return Err(Error::AuthorityChanged { server, fingerprint, first: seen.fingerprint() });
        }
        offered.merge(&seen.certificate().to_packets())?;
    }
    let pinned = connection.config.pins().meet(connection.servers(), &server, &mut offered)?;
    tell_of_new_logs(connection, &offered, pinned, seen);
    Ok(offered)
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
