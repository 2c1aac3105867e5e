//! The `bulkhead-host` executable. The code is in the library, so that an application can build the same binary.

fn main() -> std::process::ExitCode {
    bulkhead_host::main()
}
