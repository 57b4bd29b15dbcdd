//! C2SP tlog-policy, "Policy file syntax and structure".

use super::{Group, Member, Policy, Witness};
use crate::log::{KeyType, VerifierKey};
use std::borrow::Cow;
use std::collections::HashMap;

/// Of logs, of witnesses and of groups. The format asks for at least 32.
const MOST_OF_A_KIND: usize = 256;

/// Why a policy file is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
#[non_exhaustive]
pub struct PolicyError {
    /// From 1. For something that is missing, the last.
    pub line: usize,
    /// The fault in plain words. It can quote the input.
    pub cause: String,
}

/// Names are octets, and no text.
type Item<'a> = &'a [u8];

struct Parser<'a> {
    policy: Policy,
    line: usize,
    names: HashMap<Item<'a>, Named>,
    /// The line of each public key.
    keys: HashMap<Vec<u8>, usize>,
    quorum_line: Option<usize>,
}

struct Named {
    member: Member,
    line: usize,
    /// The line of the group that has it as a member.
    member_on: Option<usize>,
}

pub(super) fn policy(bytes: &[u8]) -> Result<Policy, PolicyError> {
    let text = without_byte_order_mark(bytes);
    let policy = Policy { logs: Vec::new(), witnesses: Vec::new(), groups: Vec::new(), quorum: None };
    let mut parser = Parser { policy, line: 0, names: HashMap::new(), keys: HashMap::new(), quorum_line: None };
    for line in text.strip_suffix(b"\n").unwrap_or(&text).split(|&octet| octet == b'\n') {
        parser.line += 1;
        let read = parser.read(line.strip_suffix(b"\r").unwrap_or(line));
        read.map_err(|cause| PolicyError { line: parser.line, cause })?;
    }
    if parser.quorum_line.is_none() {
        let cause = "the policy ends with no `quorum NAME` line".into();
        return Err(PolicyError { line: parser.line, cause });
    }
    Ok(parser.policy)
}

fn without_byte_order_mark(bytes: &[u8]) -> Cow<'_, [u8]> {
    match encoding_rs::Encoding::for_bom(bytes) {
        None => bytes.into(),
        Some((encoding, length)) if encoding == encoding_rs::UTF_8 => bytes[length..].into(),
        Some((encoding, _)) => encoding.decode(bytes).0.into_owned().into_bytes().into(),
    }
}

impl<'a> Parser<'a> {
    fn read(&mut self, line: &'a [u8]) -> Result<(), String> {
        if let Some(octet) = line.iter().find(|&&octet| octet.is_ascii_control() && octet != b'\t') {
            return Err(format!("it holds the control character {octet:#04x}, and a policy is plain text"));
        }
        let items: Vec<Item<'a>> = line.split(|octet| b" \t".contains(octet)).filter(|item| !item.is_empty()).collect();
        match items[..] {
            [] | [[b'#', ..], ..] => Ok(()),
            [b"log", key] | [b"log", key, _] => self.log(key),
            [b"log", ..] => Err("it must be `log VKEY`, perhaps with a URL after it".into()),
            [b"witness", name, key] => self.witness(name, key, None),
            [b"witness", name, key, url] => self.witness(name, key, Some(url)),
            [b"witness", ..] => Err("it must be `witness NAME VKEY`, perhaps with a URL after it".into()),
            [b"group", name, threshold, ref members @ ..] if !members.is_empty() => {
                self.group(name, threshold, members)
            }
            [b"group", ..] => Err("it must be `group NAME`, then `all`, `any` or a number, and then members".into()),
            [b"quorum", name] => self.quorum(name),
            [b"quorum", ..] => Err("it must be `quorum NAME`, with one witness or group, or `quorum none`".into()),
            [word, ..] => Err(format!("it begins with {}, not `log`, `witness`, `group` or `quorum`", quoted(word))),
        }
    }

    fn log(&mut self, key: Item<'a>) -> Result<(), String> {
        let key = self.key(key)?;
        push(&mut self.policy.logs, key, "logs")
    }

    fn witness(&mut self, name: Item<'a>, key: Item<'a>, url: Option<Item<'a>>) -> Result<(), String> {
        let key = self.key(key)?;
        if key.typ() == KeyType::Ed25519 {
            return Err("the key is of type 0x01, as a log's is; a witness needs one of type 0x04 or 0x06".into());
        }
        self.define(name, Member::Witness(self.policy.witnesses.len()))?;
        push(&mut self.policy.witnesses, Witness { name: text(name), key, url: url.map(text) }, "witnesses")
    }

    fn group(&mut self, name: Item<'a>, threshold: Item<'a>, names: &[Item<'a>]) -> Result<(), String> {
        let threshold = match threshold {
            b"any" => 1,
            b"all" => names.len(),
            digits if digits.iter().all(u8::is_ascii_digit) => text(digits).parse().unwrap_or(usize::MAX),
            other => return Err(format!("the threshold {} is not `all`, `any` or a number", quoted(other))),
        };
        let mut members = Vec::new();
        for name in names {
            let line = self.line;
            let named = self.find(name)?;
            if let Some(earlier) = named.member_on.replace(line) {
                return Err(format!("{} is a member already, on line {earlier}, and would count twice", quoted(name)));
            }
            members.push(named.member);
        }
        if !(1..=members.len()).contains(&threshold) {
            return Err(format!("the threshold must be from 1 to the number of members, which is {}", members.len()));
        }
        self.define(name, Member::Group(self.policy.groups.len()))?;
        push(&mut self.policy.groups, Group { threshold, members }, "groups")
    }

    fn quorum(&mut self, name: Item<'a>) -> Result<(), String> {
        if let Some(earlier) = self.quorum_line.replace(self.line) {
            return Err(format!("a policy has one quorum, and line {earlier} has given it"));
        }
        if name != b"none" {
            self.policy.quorum = Some(self.find(name)?.member);
        }
        Ok(())
    }

    /// Nor may a log's key be a witness's, or the log would vouch for itself.
    fn key(&mut self, item: Item<'a>) -> Result<VerifierKey, String> {
        let item = str::from_utf8(item).map_err(|_| "the key's name is not UTF-8")?;
        let key = VerifierKey::parse(item).map_err(|failure| failure.reason)?;
        if let Some(earlier) = self.keys.insert(key.public().into(), self.line) {
            return Err(format!("it has the same public key as line {earlier}, which would count twice"));
        }
        Ok(key)
    }

    fn define(&mut self, name: Item<'a>, member: Member) -> Result<(), String> {
        if name == b"none" {
            return Err("the name `none` is kept for `quorum none`".into());
        }
        match self.names.insert(name, Named { member, line: self.line, member_on: None }) {
            Some(earlier) => Err(format!("the name {} is taken by line {}", quoted(name), earlier.line)),
            None => Ok(()),
        }
    }

    fn find(&mut self, name: Item<'a>) -> Result<&mut Named, String> {
        self.names.get_mut(name).ok_or_else(|| format!("no earlier line defines a witness or group {}", quoted(name)))
    }
}

fn push<T>(list: &mut Vec<T>, new: T, kind: &str) -> Result<(), String> {
    if list.len() == MOST_OF_A_KIND {
        return Err(format!("a policy has at most {MOST_OF_A_KIND} {kind}"));
    }
    list.push(new);
    Ok(())
}

fn text(item: Item<'_>) -> String {
    String::from_utf8_lossy(item).into_owned()
}

/// The item may be a whole key, or any file's first word.
fn quoted(item: Item<'_>) -> String {
    format!("{:?}", text(item).chars().take(60).collect::<String>())
}
