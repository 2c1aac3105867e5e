//! The `bulkhead-host` executable.

fn main() -> std::process::ExitCode {
    bulkhead_host::main()
}
