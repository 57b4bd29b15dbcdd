//! opcard, the OpenPGP logic of the Nitrokey 3, on a Trussed platform that serves calls inline.
//!
//! Trussed's own virtual platform has a fixed random seed, and polls with sleeps.

use iso7816::Status;
use iso7816::command::CommandView;
use rand_core::OsRng;
use trussed::ClientImplementation;
use trussed::backend::{Backend, BackendId};
use trussed::pipe::{ServiceEndpoint, TrussedChannel};
use trussed::platform::{Platform, Syscall};
use trussed::serde_extensions::{ExtensionDispatch, ExtensionId, ExtensionImpl};
use trussed::service::{Service, ServiceResources};
use trussed::types::{Context, CoreContext};
use trussed::virt::{Store, StoreConfig, UserInterface};
use trussed_auth::AuthExtension;
use trussed_auth_backend::{AuthBackend, AuthContext, FilesystemLayout};
use trussed_chunked::ChunkedExtension;
use trussed_core::Error;
use trussed_core::api::{Reply, Request, reply, request};
use trussed_core::types::Location;
use trussed_rsa_alloc::SoftwareRsa;
use trussed_staging::{StagingBackend, StagingContext};
use trussed_wrap_key_to_file::WrapKeyToFileExtension;

pub type Card<'a> = opcard::Card<ClientImplementation<'a, Inline<'a>, Backends>>;

/// Runs `use_card` with a card fresh from the factory.
pub fn with_card(serial: u32, use_card: impl FnOnce(Card<'_>)) {
    static ORDER: [BackendId<Part>; 4] = [
        BackendId::Custom(Part::Staging),
        BackendId::Custom(Part::Auth),
        BackendId::Custom(Part::Rsa),
        BackendId::Core,
    ];
    StoreConfig::ram().with_store(|store| {
        let channel = TrussedChannel::new();
        let (requester, responder) = channel.split().expect("the channel is new");
        let backends = Backends {
            auth: AuthBackend::new(Location::Internal, FilesystemLayout::V0),
            staging: StagingBackend::new(),
        };
        let inline = Inline {
            service: Service::with_dispatch(Host { random: OsRng, store, button: UserInterface::new() }, backends),
            endpoints: [ServiceEndpoint::new(
                responder,
                CoreContext::new("opcard".try_into().expect("a short path")),
                &ORDER,
            )],
        };
        let mut options = opcard::Options::default();
        options.serial = serial.to_be_bytes();
        use_card(opcard::Card::new(ClientImplementation::new(requester, inline, None), options));
    });
}

/// Hands the card one whole command.
pub fn execute(card: &mut Card<'_>, header: &[u8], data: &[u8]) -> Result<Vec<u8>, Status> {
    let length = if data.is_empty() { Vec::new() } else { [&[0][..], &(data.len() as u16).to_be_bytes()].concat() };
    let whole = [header, &length, data].concat();
    let mut reply = heapless::Vec::<u8, 8192>::new();
    card.handle(CommandView::try_from(&whole[..]).map_err(|_| Status::WrongLength)?, &mut reply)?;
    Ok(reply.to_vec())
}

pub struct Inline<'a> {
    service: Service<Host<'a>, Backends>,
    endpoints: [ServiceEndpoint<'a, Part, Contexts>; 1],
}

impl Syscall for Inline<'_> {
    fn syscall(&mut self) {
        self.service.process(&mut self.endpoints);
    }
}

struct Host<'a> {
    random: OsRng,
    store: Store<'a>,
    button: UserInterface,
}

impl<'a> Platform for Host<'a> {
    type R = OsRng;
    type S = Store<'a>;
    type UI = UserInterface;

    fn rng(&mut self) -> &mut OsRng {
        &mut self.random
    }

    fn store(&self) -> Store<'a> {
        self.store
    }

    fn user_interface(&mut self) -> &mut UserInterface {
        &mut self.button
    }
}

pub struct Backends {
    auth: AuthBackend,
    staging: StagingBackend,
}

#[derive(Default)]
pub struct Contexts {
    auth: AuthContext,
    staging: StagingContext,
}

pub enum Part {
    Auth,
    Staging,
    Rsa,
}

pub struct Extension(u8);

const AUTH: u8 = 0;
const CHUNKED: u8 = 1;
const WRAP: u8 = 2;

impl TryFrom<u8> for Extension {
    type Error = Error;

    fn try_from(id: u8) -> Result<Self, Error> {
        if id <= WRAP { Ok(Self(id)) } else { Err(Error::FunctionNotSupported) }
    }
}

macro_rules! extensions {
    ($($extension:ty => $id:expr),*) => {$(
        impl ExtensionId<$extension> for Backends {
            type Id = u8;
            const ID: u8 = $id;
        }
    )*};
}

extensions!(AuthExtension => AUTH, ChunkedExtension => CHUNKED, WrapKeyToFileExtension => WRAP);

impl ExtensionDispatch for Backends {
    type BackendId = Part;
    type Context = Contexts;
    type ExtensionId = Extension;

    fn core_request<P: Platform>(
        &mut self,
        part: &Part,
        context: &mut Context<Contexts>,
        request: &Request,
        resources: &mut ServiceResources<P>,
    ) -> Result<Reply, Error> {
        let Context { core, backends, .. } = context;
        match part {
            Part::Auth => self.auth.request(core, &mut backends.auth, request, resources),
            Part::Staging => self.staging.request(core, &mut backends.staging, request, resources),
            Part::Rsa => SoftwareRsa.request(core, &mut (), request, resources),
        }
    }

    fn extension_request<P: Platform>(
        &mut self,
        part: &Part,
        extension: &Extension,
        context: &mut Context<Contexts>,
        request: &request::SerdeExtension,
        resources: &mut ServiceResources<P>,
    ) -> Result<reply::SerdeExtension, Error> {
        let Context { core, backends: Contexts { auth, staging }, .. } = context;
        match (part, extension.0) {
            (Part::Auth, AUTH) => self.auth.extension_request_serialized(core, auth, request, resources),
            (Part::Staging, CHUNKED) => ExtensionImpl::<ChunkedExtension>::extension_request_serialized(
                &mut self.staging,
                core,
                staging,
                request,
                resources,
            ),
            (Part::Staging, WRAP) => ExtensionImpl::<WrapKeyToFileExtension>::extension_request_serialized(
                &mut self.staging,
                core,
                staging,
                request,
                resources,
            ),
            _ => Err(Error::RequestNotAvailable),
        }
    }
}
