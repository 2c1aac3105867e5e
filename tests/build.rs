//! Generates a gRPC client and a descriptor set from the frozen `.proto` files of the first release.
//! The compatibility tests run that client against the present daemon, and compare the descriptors.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const FOLDER: &str = "compat/0.1/proto";
    println!("cargo::rerun-if-changed={FOLDER}");

    let mut compiler = protox::Compiler::new([FOLDER])?;
    compiler.include_imports(true).open_file("bulkhead/v1/supervisor.proto")?;

    let descriptors_path = format!("{}/descriptors.bin", std::env::var("OUT_DIR")?);
    std::fs::write(descriptors_path, compiler.encode_file_descriptor_set())?;

    let generator = tonic_prost_build::configure().build_transport(false).build_server(false);
    generator.compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
