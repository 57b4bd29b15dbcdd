//! The hosts that `no_proxy` lists.

use ipnet::IpNet;
use std::net::IpAddr;
use url::Host;

/// Commas or spaces part the entries of `list`. No name is looked up.
pub(super) fn lists(list: &str, host: &Host<&str>) -> bool {
    let list = list.to_ascii_lowercase();
    let mut entries = list.split(|c: char| c == ',' || c.is_whitespace()).filter(|entry| !entry.is_empty());
    entries.any(|entry| match *host {
        Host::Domain(name) => covers_name(entry, name.trim_end_matches('.')),
        Host::Ipv4(address) => covers_address(entry, address.into()),
        Host::Ipv6(address) => covers_address(entry, address.into()),
    })
}

fn covers_name(entry: &str, name: &str) -> bool {
    let domain = entry.trim_matches('.');
    name == domain || name.ends_with(&format!(".{domain}")) || fits_star(entry, name)
}

fn covers_address(entry: &str, address: IpAddr) -> bool {
    if let Ok(network) = entry.parse::<IpNet>() {
        return network.contains(&address);
    }
    if let Ok(listed) = entry.trim_matches(['[', ']']).parse::<IpAddr>() {
        return listed == address;
    }
    let address = address.to_string();
    (entry.ends_with('.') && address.starts_with(entry)) || fits_star(entry, &address)
}

/// A `*` at either end of an entry stands for any text.
fn fits_star(entry: &str, host: &str) -> bool {
    if let Some(end) = entry.strip_prefix('*') {
        return host.ends_with(end);
    }
    entry.strip_suffix('*').is_some_and(|start| host.starts_with(start))
}
