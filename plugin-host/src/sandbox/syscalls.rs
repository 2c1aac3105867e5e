//! Limits the system calls of a sandboxed plugin with seccomp. Calls that are not listed fail with `EPERM`.
//!
//! Left out on purpose are those that change a file without opening it (its mode, owner, times or
//! length), which Landlock does not see, and all that reach another process.

use super::plugin_kind::PluginKind;
use libc::*;
use seccompiler::SeccompCmpOp::{Eq, Gt, Le, MaskedEq, Ne};
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule, apply_filter,
};
use std::collections::BTreeMap;

#[rustfmt::skip]
const ALLOWED: &[c_long] = &[
    SYS_read, SYS_write, SYS_readv, SYS_writev, SYS_pread64, SYS_pwrite64, SYS_preadv, SYS_pwritev, SYS_preadv2,
    SYS_pwritev2, SYS_lseek, SYS_close, SYS_close_range, SYS_dup, SYS_dup3, SYS_pipe2, SYS_flock, SYS_fsync,
    SYS_fdatasync, SYS_ftruncate, SYS_fallocate, SYS_copy_file_range, SYS_splice, SYS_readahead, SYS_fstat,
    SYS_newfstatat, SYS_statx, SYS_statfs, SYS_fstatfs, SYS_faccessat, SYS_faccessat2, SYS_readlinkat, SYS_getdents64,
    SYS_getcwd, SYS_chdir, SYS_fchdir, SYS_umask, SYS_mkdirat, SYS_unlinkat, SYS_renameat2, SYS_linkat, SYS_symlinkat,
    SYS_mknodat, SYS_memfd_create, SYS_sync_file_range,
    SYS_brk, SYS_mmap, SYS_munmap, SYS_mremap, SYS_mprotect, SYS_madvise, SYS_msync, SYS_mincore, SYS_mlock,
    SYS_munlock, SYS_membarrier, SYS_get_mempolicy,
    SYS_execve, SYS_execveat, SYS_exit, SYS_exit_group, SYS_wait4, SYS_waitid, SYS_futex, SYS_set_robust_list,
    SYS_set_tid_address, SYS_rseq, SYS_prctl, SYS_sched_yield, SYS_sched_getaffinity, SYS_sched_getparam,
    SYS_sched_getscheduler, SYS_sched_get_priority_max, SYS_sched_get_priority_min, SYS_getpriority, SYS_getcpu,
    SYS_getpid, SYS_getppid, SYS_gettid, SYS_getpgid, SYS_getsid, SYS_setsid, SYS_getuid, SYS_geteuid, SYS_getgid,
    SYS_getegid, SYS_getresuid, SYS_getresgid, SYS_getgroups, SYS_getrusage, SYS_times, SYS_uname, SYS_sysinfo,
    SYS_getrandom, SYS_restart_syscall,
    SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigpending, SYS_rt_sigsuspend, SYS_rt_sigtimedwait,
    SYS_sigaltstack, SYS_signalfd4,
    SYS_clock_gettime, SYS_clock_getres, SYS_clock_nanosleep, SYS_nanosleep, SYS_gettimeofday, SYS_getitimer,
    SYS_setitimer, SYS_timer_create, SYS_timer_settime, SYS_timer_gettime, SYS_timer_delete, SYS_timerfd_create,
    SYS_timerfd_settime, SYS_timerfd_gettime,
    SYS_ppoll, SYS_pselect6, SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_eventfd2,
    SYS_sendto, SYS_recvfrom, SYS_sendmsg, SYS_recvmsg, SYS_sendmmsg, SYS_recvmmsg, SYS_shutdown, SYS_getsockname,
    SYS_getpeername, SYS_getsockopt, SYS_setsockopt,
];

