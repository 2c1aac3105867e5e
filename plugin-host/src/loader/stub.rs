//! A shared library with no code, which only needs other libraries.
//!
//! The dynamic loader maps all that a library needs before it looks for what those need in turn,
//! and it matches a need against the SONAMEs already mapped before it searches any folder. So
//! opening this stub makes the container's libraries win over the system's, whatever their order
//! and RPATH, and lets them need each other in a circle. Opening them one by one does neither.

const HEADER: u64 = 64;
const SEGMENT: u64 = 56;
const SEGMENTS: u64 = 3;
const SYMBOL: u64 = 24;
/// A hash table of one empty bucket and one empty chain.
const HASH: [u32; 4] = [1, 1, 0, 0];

const DT_NEEDED: u64 = 1;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_STRSZ: u64 = 10;
const DT_SYMENT: u64 = 11;
const DT_SONAME: u64 = 14;
const DT_RPATH: u64 = 15;

/// `model` is the ELF header of a file for this machine. Names without a slash are looked for in
/// `folder`.
pub fn build(
    model: &[u8; HEADER as usize],
    needed: &[Vec<u8>],
    folder: Option<&[u8]>,
    soname: Option<&[u8]>,
) -> Vec<u8> {
    let mut strings = vec![0];
    let mut dynamic = Vec::new();
    for (tag, text) in needed
        .iter()
        .map(|name| (DT_NEEDED, &name[..]))
        .chain(folder.map(|path| (DT_RPATH, path)))
        .chain(soname.map(|name| (DT_SONAME, name)))
    {
        dynamic.push([tag, strings.len() as u64]);
        strings.extend(text);
        strings.push(0);
    }
    let symbols_at = HEADER + SEGMENTS * SEGMENT;
    let hash_at = symbols_at + SYMBOL;
    let dynamic_at = hash_at + size_of_val(&HASH) as u64;
    let dynamic_size = (dynamic.len() as u64 + 6) * 16;
    let strings_at = dynamic_at + dynamic_size;
    let size = strings_at + strings.len() as u64;
    dynamic.extend([
        [DT_HASH, hash_at],
        [DT_SYMTAB, symbols_at],
        [DT_SYMENT, SYMBOL],
        [DT_STRTAB, strings_at],
        [DT_STRSZ, strings.len() as u64],
        [0, 0],
    ]);

    let mut file = header(model);
    // Without PT_GNU_STACK the loader would make every stack executable.
    for (kind, at, size, align) in [
        (libc::PT_LOAD, 0, size, 1 << 16),
        (libc::PT_DYNAMIC, dynamic_at, dynamic_size, 8),
        (libc::PT_GNU_STACK, 0, 0, 16),
    ] {
        file.extend([kind, libc::PF_R | libc::PF_W].map(u32::to_ne_bytes).as_flattened());
        file.extend([at, at, at, size, size, align].map(u64::to_ne_bytes).as_flattened());
    }
    file.extend([0; SYMBOL as usize]);
    file.extend(HASH.map(u32::to_ne_bytes).as_flattened());
    file.extend(dynamic.as_flattened().iter().flat_map(|word| word.to_ne_bytes()));
    file.extend(strings);
    file
}

/// Keeps the model's class, byte order, machine and flags.
fn header(model: &[u8; HEADER as usize]) -> Vec<u8> {
    const { assert!(size_of::<usize>() == 8, "the stub is a 64-bit ELF file") };
    let mut header = model[..16].to_vec();
    header.extend(libc::ET_DYN.to_ne_bytes());
    header.extend(&model[18..24]);
    // The entry point, and where the segment and section tables are.
    header.extend([0, HEADER, 0].map(u64::to_ne_bytes).as_flattened());
    header.extend(&model[48..52]);
    header.extend([HEADER, SEGMENT, SEGMENTS, 0, 0, 0].map(|field| (field as u16).to_ne_bytes()).as_flattened());
    header
}
