//! The client library's warnings, and progress bars, which show only on a terminal.

use super::{escape, note, wording};
use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;
use pgp_notary_client::{Contradiction, Omission, Progress};
use std::path::Path;

/// Fewer bytes need no bar of their own.
const LARGE: u64 = 16 << 20;

/// The bar of a run over many files, between whose updates lines are printed.
static FILES: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Makes room for a line. The bar comes back with the next progress.
pub fn hide() {
    *FILES.lock() = None;
}

/// Shows what the client library reports.
pub fn show() -> impl Fn(Progress<'_>) + Send + Sync {
    let bar = Mutex::new(None);
    move |progress| match progress {
        Progress::Files { done, total, bytes, total_bytes, .. } => show_files(done, total, bytes, total_bytes),
        Progress::PassedOver { path, why, .. } => note!("note: {} is left out: {}", path.display(), omission(why)),
        Progress::OtherDigest { path, listed, found, .. } => {
            note!("warning: {} has the digest {found}, and not {listed} as its line says", path.display());
        }
        Progress::Reading { path, done, total, .. } => {
            hide();
            bar.lock().get_or_insert_with(|| bytes(path, total)).set_position(done);
        }
        Progress::Checking { done, total, .. } => bar.lock().get_or_insert_with(|| entries(total)).set_position(done),
        Progress::Ended => {
            hide();
            *bar.lock() = None;
        }
        Progress::Waiting { causes, wait, .. } => note!("{}; waiting {} s", causes.join("; "), wait.as_secs()),
        Progress::LeftOut(error) => note!("warning: {}", wording::of(error)),
        Progress::Contradicted(contradiction) => warn_of(contradiction),
        Progress::NewLog { origin, earlier, .. } => note!(
            "note: the authority has begun a new log, {origin}, after {}. Its primary key is the same. `pgp-notary log monitor` shows why",
            earlier.join(" and ")
        ),
        _ => {}
    }
}

fn omission(why: Omission) -> &'static str {
    match why {
        Omission::Link => "it is a link to a folder, which is followed only if you name it",
        Omission::Stray => "it is evidence for a file that is not there",
        _ => "it looks like a repository, or like pgp-notary's own folder",
    }
}

fn show_files(done: u64, total: u64, bytes: u64, total_bytes: Option<u64>) {
    let (position, length, read) = match total_bytes.filter(|&all| all >= LARGE) {
        Some(all) => (bytes, all, format!("{}/{}", HumanBytes(bytes.min(all)), HumanBytes(all))),
        None => (done, total, HumanBytes(bytes).to_string()),
    };
    let mut files = FILES.lock();
    let bar = files.get_or_insert_with(|| bar(length, "{wide_bar} {msg}").with_position(position));
    bar.set_message(format!("{done}/{total} files, {read}"));
    bar.set_position(position);
}

fn warn_of(contradiction: &Contradiction) {
    note!("warning: {contradiction}. Keep your evidence, which still verifies, and tell the operator");
    for path in &contradiction.proofs {
        note!("Kept as proof: {}", path.display());
    }
    if contradiction.proofs.is_empty() {
        note!("No file holds the proof, so save it from here:");
        for line in contradiction.old.lines().chain([""]).chain(contradiction.new.lines()) {
            note!("{line}");
        }
    }
}

/// For a large file only.
pub fn bytes(path: &Path, length: u64) -> ProgressBar {
    if length < LARGE {
        return ProgressBar::hidden();
    }
    let name = escape(&path.display().to_string(), |_| false);
    bar(length, "{msg} {wide_bar} {bytes}/{total_bytes} {eta}").with_message(name)
}

pub fn entries(length: u64) -> ProgressBar {
    bar(length, "{wide_bar} {human_pos}/{human_len} entries {eta}")
}

fn bar(length: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}
