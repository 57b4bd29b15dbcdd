//! Reading a request's body within the limits. It is never written to disk.

use super::places::{Holder, Place, Pool};
use super::{Call, Handle, Problem, work};
use actix_multipart::{Field, Multipart, MultipartError};
use actix_web::dev::Payload;
use actix_web::error::PayloadError;
use actix_web::http::header;
use actix_web::web::{Buf, Bytes, BytesMut};
use futures_util::{FutureExt, StreamExt, stream};
use pgp_notary_api::limits::LARGEST_JSON;
use pgp_notary_api::problem::Code;
use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

/// Room for a form's boundaries and headers.
pub const FORM_OVERHEAD: u64 = 64 << 10;

/// A body that is limited to this size needs no place among the uploads, as a connection's own
/// buffer is larger.
pub const SMALL_BODY: u64 = 64 << 10;

/// A size that must not be passed, with what it is a limit on.
#[derive(Clone, Copy)]
pub struct Limit {
    pub bytes: u64,
    pub what: &'static str,
}

impl Limit {
    pub fn check(self, size: u64) -> Result<(), Problem> {
        let Self { bytes, what } = self;
        if size <= bytes {
            return Ok(());
        }
        let round = in_larger_units(bytes).map(|size| format!(" ({size})")).unwrap_or_default();
        Err(Problem::too_large(format!("the request passes the limit of {bytes} bytes{round} for {what}")))
    }
}

/// Such as "16 MiB", for a size that is a whole number of them.
fn in_larger_units(bytes: u64) -> Option<String> {
    for (unit, name) in [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")] {
        if bytes > 0 && bytes.is_multiple_of(unit) {
            return Some(format!("{} {name}", bytes / unit));
        }
    }
    None
}

/// The beginning of a body or a part.
pub struct Held {
    pub bytes: Bytes,
    pub is_whole: bool,
}

/// Something that arrives in pieces.
pub trait Chunks {
    async fn next(&mut self) -> Result<Option<Bytes>, Problem>;

    /// Reads until the end, or until more than `most` bytes are held.
    async fn hold(&mut self, most: u64) -> Result<Held, Problem> {
        let mut held = BytesMut::new();
        while held.len() as u64 <= most {
            match self.next().await? {
                Some(chunk) => held.extend_from_slice(&chunk),
                None => return Ok(Held { bytes: held.freeze(), is_whole: true }),
            }
        }
        Ok(Held { bytes: held.freeze(), is_whole: false })
    }

    /// Runs `work` on another thread, reading `first` and then the rest as it arrives.
    async fn pipe<T: Send + 'static>(
        &mut self,
        first: Bytes,
        work: impl FnOnce(Pipe) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let (sender, receiver) = mpsc::channel(8);
        let done = tokio::task::spawn_blocking(|| work(Pipe { current: first, receiver }));
        // If the body fails, `work` sees an early end, and its result is dropped.
        while let Some(chunk) = self.next().await?
            && sender.send(chunk).await.is_ok()
        {}
        drop(sender);
        done.await.map_err(Problem::internal)
    }
}

pub struct Pipe {
    current: Bytes,
    receiver: mpsc::Receiver<Bytes>,
}

impl Pipe {
    pub fn next_chunk(&mut self) -> Option<Bytes> {
        if !self.current.is_empty() {
            return Some(std::mem::take(&mut self.current));
        }
        let chunk = self.receiver.blocking_recv()?;
        work::earn(chunk.len());
        Some(chunk)
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty()
            && let Some(chunk) = self.next_chunk()
        {
            self.current = chunk;
        }
        let count = buffer.len().min(self.current.len());
        self.current.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}

pub struct Body {
    server: Handle,
    payload: Payload,
    limit: Limit,
    slack: u64,
    declared: Option<u64>,
    received: u64,
    started: Instant,
    ended: bool,
    uploads: Arc<Pool>,
    holder: Holder,
    /// Taken only by a body that has to be waited for.
    place: Option<Place>,
}

impl Body {
    pub fn open(call: &mut Call, limit: Limit) -> Result<Self, Problem> {
        Self::with_slack(call, limit, 0)
    }

