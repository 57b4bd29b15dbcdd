//! `POST /v1/verify`: the verdict of `pgp-notary verify`, with this authority as the trusted one.

use super::body::{Chunks, Form, Limit};
use super::{Call, Problem, Reply};
use actix_web::HttpResponse;
use actix_web::web::Bytes;
use tsa_core::digest::Digest;
use tsa_core::evidence::{Evidence, Verifier};
use tsa_core::input::Limits;
use utoipa::ToSchema;

const EVIDENCE: Limit = Limit(4 << 20, "evidence to verify");
const MOST_EVIDENCE: usize = 16;
/// A document is hashed as the evidence demands, so one that comes first has to be held.
const HELD: u64 = 16 << 20;

/// Put `evidence` first; it may be repeated. `digest` does for `document` with receipts only.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the request")]
struct Verification {
    #[schema(format = Binary)]
    evidence: Option<String>,
    #[schema(format = Binary)]
    document: Option<String>,
    digest: Option<String>,
}

/// The same JSON as `pgp-notary verify --json` prints.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the reply")]
struct Verdict {
    valid: bool,
    /// The earliest second by the end of which the document provably existed.
    #[schema(required, format = DateTime)]
    time: Option<String>,
    #[schema(required, format = DateTime)]
    signed_by: Option<String>,
    /// What is missing, if it is not valid.
    reason: Option<String>,
    results: Vec<Outcome>,
    notes: Option<Vec<String>>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the reply")]
struct Outcome {
    kind: String,
    subject: Option<String>,
    valid: bool,
    #[schema(format = DateTime)]
    time: Option<String>,
    signer: Option<String>,
    /// The file name of the evidence that it came from; absent if it came from the document.
    source: Option<String>,
    #[schema(pattern = "^(formal|cryptographic|structural|temporal|issuer)$")]
    stage: Option<String>,
    rule: Option<String>,
    reason: Option<String>,
}

enum Subject {
    Document(Bytes),
    Digest(Digest),
}

/// Verify evidence
#[utoipa::path(post, path = "/v1/verify",
    request_body(content = Verification, content_type = "multipart/form-data"),
    responses((status = 200, description = "The verdict, valid or not", body = Verdict)))]
pub async fn verify(call: &mut Call) -> Reply {
    let wrong = |detail| Problem::bad("bad-form", detail);
    if !Form::is_sent(call) {
        return Err(wrong("send a multipart form, as `curl -F evidence=@FILE -F document=@FILE` does"));
    }
    let permit = call.server.parser().await?;
    call.authority().catch_up().await?;
    let mut verifier =
        Verifier::new(call.authority().keys.current().keyring.clone(), call.authority().clock.unchecked() / 1000);
    verifier.limits = call.server.input_limits();
    let limit = Limit(
        call.authority().settings.max_document_bytes,
        "a document (max_document_bytes); `pgp-notary verify` has none",
    );
    let mut form = Form::open(call, limit, 2 * EVIDENCE.0)?;

    let (mut files, mut size, mut subject) = (Vec::new(), 0, None);
    while let Some(mut part) = form.next(limit).await? {
        match (part.name(), &subject) {
            ("evidence", _) if files.len() == MOST_EVIDENCE => {
                return Err(Problem::too_large(format!("the limit is {MOST_EVIDENCE} files of evidence")));
            }
            ("evidence", _) => {
                let (bytes, _) = part.hold(EVIDENCE.0).await?;
                size += bytes.len() as u64;
                EVIDENCE.check(size)?;
                files.push((part.file_name().unwrap_or("evidence").to_string(), bytes));
            }
            ("digest", None) => {
                let digest = String::from_utf8_lossy(&part.hold(1024).await?.0).parse();
                subject = Some(Subject::Digest(digest.map_err(|error| Problem::bad("bad-digest", error))?));
            }
            ("document", None) => match part.hold(HELD).await? {
                (whole, true) => subject = Some(Subject::Document(whole)),
                (first, false) => {
                    let judge =
                        move |pipe| (judge(&verifier, &files, |evidence| verifier.verify(pipe, evidence)), permit).0;
                    let verdict = part.pipe(first, judge).await?;
                    drop(part);
                    if form.next(limit).await?.is_some() {
                        return Err(wrong(
                            "a document of over 16 MiB must be the form's last part, after its evidence",
                        ));
                    }
                    return Ok(HttpResponse::Ok().json(verdict?));
                }
            },
            _ => return Err(wrong("the form's parts are `evidence`, and one `document` or one `digest`")),
        }
    }
    let subject = subject.ok_or_else(|| wrong("the form needs a `document` part, or for a receipt a `digest`"))?;
    let judge = move || {
        let _permit = permit;
        judge(&verifier, &files, |evidence| match &subject {
            Subject::Document(document) => verifier.verify(&document[..], evidence),
            Subject::Digest(digest) => Ok(verifier.verify_digest(digest, evidence)),
        })
    };
    Ok(HttpResponse::Ok().json(tokio::task::spawn_blocking(judge).await.map_err(Problem::internal)??))
}

fn judge<T>(
    verifier: &Verifier,
    files: &[(String, Bytes)],
    verdict: impl FnOnce(&[Evidence]) -> Result<T, tsa_core::input::Error>,
) -> Result<T, Problem> {
    let limits: &Limits = &verifier.limits;
    let read = |(name, bytes): &(String, Bytes)| {
        Evidence::read_within(name, crate::client::unwrap_reply(bytes.to_vec()), limits)
            .map_err(|error| Problem::input("the evidence", &error))
    };
    let evidence: Vec<_> = files.iter().map(read).collect::<Result<_, _>>()?;
    // Each signature can cost one more hash of the whole document.
    if evidence.iter().flat_map(Evidence::signatures).count() > limits.signatures {
        return Err(Problem::input("the evidence", &tsa_core::input::Error::TooManySignatures(limits.signatures)));
    }
    verdict(&evidence).map_err(|error| Problem::input("no evidence came before the document, and the document", &error))
}
