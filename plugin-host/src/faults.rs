//! Notes where a native fault happened, in the ledger, and then lets the signal kill the process.
#![allow(unsafe_code)]

use crate::ledger::Ledger;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

const SIGNALS: [c_int; 6] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT, libc::SIGTRAP];

/// Unwinding needs more than the standard library gives a thread for its signals.
const STACK: usize = 128 << 10;

/// The map of the process is opened beforehand, as a sandbox would not allow it later.
static WITNESS: OnceLock<(&'static Ledger, File)> = OnceLock::new();

unsafe extern "C" {
    fn _Unwind_Backtrace(each: extern "C" fn(*mut c_void, *mut c_void) -> c_int, data: *mut c_void) -> c_int;
    fn _Unwind_GetIPInfo(frame: *mut c_void, was_interrupted: *mut c_int) -> usize;
}

/// A plugin that sets a handler of its own only loses the place in its crash report.
pub fn watch(ledger: &'static Ledger) {
    let Ok(maps) = File::open("/proc/self/maps") else { return };
    WITNESS.get_or_init(|| (ledger, maps));
    give_stack();
    for signal in SIGNALS {
        // SAFETY: zeroes are a valid `sigaction`, and `note` has the signature that SA_SIGINFO asks for.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = note as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESETHAND;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

/// Lets this thread report even an overflow of its stack.
pub fn give_stack() {
    struct Stack(Vec<u8>);
    impl Drop for Stack {
        fn drop(&mut self) {
            let off = libc::stack_t { ss_sp: self.0.as_mut_ptr().cast(), ss_flags: libc::SS_DISABLE, ss_size: STACK };
            // SAFETY: this only tells the kernel to forget the memory, before it is freed.
            unsafe { libc::sigaltstack(&off, std::ptr::null_mut()) };
        }
    }
    thread_local!(static OWN: Cell<Option<Stack>> = const { Cell::new(None) });
    let mut stack = Stack(Vec::with_capacity(STACK));
    let on = libc::stack_t { ss_sp: stack.0.as_mut_ptr().cast(), ss_flags: 0, ss_size: STACK };
    OWN.set(Some(stack));
    // SAFETY: the memory is this thread's until it ends, and is taken back before it is freed.
    unsafe { libc::sigaltstack(&on, std::ptr::null_mut()) };
}

/// Runs in a signal handler: it allocates nothing and takes no lock of ours.
extern "C" fn note(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    // SAFETY: the kernel passes a valid `siginfo_t`, which has a sender if its code is not above 0.
    let is_own = unsafe { (*info).si_code > 0 || (*info).si_pid() == libc::getpid() };
    if let Some((ledger, maps)) = WITNESS.get().filter(|_| is_own && !IS_TAKEN.swap(true, Ordering::SeqCst)) {
        let (mut chunk, mut offset) = ([0; 4096], 0);
        while let Ok(length @ 1..) = maps.read_at(&mut chunk, offset as u64) {
            ledger.note_maps(offset, &chunk[..length]);
            offset += length;
        }
        // A damaged stack can make this fault too, so each frame is noted as it is found.
        // SAFETY: `frame` takes its data for the counter given here, which outlives the call.
        unsafe { _Unwind_Backtrace(frame, std::ptr::from_mut(&mut 0usize).cast()) };
    }
    // SAFETY: the handler is reset, so the signal takes its default action once this returns.
    unsafe { libc::raise(signal) };
}

/// Frames before the interrupted one are the handler's own.
extern "C" fn frame(context: *mut c_void, count: *mut c_void) -> c_int {
    let mut was_interrupted = 0;
    // SAFETY: the unwinder passes a valid context, and the counter that `note` gave it.
    let (address, count) = unsafe { (_Unwind_GetIPInfo(context, &mut was_interrupted), &mut *count.cast::<usize>()) };
    if *count == 0 && was_interrupted == 0 {
        return 0;
    }
    // A return address is just past its call, and may be in the next function.
    let address = address.saturating_sub(usize::from(was_interrupted == 0));
    let has_room = WITNESS.get().is_some_and(|(ledger, _)| ledger.note_frame(*count, address as u64));
    *count += 1;
    c_int::from(!has_room)
}
