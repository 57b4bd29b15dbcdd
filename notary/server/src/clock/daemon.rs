//! Why the kernel does not vouch for the clock: which time daemon runs, and what it lacks.

use std::fs;
use std::path::{Path, PathBuf};

const CHRONY_FILES: &[&str] = &["/etc/chrony/chrony.conf", "/etc/chrony.conf"];
const NTPD_FILES: &[&str] = &["/etc/ntpsec/ntp.conf", "/etc/ntp.conf"];

/// What to do about a kernel that calls the clock unsynchronised.
pub fn cure() -> String {
    let running = running_programs();
    let runs = |name: &str| running.iter().any(|program| program == name);
    if runs("chronyd") {
        return chrony();
    }
    if runs("ntpd") {
        return ntpd();
    }
    // The kernel keeps 15 bytes of a name.
    if runs("systemd-timesyn") {
        return timesyncd();
    }
    "no time daemon is to be seen here: run systemd-timesyncd, ntpd, or chrony with the line `rtcsync`; in a container, run it on the host".into()
}

/// On Linux, chrony marks the clock as synchronised only with `rtcsync`.
fn chrony() -> String {
    let Configuration { path, lines } = Configuration::read(CHRONY_FILES);
    let has = |directive: &str| lines.iter().any(|words| words[0] == directive);
    if has("rtcsync") {
        return "chrony has not synchronised it, or has not been restarted since `rtcsync` was added: see `chronyc tracking`".into();
    }
    let conflict = if has("rtcfile") { " in place of `rtcfile`" } else { "" };
    format!(
        "chrony does not tell the kernel: add the line `rtcsync` to {}{conflict}, and restart chrony",
        path.display()
    )
}

fn ntpd() -> String {
    let Configuration { path, lines } = Configuration::read(NTPD_FILES);
    if lines.iter().any(|words| words[0] == "disable" && words.iter().any(|word| word == "kernel")) {
        return format!(
            "ntpd does not tell the kernel: put the line `enable kernel` in place of `disable kernel` in {}, and restart ntpd",
            path.display()
        );
    }
    "ntpd has not synchronised it, or was started with -x, which keeps it from telling the kernel: see `ntpq -p`".into()
}

fn timesyncd() -> String {
    if fs::read_to_string("/etc/adjtime").is_ok_and(|text| text.lines().any(|line| line == "LOCAL")) {
        return "systemd-timesyncd does not tell the kernel while the hardware clock is in local time: run `timedatectl set-local-rtc 0`, and restart it".into();
    }
    "systemd-timesyncd has not synchronised it: see `timedatectl timesync-status`, and name a server in the line `NTP=` of /etc/systemd/timesyncd.conf".into()
}

struct Configuration {
    path: PathBuf,
    /// The words of each line that has any, without comments.
    lines: Vec<Vec<String>>,
}

impl Configuration {
    /// The first of these files that exists.
    fn read(candidates: &[&str]) -> Self {
        let path = candidates.iter().map(Path::new).find(|path| path.exists()).unwrap_or(Path::new(candidates[0]));
        let bytes = fs::read(path).unwrap_or_default();
        let mut lines = Vec::new();
        for line in String::from_utf8_lossy(&bytes).lines() {
            let words: Vec<_> =
                line.split_whitespace().take_while(|word| !word.starts_with('#')).map(str::to_lowercase).collect();
            if !words.is_empty() {
                lines.push(words);
            }
        }
        Self { path: path.into(), lines }
    }
}

fn running_programs() -> Vec<String> {
    let Ok(processes) = fs::read_dir("/proc") else { return Vec::new() };
    let names = processes.flatten().filter_map(|process| fs::read_to_string(process.path().join("comm")).ok());
    names.map(|name| name.trim_end().to_string()).collect()
}
