//! `POST /v1/verify`: the verdict of `pgp-notary verify`, with this authority as the trusted one.

use super::body::{Chunks, Form, Limit, Part};
use super::work::Work;
use super::{Call, Problem, Reply};
use crate::keys::tokens::{End, TokenKeys};
use actix_web::HttpResponse;
use actix_web::web::Bytes;
use pgp_notary_api::certificates::Certificates;
use pgp_notary_api::evidence::unwrap_reply;
use pgp_notary_api::problem::Code;
use pgp_notary_log::Clock as _;
use tsa_core::certificate::Revocation;
use tsa_core::digest::Digest;
use tsa_core::evidence::{Covers, Evidence, Verifier};
use tsa_core::input;
use tsa_core::x509::Trust;
use utoipa::ToSchema;

const EVIDENCE: Limit = Limit { bytes: 4 << 20, what: "evidence to verify" };
const MOST_FILES: usize = 16;
/// Reading a certificate can cost its number of keys times its number of signatures.
const SIGNERS: Limit =
    Limit { bytes: 128 << 10, what: "authors' certificates; GnuPG's option export-minimal makes them small" };
/// A document is hashed as the evidence demands, so one that comes first has to be held.
const HELD: u64 = 16 << 20;
/// What a message that is held may have hashed again, whatever its size.
const REHASHED: u64 = 32 << 20;
/// And for each of its bytes: enough for 64 salted signatures over data that is compressed to a quarter.
const REHASHED_A_BYTE: u64 = 256;

/// Put `document` last. `evidence` and `signer` may be repeated. `digest` does for `document` with receipts and tokens only.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the request")]
struct Verification {
    #[schema(format = Binary)]
    evidence: Option<String>,
    /// The certificate of a trusted author, whose signature is then required too.
    #[schema(format = Binary)]
    signer: Option<String>,
    /// What the time is to be about.
    #[schema(pattern = "^(file|signatures)$")]
    subject: Option<String>,
    #[schema(format = Binary)]
    document: Option<String>,
    digest: Option<String>,
}

/// The same JSON as `pgp-notary verify --json` prints.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the reply")]
struct Verdict {
    valid: bool,
    /// The earliest second by the end of which what `covers` names provably existed.
    #[schema(required, format = DateTime)]
    time: Option<String>,
    #[schema(required, pattern = "^(file|signatures)$")]
    covers: Option<String>,
    /// What a trusted author signed, if anything.
    #[schema(pattern = "^(file|messages)$")]
    signed: Option<String>,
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
    /// The accuracy that a good token states. It is not added to `time`.
    accuracy_ms: Option<u64>,
    signer: Option<String>,
    /// The file name of the evidence that it came from; absent if it came from the document.
    source: Option<String>,
    #[schema(pattern = "^(formal|cryptographic|structural|temporal|issuer)$")]
    stage: Option<String>,
    rule: Option<String>,
    reason: Option<String>,
}

enum Document {
    Whole(Bytes),
    Digest(Digest),
}

/// What is asked, and the files that came with it.
struct Question {
    verifier: Verifier,
    evidence: Files,
    signers: Files,
}

/// Parts of one name, each with the name of its file.
#[derive(Default)]
struct Files(Vec<(String, Bytes)>);

impl Files {
    async fn add(&mut self, part: &mut Part, limit: Limit) -> Result<(), Problem> {
        if self.0.len() == MOST_FILES {
            return Err(Problem::too_large(format!("the limit is {MOST_FILES} files of {}", part.name())));
        }
        let bytes = part.hold(limit.bytes).await?.bytes;
        self.0.push((part.file_name().unwrap_or(part.name()).to_string(), bytes));
        limit.check(self.size() as u64)
    }

    fn size(&self) -> usize {
        self.0.iter().map(|(_, bytes)| bytes.len()).sum()
    }
}

/// Verify evidence
#[utoipa::path(post, path = "/v1/verify",
    request_body(content = Verification, content_type = "multipart/form-data"),
    responses((status = 200, description = "The verdict, valid or not", body = Verdict)))]
