//! Cutting off a connection whose client keeps it waiting, or has too many.
//!
//! A handler has its own limits. Outside one, actix waits without end for a client to take its
//! reply, or to finish a chunked body that nobody reads. So each connection has a deadline, which
//! only a request or the taking of a piece of a reply puts off.

use super::places::{Holder, Place, Pool};
use crate::settings::Settings;
use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::Extensions;
use actix_web::http::ConnectionType;
use actix_web::rt::net::{TcpSocket, TcpStream};
use actix_web::web::Bytes;
use actix_web::{HttpRequest, HttpResponse};
use pgp_notary_api::limits::KEEP_ALIVE;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::any::Any;
use std::cell::Cell;
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio::time::Instant;

/// For sending a request's head.
pub const HEAD_TIME: Duration = Duration::from_secs(10);
/// Longer than an honest client can take between two requests.
const LEAST_PATIENCE: Duration = Duration::from_secs(KEEP_ALIVE.as_secs() + HEAD_TIME.as_secs() + 1);
/// The most of a reply that is handed over at once.
const PIECE: usize = 32 << 10;
/// One is actix's, and one is kept here.
const FILES_A_CONNECTION: u64 = 2;
/// For the log, the keys and the metrics' listener.
const OTHER_FILES: u64 = 256;

/// `max_connections`, or fewer if they would leave the process no file to open.
pub fn most_at_once(settings: &Settings) -> usize {
    let wanted = u64::from(settings.max_connections.get());
    let needed = wanted * FILES_A_CONNECTION + OTHER_FILES;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let mut files = current.unwrap_or(u64::MAX);
    let higher = needed.min(maximum.unwrap_or(u64::MAX));
    if higher > files && setrlimit(Resource::Nofile, Rlimit { current: Some(higher), maximum }).is_ok() {
        files = higher;
    }
    if files >= needed {
        return wanted as usize;
    }
    let most = (files.saturating_sub(OTHER_FILES) / FILES_A_CONNECTION).max(1);
    tracing::warn!(
        "the limit of {files} open files allows {most} connections: raise it to {needed}, or lower max_connections"
    );
    most as usize
}

/// The connections of one listener.
pub struct Connections {
    /// It counts only strangers' shares: actix keeps the total.
    places: Pool,
    proxies: Vec<ipnet::IpNet>,
    patience: Duration,
}

pub struct Connection {
    /// A second descriptor, since actix has no way to close a connection from outside.
    socket: Cell<Option<std::net::TcpStream>>,
    patience: Duration,
    state: Cell<State>,
}

#[derive(Clone, Copy)]
enum State {
    /// A handler runs.
    Serving,
    /// It is the client's turn, until this deadline.
    Waiting(Instant),
    /// The same, after the last reply.
    Closing(Instant),
}

/// What actix keeps for as long as the connection.
struct Watched {
    connection: Rc<Connection>,
    watch: JoinHandle<()>,
    _place: Option<Place>,
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.watch.abort();
        self.connection.socket.take();
    }
}

impl Connections {
    pub fn new(most: usize, settings: &Settings) -> Self {
        let patience = settings.pause().max(LEAST_PATIENCE);
        Self { places: Pool::new(most), proxies: settings.trusted_proxies.clone(), patience }
    }

    /// Starts watching a new connection.
    pub fn admit(&self, stream: &dyn Any, data: &mut Extensions) {
        let Some(stream) = socket_of(stream) else { return };
        let socket = match stream.as_fd().try_clone_to_owned() {
            Ok(socket) => std::net::TcpStream::from(socket),
            Err(error) => return tracing::warn!("cannot watch a connection: {error}"),
        };
        // Otherwise a slow reader would have to drain megabytes before actix asks for the next piece.
        let _ = socket2::SockRef::from(&socket).set_tcp_notsent_lowat(PIECE as u32);
        let holder = socket.peer_addr().map_or(Holder::Known, |peer| Holder::at(peer.ip(), &self.proxies));
        let connection = Rc::new(Connection {
            socket: Cell::new(Some(socket)),
            patience: self.patience,
            state: Cell::new(State::Waiting(Instant::now() + self.patience)),
        });
        let mut place = None;
        if matches!(holder, Holder::Stranger(_)) {
            place = self.places.take(&holder).ok();
            if place.is_none() {
                connection.cut();
            }
        }
        let watch = actix_web::rt::spawn(connection.clone().watch());
        data.insert(Watched { connection, watch, _place: place });
    }
}

fn socket_of(stream: &dyn Any) -> Option<&TcpStream> {
    match stream.downcast_ref::<TlsStream<TcpStream>>() {
        Some(tls) => Some(tls.get_ref().0),
        None => stream.downcast_ref(),
    }
}

impl Connection {
    pub fn of(request: &HttpRequest) -> Option<Rc<Self>> {
        Some(request.conn_data::<Watched>()?.connection.clone())
    }

    /// Lifts the deadline for a handler, and tells whether one may run. None may after the last
    /// reply (RFC 9112, section 9.6).
    pub fn begin_request(&self) -> bool {
        if matches!(self.state.get(), State::Closing(_)) {
            self.cut();
            return false;
        }
        self.state.set(State::Serving);
        true
    }

    /// Makes it the client's turn.
    pub fn reply(self: Rc<Self>, mut response: HttpResponse) -> HttpResponse {
        if matches!(response.body().size(), BodySize::None | BodySize::Sized(0)) {
            // actix would pile up any number of these for a client that reads none.
            response.head_mut().set_connection_type(ConnectionType::Close);
            self.state.set(State::Closing(Instant::now() + self.patience));
            return response;
        }
        self.wait_for_client();
        response.map_body(|_, body| BoxBody::new(Pieces { body, rest: Bytes::new(), connection: self }))
    }

    fn wait_for_client(&self) {
        self.state.set(State::Waiting(Instant::now() + self.patience));
    }

    async fn watch(self: Rc<Self>) {
        loop {
            match self.state.get() {
                State::Serving => tokio::time::sleep(self.patience).await,
                State::Waiting(deadline) | State::Closing(deadline) if Instant::now() < deadline => {
                    tokio::time::sleep_until(deadline).await;
                }
                State::Waiting(_) | State::Closing(_) => return self.cut(),
            }
        }
    }

    /// actix then fails to read or write, and lets go of all that it holds.
    fn cut(&self) {
        self.state.set(State::Closing(Instant::now()));
        let Some(socket) = self.socket.take() else { return };
        // Either fails only if the connection has ended by itself.
        let _ = socket.shutdown(Shutdown::Both);
        // Without this, the kernel would go on offering what was not read.
        let _ = TcpSocket::from_std_stream(socket).set_zero_linger();
    }
}

/// A reply's body in pieces. actix asks for the next only when it has sent the last.
struct Pieces {
    body: BoxBody,
    rest: Bytes,
    connection: Rc<Connection>,
}

impl MessageBody for Pieces {
    type Error = Box<dyn std::error::Error>;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let Self { body, rest, connection } = self.get_mut();
        connection.wait_for_client();
        if rest.is_empty() {
            match ready!(Pin::new(body).poll_next(context)) {
                Some(Ok(chunk)) => *rest = chunk,
                end => return Poll::Ready(end),
            }
        }
        Poll::Ready(Some(Ok(rest.split_to(rest.len().min(PIECE)))))
    }
}
