//! The HTTP server. Handlers only translate between HTTP and the [`Authority`].

mod body;
mod call;
pub mod issue;
mod login;
mod openapi;
mod page;
mod problem;
mod rate;
mod read;
pub mod receipts;
mod status;
pub mod tls;
mod verify;

pub use call::REQUEST_TARGET;

use crate::authority::Authority;
use crate::random;
use actix_web::http::{Method, header};
use actix_web::{App, HttpRequest, HttpServer, Route, dev, web};
use anyhow::Result;
use call::{Call, Reply, Who};
use pgp_notary_api::address;
use pgp_notary_api::info::Access;
use pgp_notary_api::limits::KEEP_ALIVE;
use pgp_notary_api::problem::Code;
use problem::Problem;
use std::net::TcpListener;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Large or compressed signature inputs and verifications that are worked on at once.
const PARSERS: usize = 16;
const DRAIN_SECONDS: u64 = 30;

/// A worker's own handle, so that workers do not contend for one reference count.
type Handle = Rc<Arc<Server>>;

pub struct Server {
    pub authority: Arc<Authority>,
    pub public_url: url::Url,
    access: Access,
    /// Who may read `/metrics` on the main listener, if it is there.
    metrics: Option<Who>,
    limiter: Option<rate::Limiter>,
    uploads: Arc<Semaphore>,
    parsers: Arc<Semaphore>,
    batches: Arc<Semaphore>,
    next_request: AtomicU64,
}

impl Server {
    pub fn new(authority: Arc<Authority>, listener: &TcpListener) -> Result<Arc<Self>> {
        let (settings, address) = (&authority.settings, listener.local_addr()?);
        let scheme = if settings.tls_certificate.is_some() { "https" } else { "http" };
        let public_url = address::parse(settings.public_url.as_ref().unwrap_or(&format!("{scheme}://{address}")))?;
        let access = settings.access.unwrap_or(Access::Open);
        // Behind a proxy, a loopback listener is public too.
        let is_private = address.ip().is_loopback() && access == Access::Open && settings.trusted_proxies.is_empty();
        let metrics = match settings.metrics_listen {
            Some(_) => None,
            None if is_private => Some(Who::Probes),
            None => Some(Who::Auditors),
        };
        Ok(Arc::new(Self {
            public_url,
            access,
            metrics,
            limiter: settings.rate_limit.0.map(rate::Limiter::new),
            uploads: Arc::new(Semaphore::new(settings.max_uploads.get() as usize)),
            batches: Arc::new(Semaphore::new(receipts::LARGE_BATCHES)),
            parsers: Arc::new(Semaphore::new(PARSERS)),
            next_request: AtomicU64::new(u64::from_be_bytes(random::octets()?)),
            authority,
        }))
    }

    pub fn listen(self: &Arc<Self>, listener: TcpListener) -> Result<dev::Server> {
        let (settings, server) = (&self.authority.settings, self.clone());
        let workers = std::thread::available_parallelism().map_or(1, usize::from);
        let http = HttpServer::new(move || App::new().configure(|app| Routes::new(&server, app).all()))
            .workers(workers)
            .max_connections((settings.max_connections.get() as usize).div_ceil(workers))
            .worker_max_blocking_threads(settings.max_uploads.get() as usize + 2 * PARSERS)
            // So that the handler of a client that has gone is dropped.
            .h1_allow_half_closed(false)
            .tcp_nodelay(true)
            .keep_alive(KEEP_ALIVE)
            .client_request_timeout(Duration::from_secs(10))
            .shutdown_timeout(DRAIN_SECONDS)
            .disable_signals();
        Ok(match settings.tls_certificate.as_ref().zip(settings.tls_key.as_ref()) {
            Some((certificate, key)) => http.listen_rustls_0_23(listener, tls::server_config(certificate, key)?)?.run(),
            None => http.listen(listener)?.run(),
        })
    }

    pub fn listen_for_metrics(self: &Arc<Self>, listener: TcpListener) -> Result<dev::Server> {
        let server = self.clone();
        let app = move || App::new().configure(|app| Routes::new(&server, app).monitoring(Some(Who::Probes)));
        Ok(HttpServer::new(app).workers(1).disable_signals().listen(listener)?.run())
    }

