//! The kinds of plugin that the sandbox tells apart, because a program needs more than a library does.

#[derive(Clone, Copy, PartialEq)]
pub enum PluginKind {
    /// It is loaded into the worker.
    Library,
    /// It may also run the system's programs, and listen on the socket that its keeper passes it.
    Executable,
}
