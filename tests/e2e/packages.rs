//! `deploy/packages`, with pcscd's own install script and Debian's tools for enabling services.
//! apt-get and the tools that start a service are stand-ins, and no package is installed.

use crate::*;

const INSTALLED: &str = "Package: pcscd\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n";

/// Installs the group `card` on a system whose dpkg has this `status` file, and gives the links
/// that enable services, and the requests to start them.
fn enabled_and_started(status: &str) -> Vec<String> {
    let site = Site::empty();
    site.sh("mkdir tools dpkg").ok();
    site.write("dpkg/status", status);
    site.write("started", "");
    site.write("apt.conf", format!(r#"DPkg::Path "{}:/usr/sbin:/usr/bin:/sbin:/bin";"#, site.path("tools").display()));
    for tool in ["invoke-rc.d", "deb-systemd-invoke"] {
        site.write(&format!("tools/{tool}"), format!("#!/bin/sh\necho {tool} >>started\n"));
    }
    site.write(
        "tools/apt-get",
        r#"#!/bin/sh
        for word; do
            case $word in DPkg::Path=*) PATH=${word#*=} /var/lib/dpkg/info/pcscd.postinst configure ;; esac
        done"#,
    );
    let script = format!(
        "for folder in /run /var/log /var/lib/systemd /etc/systemd /etc/rc?.d; do mount -t tmpfs none $folder; done
        mkdir -p /run/systemd/system
        export PATH=$PWD/tools:$PATH TMPDIR=$PWD APT_CONFIG=$PWD/apt.conf DPKG_ADMINDIR=$PWD/dpkg
        export DPKG_MAINTSCRIPT_PACKAGE=pcscd DPKG_MAINTSCRIPT_NAME=postinst
        {} card
        test -f /var/lib/systemd/deb-systemd-helper-enabled/pcscd.socket.dsh-also
        find /etc/systemd /etc/rc2.d -type l -not -name \"K*\" -printf \"%f\\n\"; cat started",
        repository("deploy/packages").display()
    );
    site.sh(&format!("chmod +x tools/*; unshare -Urm sh -ec '{script}'")).ok().lines().map(String::from).collect()
}

#[test]
fn a_new_packages_service_is_neither_enabled_nor_started() {
    assert_eq!(enabled_and_started(""), [""; 0]);
}

#[test]
fn a_package_that_was_installed_before_is_upgraded_as_usual() {
    assert_eq!(enabled_and_started(INSTALLED), ["pcscd.socket", "S01pcscd", "invoke-rc.d", "deb-systemd-invoke"]);
}