    fn input_limits(&self) -> tsa_core::input::Limits {
        let mut limits = tsa_core::input::Limits::default();
        limits.decompressed = self.authority.settings.max_decompressed_bytes;
        limits.cleartext = 16 << 20;
        limits
    }

    async fn parser(&self) -> Result<OwnedSemaphorePermit, Problem> {
        match tokio::time::timeout(Duration::from_secs(1), self.parsers.clone().acquire_owned()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Problem::busy(format!(
                "the limit of {PARSERS} verifications and large signature inputs at once is reached"
            ))),
        }
    }
}

/// One worker's routes.
struct Routes<'a> {
    server: Handle,
    app: &'a mut web::ServiceConfig,
}

impl<'a> Routes<'a> {
    fn new(server: &Arc<Server>, app: &'a mut web::ServiceConfig) -> Self {
        Self { server: Rc::new(server.clone()), app }
    }

    fn all(&mut self) {
        use Who::{Anyone, Auditors, Clients};
        self.post("/v1/timestamps", Clients, issue::timestamps);
        self.post("/v1/receipts", Clients, receipts::receipts);
        self.post("/v1/confirmations", Clients, issue::confirmations);
        self.monitoring(self.server.metrics);
        self.post("/v1/verify", Clients, verify::verify);
        self.post("/v1/reports", Auditors, issue::reports);
        self.get("/v1/certificate", Anyone, status::certificate);
        self.get("/v1/info", Anyone, status::info);
        self.get("/v1/entries", Clients, read::entries);
        self.get("/v1/entries/{index}", Clients, read::entry);
        self.get("/v1/entries/{index}/proof", Clients, read::proof);
        self.get("/log/checkpoint", Anyone, read::checkpoint);
        self.get("/log/tile/{path:.*}", Clients, read::tiles);
        self.post("/.well-known/openpgp/login", Anyone, login::login);
        self.get("/openapi.json", Clients, openapi::description);
        self.get("/", Who::Probes, page::file);
        self.get("/page/{file}", Who::Probes, page::file);
        let path = "/v1/session";
        let session = [
            self.guarded(path, Anyone, login::session),
            self.guarded(path, Anyone, login::from_token),
            self.guarded(path, Anyone, login::logout),
        ];
        self.resource(path, [Method::GET, Method::POST, Method::DELETE].into_iter().zip(session).collect());
    }

    fn monitoring(&mut self, metrics: Option<Who>) {
        self.get("/healthz", Who::Probes, status::healthz);
        self.get("/readyz", Who::Probes, status::readyz);
        if let Some(who) = metrics {
            self.get("/metrics", who, status::metrics);
        }
        let unknown = async |_: &mut Call| Err(Problem::not_found("there is no such route: /openapi.json lists them"));
        self.app.default_service(self.guarded("other", Who::Probes, unknown));
    }

    fn get(&mut self, path: &'static str, who: Who, handler: impl AsyncFn(&mut Call) -> Reply + Copy + 'static) {
        self.resource(
            path,
            [Method::GET, Method::HEAD].map(|method| (method, self.guarded(path, who, handler))).into(),
        );
    }

    fn post(&mut self, path: &'static str, who: Who, handler: impl AsyncFn(&mut Call) -> Reply + Copy + 'static) {
        self.resource(path, vec![(Method::POST, self.guarded(path, who, handler))]);
    }

    fn resource(&mut self, path: &'static str, routes: Vec<(Method, Route)>) {
        let allowed: Rc<str> = routes.iter().map(|(method, _)| method.as_str()).collect::<Vec<_>>().join(", ").into();
        let other_method = async move |_: &mut Call| {
            let mut response = Problem::new(Code::MethodNotAllowed, format!("this route takes {allowed}")).response();
            response.headers_mut().insert(header::ALLOW, allowed.parse().map_err(Problem::internal)?);
            Ok(response)
        };
        let mut resource = web::resource(path).default_service(self.guarded("other", Who::Probes, other_method));
        for (method, route) in routes {
            resource = resource.route(route.method(method));
        }
        self.app.service(resource);
    }

    fn guarded(
        &self,
        route: &'static str,
        who: Who,
        handler: impl AsyncFn(&mut Call) -> Reply + Clone + 'static,
    ) -> Route {
        let server = self.server.clone();
        web::to(move |request: HttpRequest, payload: web::Payload| {
            call::serve(server.clone(), route, who, request, payload.into_inner(), handler.clone())
        })
    }
}
