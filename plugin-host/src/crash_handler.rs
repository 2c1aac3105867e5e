//! The signal handler that records in the ledger where native code crashed.
//!
//! A crashing process can be trusted with very little. So the handler stores only raw addresses and
//! the memory map, and then lets the signal kill the process. The keeper interprets them afterwards.
#![allow(unsafe_code)]

use crate::ledger::Ledger;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};
use nix::unistd::{Pid, getpid};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

const CRASH_SIGNALS: [Signal; 6] =
    [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGILL, Signal::SIGFPE, Signal::SIGABRT, Signal::SIGTRAP];

/// Unwinding needs a larger signal stack than the standard library gives a thread.
const SIGNAL_STACK_SIZE: usize = 128 << 10;

/// What the callback of `_Unwind_Backtrace` returns.
const CONTINUE_UNWINDING: c_int = 0;
const STOP_UNWINDING: c_int = 1;

static RECORDER: OnceLock<Recorder> = OnceLock::new();

struct Recorder {
    ledger: &'static Ledger,
    /// A forked helper has the same handler and the same ledger, and must not write to it.
    worker: Pid,
    /// `/proc/self/maps`. It is opened in advance, because a sandbox would not allow that later.
    maps: File,
}

unsafe extern "C" {
    fn _Unwind_Backtrace(each: extern "C" fn(*mut c_void, *mut c_void) -> c_int, data: *mut c_void) -> c_int;
    fn _Unwind_GetIPInfo(frame: *mut c_void, was_interrupted: *mut c_int) -> usize;
}

/// Installs the handler. If a plugin replaces it, the crash report only lacks the location.
pub fn install(ledger: &'static Ledger) {
    let Ok(maps) = File::open("/proc/self/maps") else { return };
    RECORDER.get_or_init(|| Recorder { ledger, worker: getpid(), maps });
    install_signal_stack();
    let flags = SaFlags::SA_SIGINFO | SaFlags::SA_ONSTACK | SaFlags::SA_RESETHAND;
    let action = SigAction::new(SigHandler::SigAction(handle_signal), flags, SigSet::empty());
    for signal in CRASH_SIGNALS {
        // SAFETY: the handler allocates nothing and takes no lock of ours, and the previous action is not used.
        let _ = unsafe { sigaction(signal, &action) };
    }
}

/// Gives the current thread a separate stack for signals, so that even a stack overflow is recorded.
///
/// nix has no `sigaltstack`.
pub fn install_signal_stack() {
    thread_local!(static SIGNAL_STACK: Cell<Option<SignalStack>> = const { Cell::new(None) });
    let mut stack = SignalStack(Vec::with_capacity(SIGNAL_STACK_SIZE));
    let enable = stack.describe(0);
    SIGNAL_STACK.set(Some(stack));
    // SAFETY: the memory belongs to this thread until it ends, and is unregistered before it is freed.
    unsafe { libc::sigaltstack(&enable, std::ptr::null_mut()) };
}

struct SignalStack(Vec<u8>);

impl SignalStack {
    fn describe(&mut self, flags: c_int) -> libc::stack_t {
        libc::stack_t { ss_sp: self.0.as_mut_ptr().cast(), ss_flags: flags, ss_size: SIGNAL_STACK_SIZE }
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        let disable = self.describe(libc::SS_DISABLE);
        // SAFETY: this only tells the kernel to stop using the memory, before it is freed.
        unsafe { libc::sigaltstack(&disable, std::ptr::null_mut()) };
    }
}

/// This and all that it calls must allocate nothing and take no lock of ours.
extern "C" fn handle_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    /// Several threads may crash at once. Only the first is recorded.
    static HAS_CRASHED: AtomicBool = AtomicBool::new(false);
    // A signal from another process says nothing about the code that it interrupted.
    // SAFETY: the kernel passes a valid `siginfo_t`, which names a sender if its code is not above 0.
    let is_own_crash = unsafe { (*info).si_code > 0 || (*info).si_pid() == getpid().as_raw() };
    if let Some(recorder) = RECORDER.get()
        && recorder.worker == getpid()
        && is_own_crash
        && !HAS_CRASHED.swap(true, Ordering::SeqCst)
    {
        recorder.record_maps();
        let mut depth = 0usize;
        // Unwinding a damaged stack can crash too, so each frame is recorded as soon as it is found.
        // SAFETY: `record_frame` treats its data as a `usize`, and `depth` outlives the call.
        unsafe { _Unwind_Backtrace(record_frame, (&raw mut depth).cast()) };
    }
    // SA_RESETHAND has restored the default action, which the signal takes once this returns.
    if let Ok(signal) = Signal::try_from(signal) {
        let _ = raise(signal);
    }
}

impl Recorder {
    fn record_maps(&self) {
        let mut chunk = [0; 4096];
        let mut offset = 0;
        while let Ok(length @ 1..) = self.maps.read_at(&mut chunk, offset as u64) {
            self.ledger.record_maps(offset, &chunk[..length]);
            offset += length;
        }
    }
}

extern "C" fn record_frame(context: *mut c_void, depth: *mut c_void) -> c_int {
    // SAFETY: this is the counter that `handle_signal` passed, and nothing else uses it meanwhile.
    let depth = unsafe { &mut *depth.cast::<usize>() };
    let mut interrupted_flag = 0;
    // SAFETY: the unwinder passes a valid context.
    let address = unsafe { _Unwind_GetIPInfo(context, &mut interrupted_flag) };
    let was_interrupted = interrupted_flag != 0;
    // The frames before the interrupted one belong to the signal handler.
    if *depth == 0 && !was_interrupted {
        return CONTINUE_UNWINDING;
    }
    // A return address points just past its call, and so may lie in the next function.
    let address = if was_interrupted { address } else { address.saturating_sub(1) };
    let Some(recorder) = RECORDER.get() else { return STOP_UNWINDING };
    let was_recorded = recorder.ledger.record_frame(*depth, address as u64);
    *depth += 1;
    if was_recorded { CONTINUE_UNWINDING } else { STOP_UNWINDING }
}
