//! `pkcs11:` URIs (RFC 7512).

use super::name::Wanted;
use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;

/// No error quotes a value, since a URI can hold a PIN.
pub fn parse(uri: &str) -> Result<Wanted> {
    let rest = match uri.trim().split_once(':') {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("pkcs11") => rest,
        _ => bail!("it does not begin with `pkcs11:`"),
    };
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    let mut wanted = Wanted::default();
    let mut seen = Vec::new();
    for attribute in path.split(';').chain(query.split('&')).filter(|attribute| !attribute.is_empty()) {
        let (name, value) = attribute.split_once('=').context("one of its parts is not NAME=VALUE")?;
        ensure!(!seen.contains(&name), "it has `{name}` twice");
        seen.push(name);
        let octets = decode(value).with_context(|| format!("its `{name}` has a % without two hex digits"))?;
        let text = || String::from_utf8(octets.clone()).with_context(|| format!("its `{name}` is not UTF-8"));
        // Some tools copy a token's padding.
        let unpadded = || text().map(|text| Some(text.trim_end_matches([' ', '\0']).to_string()));
        match name {
            "token" => wanted.token = unpadded()?,
            "serial" => wanted.serial = unpadded()?,
            "manufacturer" => wanted.manufacturer = unpadded()?,
            "model" => wanted.model = unpadded()?,
            "object" => wanted.label = Some(text()?),
            "id" => wanted.id = Some(octets.clone()),
            "module-path" => wanted.module = Some(text()?.into()),
            "type" => ensure!(matches!(value, "private" | "public"), "its `type` is neither private nor public"),
            "pin-value" | "pin-source" => bail!("it has `{name}`: leave that out, and give --pin-file"),
            "module-name" => bail!("it has `module-name`: name the library's file, with `module-path`"),
            _ => bail!("`{name}` is not supported: name the token by `token`, `serial`, `manufacturer` or `model`"),
        }
    }
    Ok(wanted)
}

fn decode(value: &str) -> Option<Vec<u8>> {
    let is_escape = |after: &str| after.get(..2).is_some_and(|digits| digits.bytes().all(|c| c.is_ascii_hexdigit()));
    value.split('%').skip(1).all(is_escape).then(|| percent_decode_str(value).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_from_p11tool_is_read() {
        let uri = "pkcs11:model=SW%20%20%20TPM%00;serial=01;token=My%20token;id=%00%ff;object=a%3Bb;type=private?module-path=/m.so";
        let wanted = parse(uri).unwrap();
        assert_eq!(
            [wanted.model, wanted.serial, wanted.token, wanted.label].map(Option::unwrap),
            ["SW   TPM", "01", "My token", "a;b"]
        );
        assert_eq!((wanted.id, wanted.module), (Some(vec![0, 0xff]), Some("/m.so".into())));
    }

    #[test]
    fn a_fault_is_named_without_its_value() {
        for (uri, cause) in [
            ("token=secret", "does not begin"),
            ("pkcs11:token=a?pin-value=secret", "--pin-file"),
            ("pkcs11:token=a;token=secret", "twice"),
            ("pkcs11:id=secret%0", "two hex digits"),
            ("pkcs11:object=secret%ff", "not UTF-8"),
            ("pkcs11:secret", "NAME=VALUE"),
            ("pkcs11:type=secret", "neither"),
            ("pkcs11:slot-id=secret", "not supported"),
        ] {
            let error = format!("{:#}", parse(uri).err().unwrap());
            assert!(error.contains(cause) && !error.contains("secret"), "{uri}: {error}");
        }
    }
}