pub async fn verify(call: &mut Call) -> Reply {
    if !Form::is_sent(call) {
        return Err(wrong("send a multipart form, as `curl -F evidence=@FILE -F document=@FILE` does"));
    }
    let (work, _wanted) = Work::begin(call).await?;
    call.authority().catch_up().await?;
    let keys = call.authority().keys.current();
    let mut verifier = Verifier::new(keys.keyring.clone(), call.authority().clock.unchecked() / 1000);
    verifier.x509 = own_tokens(&keys.tokens.stored);
    verifier.limits = call.server.input_limits();
    let limit = Limit {
        bytes: call.authority().settings.max_document_bytes,
        what: "a document (max_document_bytes); `pgp-notary verify` has none",
    };
    let mut form = Form::open(call, limit, 2 * EVIDENCE.bytes)?;

    let mut question = Question { verifier, evidence: Files::default(), signers: Files::default() };
    let mut document = None;
    while let Some(mut part) = form.next(limit).await? {
        match (part.name(), &document) {
            ("evidence", _) => question.evidence.add(&mut part, EVIDENCE).await?,
            ("signer", _) => question.signers.add(&mut part, SIGNERS).await?,
            ("subject", _) if question.verifier.subject.is_none() => {
                question.verifier.subject = Some(subject(&mut part).await?)
            }
            ("digest", None) => {
                let digest = String::from_utf8_lossy(&part.hold(1024).await?.bytes).parse();
                document = Some(Document::Digest(digest.map_err(|error| Problem::new(Code::BadDigest, error))?));
            }
            ("document", None) => {
                let held = part.hold(HELD).await?;
                if !held.is_whole {
                    return question.judge_as_it_arrives(work, held.bytes, part, form, limit).await;
                }
                document = Some(Document::Whole(held.bytes));
            }
            _ => {
                return Err(wrong(
                    "the form's parts are `evidence`, `signer`, one `subject`, and one `document` or one `digest`",
                ));
            }
        }
    }
    let document =
        document.ok_or_else(|| wrong("the form needs a `document` part, or for a receipt or a token a `digest`"))?;
    question.judge_whole(work, document).await
}

/// Only this authority's own certificates are anchors: an outside CA's root vouches for strangers too.
fn own_tokens(keys: &TokenKeys) -> Trust {
    let mut trust = Trust::default();
    for key in &keys.keys {
        for (leaf, issuers) in key.chains().filter_map(|chain| chain.split_first()) {
            trust.add_anchor(leaf.clone());
            for issuer in issuers {
                trust.add_certificate(issuer.clone());
            }
        }
        // The CRL can lag behind, or be another CA's to write.
        if key.end == Some(End::Revoked) {
            trust.revoke_key(&key.fingerprint, Revocation::Hard);
        }
    }
    for crl in keys.roots.iter().filter_map(|root| keys.crl_of(root)) {
        trust.add_crl(crl.clone());
    }
    trust
}

fn wrong(detail: &str) -> Problem {
    Problem::new(Code::BadForm, detail)
}

async fn subject(part: &mut Part) -> Result<Covers, Problem> {
    match part.hold(1024).await?.bytes.trim_ascii() {
        b"file" => Ok(Covers::File),
        b"signatures" => Ok(Covers::Signatures),
        _ => Err(wrong("the `subject` is `file` or `signatures`")),
    }
}

impl Question {
    async fn judge_whole(mut self, work: Work, document: Document) -> Reply {
        let size = match &document {
            Document::Whole(document) => document.len(),
            Document::Digest(_) => 0,
        };
        self.verifier.limits.rehashed = REHASHED + REHASHED_A_BYTE * size as u64;
        let received = self.evidence.size() + size;
        let judge = move || {
            self.judge(|verifier, evidence| match &document {
                Document::Whole(document) => verifier.verify(&document[..], evidence),
                Document::Digest(digest) => Ok(verifier.verify_digest(digest, evidence)),
            })
        };
        let verdict =
            tokio::task::spawn_blocking(move || work.run(received, judge)).await.map_err(Problem::internal)??;
        Ok(HttpResponse::Ok().json(verdict?))
    }

    /// Judges a document that is too large to hold: `first`, and then the rest of `part`.
    async fn judge_as_it_arrives(
        self,
        work: Work,
        first: Bytes,
        mut part: Part,
        mut form: Form,
        limit: Limit,
    ) -> Reply {
        let received = self.evidence.size() + first.len();
        let judge = move |pipe| work.run(received, || self.judge(|verifier, evidence| verifier.verify(pipe, evidence)));
        let verdict = part.pipe(first, judge).await??;
        drop(part);
        if form.next(limit).await?.is_some() {
            return Err(wrong("a document of over 16 MiB must be the form's last part, after its evidence"));
        }
        Ok(HttpResponse::Ok().json(verdict?))
    }

    fn judge<T>(
        mut self,
        verdict: impl FnOnce(&Verifier, &[Evidence]) -> Result<T, input::Error>,
    ) -> Result<T, Problem> {
        let bad_signer = |cause: String| Problem::new(Code::BadSigner, format!("the signer cannot be used: {cause}"));
        let signers = Certificates::read_within(&self.signers.0, &self.verifier.limits)
            .map_err(|error| bad_signer(error.to_string()))?;
        if let Some(cause) = signers.unusable_file() {
            return Err(bad_signer(cause.to_string()));
        }
        self.verifier.signers = signers.keyring;

        let limits = &self.verifier.limits;
        let read = |(name, bytes): &(String, Bytes)| {
            Evidence::read_within(name, unwrap_reply(bytes.to_vec()), limits)
                .map_err(|error| Problem::input("the evidence", &error))
        };
        let evidence: Vec<_> = self.evidence.0.iter().map(read).collect::<Result<_, _>>()?;
        // Each signature can cost one more hash of the whole document.
        if evidence.iter().flat_map(Evidence::signatures).count() > limits.signatures {
            return Err(Problem::input("the evidence", &input::Error::TooManySignatures(limits.signatures)));
        }
        verdict(&self.verifier, &evidence)
            .map_err(|error| Problem::input("no evidence came before the document, and the document", &error))
    }
}
