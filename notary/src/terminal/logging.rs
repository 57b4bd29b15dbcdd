//! The server's structured log, on standard error.

use parking_lot::{Mutex, MutexGuard};
use pgp_notary_server::http::REQUEST_TARGET;
use pgp_notary_server::settings::{LogFormat, LogLevel, Settings};
use std::io::{self, BufWriter, Stderr, Write};
use std::sync::LazyLock;
use std::time::Duration;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

/// The line for each request waits up to this long, which saves a system call a request. All
/// others are written at once.
const FLUSH_PERIOD: Duration = Duration::from_millis(100);

static OUT: LazyLock<Mutex<BufWriter<Stderr>>> =
    LazyLock::new(|| Mutex::new(BufWriter::with_capacity(1 << 16, io::stderr())));

pub fn start(settings: &Settings) -> io::Result<()> {
    let level = match settings.log_level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // At lower levels, libraries can log what passes through them.
    let filter = Targets::new().with_target("pgp_notary", level).with_default(Level::ERROR);
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(Output)
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false);
    let layer = match settings.log_format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer).with(filter));
    std::thread::Builder::new().name("logging".into()).spawn(|| {
        loop {
            std::thread::sleep(FLUSH_PERIOD);
            let _ = OUT.lock().flush();
        }
    })?;
    Ok(())
}

struct Output;

struct Line {
    out: MutexGuard<'static, BufWriter<Stderr>>,
    urgent: bool,
}

impl MakeWriter<'_> for Output {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line { out: OUT.lock(), urgent: true }
    }

    fn make_writer_for(&self, event: &tracing::Metadata<'_>) -> Line {
        Line { out: OUT.lock(), urgent: event.target() != REQUEST_TARGET }
    }
}

impl Write for Line {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.out.write_all(line)?;
        self.flush()?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.urgent { self.out.flush() } else { Ok(()) }
    }
}
