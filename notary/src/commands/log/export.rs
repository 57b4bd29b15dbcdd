//! `log export`: the entries as JSON Lines or CSV.

use crate::options::source::Choice;
use crate::terminal::streams;
use anyhow::Result;
use pgp_notary_api::entries::{Listed, Query};
use pgp_notary_api::limits::LARGEST_PAGE;
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    #[value(alias = "json")]
    Jsonl,
    Csv,
}

/// Write the entries as JSON Lines or CSV
#[derive(clap::Args)]
pub struct Args {
    /// The format
    #[arg(long, default_value = "jsonl")]
    format: Format,
    /// Only entries of this kind
    #[arg(long, value_parser = ["timestamp", "confirmation", "receipt", "event", "report"])]
    kind: Option<String>,
    /// Only entries logged at or after this time
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only entries logged before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// The file to write
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    #[command(flatten)]
    source: Choice,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut source = self.source.open()?;
        let mut query = Query {
            kind: self.kind,
            since: self.since,
            until: self.until,
            limit: Some(LARGEST_PAGE),
            ..Query::default()
        };
        streams::create_with(&self.output, |out| {
            loop {
                let page = source.page(&query)?;
                if self.format == Format::Csv && query.after.is_none() {
                    writeln!(out, "index,kind,time,subject,signer,requester,event,leaf")?;
                }
                match self.format {
                    Format::Jsonl => json_lines(&page.entries, out)?,
                    Format::Csv => csv(&page.entries, out)?,
                }
                query.after = page.next;
                if query.after.is_none() {
                    return Ok(());
                }
            }
        })?;
        source.pin()
    }
}

fn json_lines(entries: &[Listed], out: &mut dyn Write) -> Result<()> {
    for entry in entries {
        writeln!(out, "{}", serde_json::to_string(entry)?)?;
    }
    Ok(())
}

fn csv(entries: &[Listed], out: &mut dyn Write) -> Result<()> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for entry in entries {
        let event = entry.event.as_ref().map(|event| event.to_string());
        let cells = [
            Some(&entry.kind),
            Some(&entry.time),
            Some(&entry.subject),
            entry.signer.as_ref(),
            entry.requester.as_ref(),
            event.as_ref(),
            Some(&entry.leaf),
        ];
        writer.write_field(entry.index.to_string())?;
        writer.write_record(cells.map(|cell| as_text(cell.map_or("", String::as_str))))?;
    }
    Ok(out.write_all(&writer.into_inner()?)?)
}

/// An apostrophe keeps a spreadsheet from taking a cell for a formula or a number.
fn as_text(cell: &str) -> String {
    let mistakable = cell.trim_start().starts_with(['=', '+', '-', '@', '\'']) || cell.trim().parse::<f64>().is_ok();
    if mistakable { format!("'{cell}") } else { cell.into() }
}
