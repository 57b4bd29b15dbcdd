//! Named values that all nodes share, beside the log.

use super::Value::{Int, Text};
use super::{Error, Result, Store};
use serde::de::DeserializeOwned;

fn parse<T: DeserializeOwned>(name: &str, json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| Error::Damaged(format!("the value {name:?} is unreadable ({error})")))
}

impl Store {
    /// A value, even one that has expired and was not swept yet.
    pub fn get<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        self.one("SELECT value FROM state WHERE name = $1", &[Text(name)], |row| {
            parse(name, row.text(0)?.unwrap_or_default())
        })
    }

    /// The values whose names begin with `prefix`, by the rest of their names.
    pub fn list<T: DeserializeOwned>(&mut self, prefix: &str) -> Result<Vec<(String, T)>> {
        let sql = "SELECT name, value FROM state WHERE substr(name, 1, length(CAST($1 AS TEXT))) = $1 ORDER BY name";
        self.all(sql, &[Text(prefix)], |row| {
            let name = row.text(0)?.unwrap_or_default();
            Ok((name.strip_prefix(prefix).unwrap_or(name).into(), parse(name, row.text(1)?.unwrap_or_default())?))
        })
    }

    /// Sets a value. `expires` is the second after which it may be swept, or 0.
    pub fn put(&mut self, name: &str, value: &serde_json::Value, expires: u64) -> Result<()> {
        let sql = "INSERT INTO state VALUES ($1, $2, $3) ON CONFLICT (name) DO UPDATE SET value = excluded.value, expires = excluded.expires";
        self.0.execute(sql, &[Text(name), Text(&value.to_string()), Int(expires)]).map(drop)
    }

    /// Tells whether the value was there.
    pub fn remove(&mut self, name: &str) -> Result<bool> {
        Ok(self.0.execute("DELETE FROM state WHERE name = $1", &[Text(name)])? > 0)
    }

    pub fn sweep(&mut self, now: u64) -> Result<()> {
        self.0.execute("DELETE FROM state WHERE expires > 0 AND expires < $1", &[Int(now)]).map(drop)
    }

    pub fn copy_state_to(&mut self, other: &mut Store) -> Result<()> {
        self.0.query("SELECT name, value, expires FROM state", &[], &mut |row| {
            let name = row.text(0)?.unwrap_or_default();
            other.put(name, &parse(name, row.text(1)?.unwrap_or_default())?, row.int(2)?)
        })
    }
}
