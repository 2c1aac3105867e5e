//! A test's own folder, and libraries compiled into it.

use crate::{Run, checkout};
use std::io::Write;
use std::path::Path;
use std::process::Command;
use tempfile::TempDir;
use zip::write::SimpleFileOptions;

pub struct Folder(TempDir);

impl Folder {
    #[expect(clippy::new_without_default, reason = "it touches the disk")]
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("bulkhead-test-").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).into_os_string().into_string().unwrap()
    }

    /// Returns the file's path.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }

    pub fn copy(&self, from: &str, name: &str) -> String {
        self.write(name, std::fs::read(from).unwrap())
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn has(&self, name: &str) -> bool {
        Path::new(&self.path(name)).exists()
    }

    /// Writes a zip archive, with the entries' names as they are.
    pub fn archive(&self, name: &str, entries: &[(&str, &[u8])]) -> String {
        let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for (entry, bytes) in entries {
            writer
                .start_file(entry, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored))
                .unwrap();
            writer.write_all(bytes).unwrap();
        }
        self.write(name, writer.finish().unwrap().into_inner())
    }

    /// Compiles a shared library from C, with the usual headers and `bulkhead.h` included.
    #[track_caller]
    pub fn library(&self, name: &str, source: &str, flags: &[&str]) -> String {
        let headers =
            ["dlfcn", "signal", "stdio", "stdlib", "unistd", "bulkhead"].map(|name| format!("#include <{name}.h>\n"));
        let path = self.write(name, "");
        let source = self.write(&format!("sources/{name}.c"), headers.concat() + source);
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", "-Wl,--no-as-needed", "-o", &path, &source, "-I"]).arg(checkout().join("sdk/c"));
        cc.args(flags).current_dir(self.path("")).text();
        path
    }

    /// A library with the SONAME `libversion.so.1`, whose function `version` returns `text`.
    pub fn version_library(&self, name: &str, text: &str) -> String {
        self.library(
            name,
            &format!(r#"const char *version(void) {{ return "{text}"; }}"#),
            &["-Wl,-soname,libversion.so.1"],
        )
    }

    /// A library that runs these statements when it is loaded.
    pub fn constructor(&self, name: &str, statements: &str) -> String {
        self.library(name, &format!("__attribute__((constructor)) static void begin(void) {{ {statements} }}"), &[])
    }
}
