//! The one message for every way in which a kernel can lack what the sandbox needs, as the remedy is the same.

pub fn unenforceable(cause: impl std::fmt::Display) -> String {
    format!(
        "this kernel cannot enforce the `sandbox` ({cause}); it needs Linux 5.13 or later, with Landlock and seccomp enabled"
    )
}
