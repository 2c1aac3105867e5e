//! Limits the files that a sandboxed plugin can open, with Landlock.
//!
//! Landlock needs no privileges and no mount namespace. A plugin gets what its container grants, and
//! the system files without which ordinary libraries do not work.

use super::error::unenforceable;
use super::plugin_kind::PluginKind;
use crate::paths;
use bulkhead_protocol::keeper::Sandbox;
use landlock::{
    ABI, Access, AccessFs, BitFlags, CompatLevel, Compatible, PathBeneath, PathFd, Ruleset, RulesetAttr,
    RulesetCreated, RulesetCreatedAttr, RulesetError, RulesetStatus,
};
use std::path::Path;

/// The system's libraries, and what the C library reads on a plugin's behalf.
const SYSTEM: [&str; 11] = [
    "/lib",
    "/lib64",
    "/usr/lib",
    "/usr/lib64",
    "/usr/local/lib",
    "/etc/ld.so.cache",
    "/etc/localtime",
    "/usr/share/zoneinfo",
    "/dev/zero",
    "/dev/random",
    "/dev/urandom",
];

/// The files for resolving a name and checking a certificate. A rule for a file ends when the file is
/// replaced, so the folders of the usual resolvers are listed too.
const NETWORK: [&str; 11] = [
    "/run/systemd/resolve",
    "/run/resolvconf",
    "/etc/hosts",
    "/etc/resolv.conf",
    "/etc/nsswitch.conf",
    "/etc/gai.conf",
    "/etc/services",
    "/etc/ssl/certs",
    "/etc/ssl/openssl.cnf",
    "/etc/pki/ca-trust/extracted",
    "/usr/share/ca-certificates",
];

/// The system's programs, and what interpreters read as they start.
const PROGRAMS: [&str; 6] =
    ["/bin", "/usr/bin", "/usr/local/bin", "/usr/libexec", "/usr/share", "/etc/ssl/openssl.cnf"];

/// The first version of Landlock is required, and later ones are used as far as the kernel has them.
/// The seccomp filter covers what the first one lacks.
const NEWEST_ABI: ABI = ABI::V5;

pub fn confine(sandbox: &Sandbox, kind: PluginKind) -> Result<(), String> {
    let mut ruleset = create_ruleset().map_err(unenforceable)?;
    let read = AccessFs::from_read(NEWEST_ABI);
    let write = AccessFs::from_all(NEWEST_ABI) & !(AccessFs::MakeChar | AccessFs::MakeBlock);

    grant_existing(&mut ruleset, &SYSTEM, read)?;
    if sandbox.network {
        grant_existing(&mut ruleset, &NETWORK, read)?;
    }
    if kind == PluginKind::Executable {
        grant_existing(&mut ruleset, &PROGRAMS, read)?;
    }
    grant_existing(&mut ruleset, &["/dev/null"], write)?;
    for (granted, access) in [(&sandbox.read, read), (&sandbox.write, write)] {
        for path in granted {
            grant(&mut ruleset, paths::from_bytes(path), access)
                .map_err(|error| format!("the sandbox cannot grant a path: {error}"))?;
        }
    }

    let status = ruleset.restrict_self().map_err(unenforceable)?;
    if status.ruleset == RulesetStatus::NotEnforced {
        return Err(unenforceable("Landlock is not in force"));
    }
    Ok(())
}

fn create_ruleset() -> Result<RulesetCreated, RulesetError> {
    Ruleset::default()
        .set_compatibility(CompatLevel::HardRequirement)
        .handle_access(AccessFs::from_all(ABI::V1))?
        .set_compatibility(CompatLevel::BestEffort)
        .handle_access(AccessFs::from_all(NEWEST_ABI))?
        .create()
}

/// Skips the paths that this system does not have.
fn grant_existing(ruleset: &mut RulesetCreated, paths: &[&str], access: BitFlags<AccessFs>) -> Result<(), String> {
    for path in paths.iter().map(Path::new) {
        if path.exists() {
            grant(ruleset, path, access)?;
        }
    }
    Ok(())
}

fn grant(ruleset: &mut RulesetCreated, path: &Path, access: BitFlags<AccessFs>) -> Result<(), String> {
    // Landlock rejects a rule that gives a file the rights of a folder.
    let access = if path.is_dir() { access } else { access & AccessFs::from_file(NEWEST_ABI) };
    let descriptor = PathFd::new(path).map_err(|error| error.to_string())?;
    ruleset.add_rule(PathBeneath::new(descriptor, access)).map_err(|error| error.to_string())?;
    Ok(())
}
