//! What tells this machine, and this boot of it, from others.

pub fn id() -> Option<String> {
    first_line("/etc/machine-id")
}

pub fn boot_id() -> Option<String> {
    first_line("/proc/sys/kernel/random/boot_id")
}

fn first_line(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.lines().next()?.into())
}