    fn with_slack(call: &mut Call, limit: Limit, slack: u64) -> Result<Self, Problem> {
        if call.header(header::CONTENT_ENCODING).is_some_and(|coding| !coding.eq_ignore_ascii_case("identity")) {
            let detail =
                "a Content-Encoding is refused, since it would be unclear which bytes are meant: send them as they are";
            return Err(Problem::new(Code::ContentEncoding, detail));
        }
        let declared = call.header(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
        limit.check(declared.unwrap_or(0).saturating_sub(slack))?;
        Ok(Self {
            server: call.server.clone(),
            payload: Payload::take(&mut call.payload),
            limit,
            slack,
            declared,
            received: 0,
            started: Instant::now(),
            ended: false,
            uploads: call.places().uploads.clone(),
            holder: call.holder(),
            place: None,
        })
    }

    pub async fn whole(call: &mut Call, limit: Limit) -> Result<Bytes, Problem> {
        Ok(Self::open(call, limit)?.hold(u64::MAX).await?.bytes)
    }

    /// An empty body stands for `{}`.
    pub async fn json<T: serde::de::DeserializeOwned>(call: &mut Call) -> Result<T, Problem> {
        let body = Self::whole(call, Limit { bytes: LARGEST_JSON, what: "JSON" }).await?;
        let text = tsa_core::input::decode_text(&body);
        let text = if text.trim().is_empty() { "{}" } else { text.trim() };
        if !text.starts_with('{') {
            return Err(Problem::new(Code::BadJson, "the body must be a JSON object"));
        }
        serde_json::from_str(text).map_err(|error| Problem::new(Code::BadJson, format!("the JSON is wrong: {error}")))
    }

    async fn wait(&mut self) -> Result<Option<Result<Bytes, PayloadError>>, Problem> {
        let settings = &self.server.authority.settings;
        if self.place.is_none() && self.limit.bytes.saturating_add(self.slack) > SMALL_BODY {
            let place = self.uploads.take(&self.holder);
            self.place = Some(place.map_err(|full| full.problem("uploads at once (max_uploads)"))?);
        }
        let idle = settings.pause();
        let mut patience = idle;
        // Each byte that came has earned time, unless no rate is demanded.
        if let Some(earned) = self.received.checked_div(settings.min_upload_rate.into()) {
            patience = idle.min((idle + Duration::from_secs(earned)).saturating_sub(self.started.elapsed()));
        }
        tokio::time::timeout(patience, self.payload.next()).await.map_err(|_| {
            let detail = format!(
                "the upload is too slow: it may pause for {} s (upload_idle_seconds), and must then average {} bytes a second (min_upload_rate)",
                idle.as_secs(),
                settings.min_upload_rate
            );
            Problem::new(Code::TooSlow, detail)
        })
    }
}

impl Chunks for Body {
    async fn next(&mut self) -> Result<Option<Bytes>, Problem> {
        if self.ended {
            return Ok(None);
        }
        let next = match self.payload.next().now_or_never() {
            Some(ready) => ready,
            None => self.wait().await?,
        };
        // A document that is cut short must never be stamped as if it were whole.
        let incomplete = || Problem::new(Code::IncompleteBody, "the request's body ended early");
        let Some(chunk) = next.transpose().map_err(|_| incomplete())? else {
            self.ended = true;
            self.place = None;
            if self.declared.is_some_and(|declared| declared != self.received) {
                return Err(incomplete());
            }
            return Ok(None);
        };
        self.received += chunk.len() as u64;
        self.limit.check(self.received.saturating_sub(self.slack))?;
        Ok(Some(chunk))
    }
}

/// A `multipart/form-data` body.
pub struct Form {
    parts: Multipart,
    /// Where the body leaves its own problem, which the parser cannot carry.
    problem: Rc<Cell<Option<Problem>>>,
}

pub struct Part {
    field: Field,
    problem: Rc<Cell<Option<Problem>>>,
    limit: Limit,
    received: u64,
    ended: bool,
}

impl Form {
    pub fn is_sent(call: &Call) -> bool {
        call.header(header::CONTENT_TYPE)
            .is_some_and(|kind| kind.get(..19).is_some_and(|kind| kind.eq_ignore_ascii_case("multipart/form-data")))
    }

    /// The whole form may be `slack` larger than `limit`.
    pub fn open(call: &mut Call, limit: Limit, slack: u64) -> Result<Self, Problem> {
        let problem = Rc::new(Cell::new(None));
        let chunks =
            stream::unfold((Body::with_slack(call, limit, slack)?, problem.clone()), |(mut body, problem)| async {
                let next = body.next().await.map_err(|found| {
                    problem.set(Some(found));
                    PayloadError::Incomplete(None)
                });
                Some((next.transpose()?, (body, problem)))
            });
        Ok(Self { parts: Multipart::new(call.request.headers(), chunks.fuse()), problem })
    }

    /// The next part, which may hold up to `limit`.
    pub async fn next(&mut self, limit: Limit) -> Result<Option<Part>, Problem> {
        let field = self.parts.next().await.transpose().map_err(|error| broken(&self.problem, &error))?;
        Ok(field.map(|field| Part { field, problem: self.problem.clone(), limit, received: 0, ended: false }))
    }
}

impl Part {
    pub fn name(&self) -> &str {
        self.field.name().unwrap_or_default()
    }

    pub fn is_file(&self) -> bool {
        self.field
            .content_disposition()
            .is_some_and(|part| part.get_filename().is_some() || part.get_filename_ext().is_some())
    }

    pub fn file_name(&self) -> Option<&str> {
        self.field.content_disposition()?.get_filename()
    }
}

impl Chunks for Part {
    async fn next(&mut self) -> Result<Option<Bytes>, Problem> {
        if self.ended {
            return Ok(None);
        }
        let chunk = self.field.next().await.transpose().map_err(|error| broken(&self.problem, &error))?;
        self.received += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        self.ended = chunk.is_none();
        self.limit.check(self.received)?;
        Ok(chunk)
    }
}

fn broken(problem: &Cell<Option<Problem>>, error: &MultipartError) -> Problem {
    problem.take().unwrap_or_else(|| Problem::new(Code::BadForm, format!("the multipart form is wrong: {error}")))
}
