//! Compiles the `.proto` files, with no need of `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut public = protox::Compiler::new(["proto"])?;
    public.include_imports(true).open_file("bulkhead/v1/supervisor.proto")?;
    std::fs::write(
        std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin"),
        public.encode_file_descriptor_set(),
    )?;

    let files = protox::compile(["bulkhead/v1/supervisor.proto", "bulkhead/keeper/v1/keeper.proto"], ["proto"])?;
    tonic_prost_build::configure().build_transport(false).bytes(".").btree_map(".").compile_fds(files)?;
    Ok(())
}
