//! What `Get-FileHash` gives: a table, a list, CSV or JSON.

use super::{BadLine, Error, Line, is_margin, numbered, parse_digest};
use serde_json::Value;

const FIELDS: [&str; 3] = ["Algorithm", "Hash", "Path"];

/// One file's fields. Any but the hash can have been left out.
#[derive(Default)]
struct Record {
    number: usize,
    algorithm: String,
    hash: String,
    path: String,
}

/// None if the text is in no form of PowerShell's.
pub(super) fn parse(text: &str) -> Option<Result<Vec<Line>, Error>> {
    let first = without_colours(numbered(text).next()?.1);
    let records = if first.starts_with(['[', '{']) {
        json(text)
    } else if is_heading(&first) {
        table(&without_colours(text))
    } else if field_of(&first).is_some() {
        Ok(list(&without_colours(text)))
    } else {
        csv(text, csv_delimiter(&first)?)
    };
    Some(records.and_then(|records| records.iter().map(Record::line).collect()))
}

impl Record {
    fn set(&mut self, field: &str, value: &str) {
        match field {
            "Algorithm" => self.algorithm += value,
            "Hash" => self.hash += value,
            "Path" => self.path += value,
            _ => {}
        }
    }

    fn line(&self) -> Result<Line, Error> {
        let bad = |cause| Error::Line(self.number, cause);
        let algorithm = match self.algorithm.trim() {
            "" => None,
            name => Some(name.parse().map_err(|cause| bad(BadLine::Digest(cause)))?),
        };
        Ok(Line::new(self.number, parse_digest(self.hash.trim(), algorithm).map_err(bad)?, &self.path))
    }
}

/// PowerShell 7 can leave them in a file.
fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let start = pieces.next().unwrap_or_default();
    std::iter::once(start).chain(pieces.map(|piece| piece.split_once('m').map_or(piece, |(_, rest)| rest))).collect()
}

fn is_heading(line: &str) -> bool {
    let columns: Vec<_> = line.split_whitespace().collect();
    matches!(columns[..], ["Algorithm", "Hash", "Path"] | ["Algorithm", "Hash"] | ["Hash", "Path"] | ["Hash"])
}

fn table(text: &str) -> Result<Vec<Record>, Error> {
    let mut records = Vec::new();
    let mut columns = Vec::new();
    for (number, line) in numbered(text) {
        if is_heading(line) {
            columns = line.split_whitespace().collect();
            continue;
        }
        if line.starts_with("----") {
            continue;
        }
        let mut record = Record { number, ..Record::default() };
        let mut rest = line.trim_end();
        for &column in &columns {
            let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            let value = if column == "Path" { rest } else { word };
            if ["...", "…"].iter().any(|dots| value.starts_with(dots) || value.ends_with(dots)) {
                return Err(Error::Line(number, BadLine::CutOff));
            }
            record.set(column, value);
            rest = after.trim_start();
        }
        records.push(record);
    }
    Ok(records)
}

/// `Hash      : VALUE`. OpenPGP's own `Hash:` header has no space before its colon.
fn field_of(line: &str) -> Option<(&str, &str)> {
    let (field, value) = line.split_once(" :")?;
    FIELDS.contains(&field.trim_end()).then_some((field.trim_end(), value.trim_start()))
}

/// A long value goes on in the next line.
fn list(text: &str) -> Vec<Record> {
    let mut records = Vec::<Record>::new();
    let (mut first, mut current) = (None, "");
    for (number, line) in numbered(text) {
        let mut value = line;
        if let Some(field) = field_of(line) {
            (current, value) = field;
            if *first.get_or_insert(current) == current {
                records.push(Record { number, ..Record::default() });
            }
        }
        if let Some(record) = records.last_mut() {
            record.set(current, if current == "Path" { value } else { value.trim_end() });
        }
    }
    records
}

fn csv_delimiter(heading: &str) -> Option<u8> {
    let has_hash =
        |delimiter: &u8| heading.split(char::from(*delimiter)).any(|it| it.trim().trim_matches('"') == "Hash");
    b",;\t".iter().copied().find(has_hash)
}

fn csv(text: &str, delimiter: u8) -> Result<Vec<Record>, Error> {
    let bad = |cause: csv::Error| Error::Export("CSV", cause.to_string());
    let text = text.trim_start_matches(is_margin);
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).comment(Some(b'#')).from_reader(text.as_bytes());
    let fields = reader.headers().map_err(bad)?.clone();
    let mut records = Vec::new();
    for row in reader.records() {
        let row = row.map_err(bad)?;
        if row.iter().all(str::is_empty) {
            continue;
        }
        let mut record = Record { number: row.position().map_or(0, |at| at.line() as usize), ..Record::default() };
        for (field, value) in fields.iter().zip(&row) {
            record.set(field.trim(), value);
        }
        records.push(record);
    }
    Ok(records)
}

/// One object, or an array of them. Each counts as a line.
fn json(text: &str) -> Result<Vec<Record>, Error> {
    let bad = |cause: String| Error::Export("JSON", cause);
    let objects = match serde_json::from_str(text.trim_matches(is_margin)).map_err(|cause| bad(cause.to_string()))? {
        Value::Array(objects) => objects,
        object => vec![object],
    };
    let mut records = Vec::new();
    for (number, object) in (1..).zip(objects) {
        if !object["Hash"].is_string() {
            return Err(bad(format!("item {number} has no Hash")));
        }
        let mut record = Record { number, ..Record::default() };
        for field in FIELDS {
            record.set(field, object[field].as_str().unwrap_or_default());
        }
        records.push(record);
    }
    Ok(records)
}
