//! Keeps a C++ exception that a plugin does not catch from unwinding into the host.
//!
//! Rust aborts when a foreign exception reaches it, but by then the plugin's frames are gone, and the
//! crash would be blamed on the host. So plugins are called from a frame that looks like the end of the
//! stack. The C++ runtime finds no handler, prints the exception, and aborts where it was thrown.
#![allow(unsafe_code)]

use std::ffi::c_void;

type Body = unsafe extern "C-unwind" fn(*mut c_void);

/// Runs `call`, which should do nothing but call into a plugin. If it panics, the process aborts.
pub fn call_plugin<F: FnMut()>(mut call: F) {
    unsafe extern "C-unwind" fn body<F: FnMut()>(call: *mut c_void) {
        // SAFETY: this is the closure that `call_plugin` owns, and does not touch meanwhile.
        unsafe { (*call.cast::<F>())() }
    }
    // SAFETY: the argument is what `body` expects.
    unsafe { call_at_end_of_stack((&raw mut call).cast(), body::<F>) }
}

/// Calls `body(argument)`. An undefined return address is how an unwinder knows the outermost frame.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
unsafe extern "C" fn call_at_end_of_stack(argument: *mut c_void, body: Body) {
    std::arch::naked_asm!(
        ".cfi_startproc",
        ".cfi_undefined rip",
        // The stack must be aligned to 16 bytes at a call.
        "sub rsp, 8",
        "call rsi",
        "add rsp, 8",
        "ret",
        ".cfi_endproc",
    )
}

/// On other processors the process still aborts, but the report does not name the exception.
#[cfg(not(target_arch = "x86_64"))]
unsafe extern "C" fn call_at_end_of_stack(argument: *mut c_void, body: Body) {
    // SAFETY: the caller passes the argument that `body` expects.
    unsafe { body(argument) }
}
