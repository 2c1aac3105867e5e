//! The files that the trials run: those that `scripts/bench` has built, and small libraries compiled on the spot.

use crate::Result;
use bulkhead_api::ContainerSpec;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The path of a file beside this program.
pub fn built(name: &str) -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(name))
}

/// The specification of a container of one of the workspace's plugins.
pub fn plugin(name: &str) -> Result<ContainerSpec> {
    let library = built(&format!("lib{name}.so"))?;
    Ok(ContainerSpec::new(library.to_string_lossy()))
}

/// Compiles `count` libraries of one function each into `folder`, and returns their paths.
pub fn compile_libraries(folder: &Path, count: usize) -> Result<Vec<String>> {
    let source = folder.join("library.c");
    std::fs::write(&source, "int NAME(void) { return 1; }")?;

    let mut libraries = Vec::new();
    for number in 0..count {
        let library = folder.join(format!("libn{number}x.so"));
        let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
        compiler.args(["-shared", "-fPIC", &format!("-DNAME=function{number}"), "-o"]).args([&library, &source]);
        if !compiler.status()?.success() {
            return Err("cc failed".into());
        }
        libraries.push(library.to_string_lossy().into_owned());
    }
    Ok(libraries)
}
