//! Who is at the other end of a connection, and what they may do.
//!
//! The kernel vouches for a peer's user and pid, so no secret is needed. A plugin runs as the daemon's
//! own user, so the user alone is not enough: the peer's ancestors are checked too.

use crate::process::Launcher;
use bulkhead_api::{ErrorKind, Operations, Result, text};
use bulkhead_procfs::Stat;
use nix::errno::Errno;
use nix::sys::signal::kill;
use nix::unistd::{Gid, Group, Pid, geteuid};
use tokio::net::unix::UCred;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// May call actions, and see which there are.
    Caller,
    /// May do everything.
    Operator,
}

/// How often the walk up a process's ancestors starts again because one of them exited.
const ANCESTRY_ATTEMPTS: usize = 8;

/// The other end of one connection.
pub struct Peer {
    operations: Operations,
    /// A refused peer is served too, so that it is told why.
    role: Result<Role>,
}

impl Peer {
    pub fn new(operations: Operations, role: Result<Role>) -> Self {
        Self { operations, role }
    }

    /// The operations, if the peer has at least this role.
    pub fn acting_as(&self, needed: Role) -> Result<&Operations> {
        if self.role.clone()? < needed {
            let message = "this user may call plugins, but not administer them; run as the daemon's user";
            return Err(ErrorKind::Denied.error(message));
        }
        Ok(&self.operations)
    }
}

/// A group by its name or its number. Blocks.
pub fn find_group(name: &str) -> Result<Gid> {
    if let Ok(Some(group)) = Group::from_name(name) {
        return Ok(group.gid);
    }
    match name.parse() {
        Ok(number) => Ok(Gid::from_raw(number)),
        Err(_) => Err(ErrorKind::NotFound.error(format!("there is no group `{}` to admit", text::brief(name)))),
    }
}

/// Reads `/proc`, so it blocks.
pub fn role(peer: UCred, allowed_group: Option<Gid>, launcher: &Launcher) -> Result<Role> {
    let own = geteuid().as_raw();
    // There is no pid for a peer in another namespace.
    let pid = peer.pid().filter(|pid| *pid > 0).map(|pid| pid as u32);
    if peer.uid() == own && pid.is_some_and(|pid| is_in_a_container(pid, launcher)) {
        return Err(ErrorKind::Denied.error("a container's processes may not use its daemon"));
    }
    if peer.uid() == own || peer.uid() == 0 {
        return Ok(Role::Operator);
    }
    if let Some(group) = allowed_group.map(Gid::as_raw)
        && (peer.gid() == group || pid.is_some_and(|pid| is_member(pid, peer.uid(), group)))
    {
        return Ok(Role::Caller);
    }
    Err(ErrorKind::Denied.error(format!(
        "this daemon serves only its own user (uid {own}), root, and the group given with `--allow-group`"
    )))
}

/// A keeper adopts every orphan below it, so every process of a container has a keeper among its
/// ancestors. A process that has exited, perhaps leaving its socket to a child, cannot show that it
/// had none, and is refused too.
fn is_in_a_container(pid: u32, launcher: &Launcher) -> bool {
    let keepers = launcher.keeper_pids();
    (0..ANCESTRY_ATTEMPTS).find_map(|_| has_ancestor_among(pid, &keepers)).unwrap_or(true)
}

/// Returns `None` if the process or one of its ancestors exited meanwhile.
fn has_ancestor_among(pid: u32, candidates: &[u32]) -> Option<bool> {
    let mut ancestor = Stat::of(pid)?.parent;
    while ancestor > 1 {
        if candidates.contains(&ancestor) {
            return Some(true);
        }
        match Stat::of(ancestor) {
            Some(stat) => ancestor = stat.parent,
            // `/proc` may hide the processes of other users, and none of those is a keeper.
            None if is_alive(ancestor) => return Some(false),
            None => return None,
        }
    }
    Some(false)
}

fn is_alive(pid: u32) -> bool {
    kill(Pid::from_raw(pid as i32), None) != Err(Errno::ESRCH)
}

/// Whether the process has this supplementary group. Its user is checked again, in case the pid has
/// been reused.
fn is_member(pid: u32, uid: u32, group: u32) -> bool {
    // Read as bytes, because the process's name need not be UTF-8.
    let status = std::fs::read(format!("/proc/{pid}/status")).unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    let has = |field: &str, number: u32| {
        let values = status.lines().find_map(|line| line.strip_prefix(field)).unwrap_or_default();
        values.split_whitespace().any(|value| value.parse() == Ok(number))
    };
    has("Uid:", uid) && has("Groups:", group)
}