/// Older forms of the allowed calls, which newer architectures do not have.
#[rustfmt::skip]
#[cfg(target_arch = "x86_64")]
const ALLOWED_ON_THIS_ARCH: &[c_long] = &[
    SYS_creat, SYS_stat, SYS_lstat, SYS_access, SYS_readlink, SYS_getdents, SYS_mkdir, SYS_rmdir, SYS_unlink, SYS_rename,
    SYS_renameat, SYS_link, SYS_symlink, SYS_dup2, SYS_pipe, SYS_sendfile, SYS_fadvise64, SYS_fork, SYS_vfork,
    SYS_arch_prctl, SYS_getpgrp, SYS_getrlimit, SYS_time, SYS_alarm, SYS_pause, SYS_poll, SYS_select, SYS_epoll_create,
    SYS_epoll_wait, SYS_eventfd,
];
#[cfg(target_arch = "aarch64")]
const ALLOWED_ON_THIS_ARCH: &[c_long] = &[SYS_renameat, SYS_sendfile, SYS_fadvise64, SYS_getrlimit];
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
const ALLOWED_ON_THIS_ARCH: &[c_long] = &[];

const NETWORK: &[c_long] = &[SYS_connect, SYS_bind];
const SERVING: &[c_long] = &[SYS_listen, SYS_accept, SYS_accept4];

/// These take their arguments in a struct, which a filter cannot read. They fail with `ENOSYS`, so
/// that callers fall back to the older calls.
const UNIMPLEMENTED: &[c_long] = &[SYS_clone3, SYS_openat2];

/// Requests that make a descriptor send signals to another process.
const F_SETOWN_EX: c_int = 15;
const FIOSETOWN: c_int = 0x8901;
const SIOCSPGRP: c_int = 0x8902;

/// The bits of a socket's type argument that are not flags.
const SOCKET_TYPE_MASK: c_int = 0xf;

/// The `ioctl` requests of terminals and of sockets each share all but their lowest byte.
const IOCTL_GROUP_MASK: c_int = !0xff;
const TERMINAL_IOCTLS: c_int = 0x5400;
const SOCKET_IOCTLS: c_int = 0x8900;

/// A system call matches if one of its rules does, or if it is listed with no rules.
type Rules = BTreeMap<c_long, Vec<SeccompRule>>;

/// The index of an argument, a comparison, and the value to compare it with.
type Condition = (u8, SeccompCmpOp, c_int);

pub fn confine(allows_network: bool, kind: PluginKind) -> Result<(), seccompiler::Error> {
    let allowed = allowed_calls(allows_network, kind)?;
    let mut unimplemented = Rules::new();
    match_always(&mut unimplemented, UNIMPLEMENTED);
    // The kernel takes the strictest answer of all filters. The list of allowed calls comes last,
    // because it forbids the call that adds a filter.
    apply_filter(&compile(unimplemented, SeccompAction::Errno(ENOSYS as u32), SeccompAction::Allow)?)?;
    apply_filter(&compile(allowed, SeccompAction::Allow, SeccompAction::Errno(EPERM as u32))?)
}

fn allowed_calls(allows_network: bool, kind: PluginKind) -> Result<Rules, BackendError> {
    let mut rules = allowed_with_some_arguments()?;
    match_always(&mut rules, ALLOWED);
    match_always(&mut rules, ALLOWED_ON_THIS_ARCH);
    // The other filter answers these.
    match_always(&mut rules, UNIMPLEMENTED);
    if allows_network {
        rules.insert(SYS_socket, one_of(0, Eq, &[AF_INET, AF_INET6])?);
        match_always(&mut rules, NETWORK);
        match_always(&mut rules, SERVING);
    }
    if kind == PluginKind::Executable {
        rules.entry(SYS_socket).or_default().push(unix_socket_rule()?);
        // With the network, every `bind` is allowed already.
        if !allows_network {
            rules.insert(SYS_bind, vec![unix_bind_rule()?]);
        }
        match_always(&mut rules, SERVING);
    }
    Ok(rules)
}

