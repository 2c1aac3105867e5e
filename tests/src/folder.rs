//! A test's own temporary folder, and the files that it makes there.
//!
//! Tests compile small C libraries and write archives on the spot, so each fixture's content is beside its assertions.

use crate::built::checkout;
use crate::run::Run;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use tempfile::TempDir;
use zip::write::SimpleFileOptions;

/// The headers that every C source of a test begins with.
const C_HEADERS: [&str; 6] = ["dlfcn", "signal", "stdio", "stdlib", "unistd", "bulkhead"];

/// A temporary folder, deleted on drop. Each `name` is a path relative to it, and each method that makes a file
/// returns the file's absolute path.
pub struct Folder(TempDir);

impl Folder {
    #[expect(clippy::new_without_default, reason = "it touches the disk")]
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("bulkhead-test-").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).into_os_string().into_string().unwrap()
    }

    /// Writes a file, and creates the folders above it.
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

    /// Reads a file that another process may not have created yet.
    pub fn read_or_empty(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// How many entries a subfolder has.
    #[track_caller]
    pub fn count_entries(&self, name: &str) -> usize {
        std::fs::read_dir(self.path(name)).unwrap().count()
    }

    pub fn has(&self, name: &str) -> bool {
        Path::new(&self.path(name)).exists()
    }

    /// Writes an uncompressed zip archive. The entries' names are not checked, so a test can give invalid ones.
    pub fn archive(&self, name: &str, entries: &[(&str, &[u8])]) -> String {
        let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        for (entry, bytes) in entries {
            writer.start_file(entry, options).unwrap();
            writer.write_all(bytes).unwrap();
        }
        self.write(name, writer.finish().unwrap().into_inner())
    }

    /// Compiles a shared library from C, with the usual headers and `bulkhead.h` included.
    #[track_caller]
    pub fn library(&self, name: &str, source: &str, flags: &[&str]) -> String {
        let includes = C_HEADERS.map(|header| format!("#include <{header}.h>\n")).concat();
        let source_path = self.write(&format!("sources/{name}.c"), includes + source);
        // Writing an empty file creates the folders that the compiler needs.
        let path = self.write(name, "");

        let mut cc = Command::new("cc");
        // A flag that names another language applies only to the files after it.
        let (language, flags): (Vec<&str>, Vec<&str>) = flags.iter().partition(|flag| flag.starts_with("-x"));
        cc.args(language).args(["-shared", "-fPIC", "-Wl,--no-as-needed", "-o", &path, &source_path]);
        cc.arg("-I").arg(checkout().join("sdk/c"));
        cc.args(flags).current_dir(self.path("")).text();
        path
    }

    /// A library with no SONAME, whose one function returns `text`.
    pub fn text_library(&self, name: &str, function: &str, text: &str) -> String {
        let source = format!(r#"const char *{function}(void) {{ return "{text}"; }}"#);
        self.library(name, &source, &[])
    }

    /// A library with the SONAME `libversion.so.1`, whose function `version` returns `text`.
    pub fn version_library(&self, name: &str, text: &str) -> String {
        let source = format!(r#"const char *version(void) {{ return "{text}"; }}"#);
        self.library(name, &source, &["-Wl,-soname,libversion.so.1"])
    }

    /// A library that runs these statements when it is loaded.
    pub fn constructor(&self, name: &str, statements: &str) -> String {
        let source = format!("__attribute__((constructor)) static void begin(void) {{ {statements} }}");
        self.library(name, &source, &[])
    }
}
