//! Progress bars, which show only on a terminal.

use super::{escape, note, wording};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;
use pgp_notary_client::Progress;
use std::path::Path;

/// Shows what the client library reports.
pub fn show() -> impl Fn(Progress<'_>) + Send + Sync {
    let bar = Mutex::new(None);
    move |progress| match progress {
        Progress::Reading { path, done, total, .. } => {
            bar.lock().get_or_insert_with(|| bytes(path, total)).set_position(done);
        }
        Progress::Checking { done, total, .. } => bar.lock().get_or_insert_with(|| entries(total)).set_position(done),
        Progress::Ended => *bar.lock() = None,
        Progress::Waiting { causes, wait, .. } => note!("{}; waiting {} s", causes.join("; "), wait.as_secs()),
        Progress::LeftOut(error) => note!("warning: {}", wording::of(error)),
        _ => {}
    }
}

/// For a large file only.
pub fn bytes(path: &Path, length: u64) -> ProgressBar {
    if length < 16 << 20 {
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