fn allowed_with_some_arguments() -> Result<Rules, BackendError> {
    let namespaces =
        CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWNET | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS | CLONE_NEWCGROUP;
    let own_pid = std::process::id() as c_int;
    Ok(Rules::from([
        (SYS_openat, open_rules(2)?),
        #[cfg(target_arch = "x86_64")]
        (SYS_open, open_rules(1)?),
        (SYS_clone, one_of(0, masked(namespaces | CLONE_PARENT), &[0])?),
        // The worker has a process group of its own, and without `setpgid` it can join no other.
        (SYS_kill, one_of(0, Eq, &[own_pid, 0, -own_pid])?),
        (SYS_tgkill, one_of(0, Eq, &[own_pid])?),
        (SYS_prlimit64, one_of(0, Eq, &[0])?),
        (SYS_sched_setaffinity, one_of(0, Eq, &[0])?),
        (SYS_fcntl, vec![all_of(&[(1, Ne, F_SETOWN), (1, Ne, F_SETOWN_EX), (1, Ne, F_SETLEASE)])?]),
        // Only the requests of terminals and sockets. Those of file systems can change a file's flags.
        (
            SYS_ioctl,
            vec![
                all_of(&[(1, masked(IOCTL_GROUP_MASK), TERMINAL_IOCTLS), (1, Ne, TIOCSTI as c_int)])?,
                all_of(&[(1, masked(IOCTL_GROUP_MASK), SOCKET_IOCTLS), (1, Ne, FIOSETOWN), (1, Ne, SIOCSPGRP)])?,
            ],
        ),
        // Landlock does not stop a connection to a Unix socket's path. A stream socket that is one
        // of a pair cannot be connected to anything else, but a datagram socket could.
        (SYS_socketpair, one_of(1, masked(SOCKET_TYPE_MASK), &[SOCK_STREAM, SOCK_SEQPACKET])?),
    ]))
}

/// Forbids `O_RDONLY | O_TRUNC`, which truncates a file although the first version of Landlock sees only a read.
fn open_rules(flags_argument: u8) -> Result<Vec<SeccompRule>, BackendError> {
    let allowed = [O_RDONLY, O_WRONLY, O_RDWR, O_WRONLY | O_TRUNC, O_RDWR | O_TRUNC];
    one_of(flags_argument, masked(O_ACCMODE | O_TRUNC), &allowed)
}

/// Matches the `socket` calls that the keeper's socket broker answers. The kernel does not run them.
pub fn unix_socket_rule() -> Result<SeccompRule, BackendError> {
    all_of(&[(0, Eq, AF_UNIX), (1, masked(SOCKET_TYPE_MASK), SOCK_STREAM)])
}

/// Matches the `bind` calls that the keeper's socket broker answers. A filter cannot read the address,
/// but a Unix address is recognised by being longer than any network address.
pub fn unix_bind_rule() -> Result<SeccompRule, BackendError> {
    all_of(&[(2, Gt, size_of::<sockaddr_in6>() as c_int), (2, Le, size_of::<sockaddr_un>() as c_int)])
}

fn match_always(rules: &mut Rules, calls: &[c_long]) {
    for call in calls {
        rules.insert(*call, Vec::new());
    }
}

/// A rule that matches if all the conditions hold.
fn all_of(conditions: &[Condition]) -> Result<SeccompRule, BackendError> {
    let mut compiled = Vec::new();
    for (argument, comparison, value) in conditions {
        let value = u64::from(*value as u32);
        compiled.push(SeccompCondition::new(*argument, SeccompCmpArgLen::Dword, comparison.clone(), value)?);
    }
    SeccompRule::new(compiled)
}

/// Rules that match if the comparison holds for one of the values.
fn one_of(argument: u8, comparison: SeccompCmpOp, values: &[c_int]) -> Result<Vec<SeccompRule>, BackendError> {
    values.iter().map(|value| all_of(&[(argument, comparison.clone(), *value)])).collect()
}

/// Compares only the bits of the mask.
fn masked(mask: c_int) -> SeccompCmpOp {
    MaskedEq(u64::from(mask as u32))
}

pub fn compile(rules: Rules, on_match: SeccompAction, otherwise: SeccompAction) -> Result<BpfProgram, BackendError> {
    let architecture = std::env::consts::ARCH.try_into()?;
    SeccompFilter::new(rules, otherwise, on_match, architecture)?.try_into()
}
