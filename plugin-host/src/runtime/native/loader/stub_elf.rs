//! Encodes a stub as an ELF file, with only the parts that the dynamic loader insists on.
//!
//! In order, they are the file header, three program headers, a symbol table with only the null
//! symbol, an empty hash table, the dynamic section and its strings. That is little enough to write
//! by hand, which keeps an ELF library out of the host.

const HEADER_SIZE: u64 = 64;
const PROGRAM_HEADER_SIZE: u64 = 56;
const PROGRAM_HEADER_COUNT: u64 = 3;
const SYMBOL_SIZE: u64 = 24;
const DYNAMIC_ENTRY_SIZE: u64 = 16;
/// A hash table of one empty bucket and one empty chain.
const HASH_TABLE: [u32; 4] = [1, 1, 0, 0];

const DT_NULL: u64 = 0;
const DT_NEEDED: u64 = 1;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_STRSZ: u64 = 10;
const DT_SYMENT: u64 = 11;
const DT_SONAME: u64 = 14;
const DT_RPATH: u64 = 15;

/// The number of entries in the dynamic section that every stub has.
const FIXED_ENTRY_COUNT: usize = 6;

pub type ElfHeader = [u8; HEADER_SIZE as usize];

/// `template` is the header of any ELF file for this machine. The loader searches `rpath` for those
/// names in `needed` that have no slash.
pub fn build(template: &ElfHeader, needed: &[Vec<u8>], rpath: Option<&[u8]>, soname: Option<&[u8]>) -> Vec<u8> {
    let mut dynamic = DynamicSection { entries: Vec::new(), strings: vec![0] };
    for name in needed {
        dynamic.push_string(DT_NEEDED, name);
    }
    if let Some(rpath) = rpath {
        dynamic.push_string(DT_RPATH, rpath);
    }
    if let Some(soname) = soname {
        dynamic.push_string(DT_SONAME, soname);
    }

    let symbols_offset = HEADER_SIZE + PROGRAM_HEADER_COUNT * PROGRAM_HEADER_SIZE;
    let hash_offset = symbols_offset + SYMBOL_SIZE;
    let dynamic_offset = hash_offset + size_of_val(&HASH_TABLE) as u64;
    let dynamic_size = (dynamic.entries.len() + FIXED_ENTRY_COUNT) as u64 * DYNAMIC_ENTRY_SIZE;
    let strings_offset = dynamic_offset + dynamic_size;
    let strings_size = dynamic.strings.len() as u64;
    let file_size = strings_offset + strings_size;
    let fixed_entries: [[u64; 2]; FIXED_ENTRY_COUNT] = [
        [DT_HASH, hash_offset],
        [DT_SYMTAB, symbols_offset],
        [DT_SYMENT, SYMBOL_SIZE],
        [DT_STRTAB, strings_offset],
        [DT_STRSZ, strings_size],
        [DT_NULL, 0],
    ];
    dynamic.entries.extend(fixed_entries);

    let mut file = file_header(template);
    file.extend(program_header(libc::PT_LOAD, 0, file_size, 1 << 16));
    file.extend(program_header(libc::PT_DYNAMIC, dynamic_offset, dynamic_size, 8));
    // Without this one the loader would make every stack executable.
    file.extend(program_header(libc::PT_GNU_STACK, 0, 0, 16));
    file.extend([0; SYMBOL_SIZE as usize]);
    file.extend(HASH_TABLE.map(u32::to_ne_bytes).as_flattened());
    file.extend(dynamic.entries.as_flattened().iter().flat_map(|word| word.to_ne_bytes()));
    file.extend(dynamic.strings);
    file
}

struct DynamicSection {
    /// Each is a tag and a value.
    entries: Vec<[u64; 2]>,
    strings: Vec<u8>,
}

impl DynamicSection {
    fn push_string(&mut self, tag: u64, text: &[u8]) {
        self.entries.push([tag, self.strings.len() as u64]);
        self.strings.extend(text);
        self.strings.push(0);
    }
}

/// Keeps the template's class, byte order, machine and flags.
fn file_header(template: &ElfHeader) -> Vec<u8> {
    const { assert!(size_of::<usize>() == 8, "the stub is a 64-bit ELF file") };
    let identification = &template[..16];
    let machine_and_version = &template[18..24];
    let flags = &template[48..52];
    // The entry point, and the offsets of the program headers and the section headers.
    let addresses = [0, HEADER_SIZE, 0];
    // The zeroes say that there are no sections.
    let sizes = [HEADER_SIZE, PROGRAM_HEADER_SIZE, PROGRAM_HEADER_COUNT, 0, 0, 0];

    let mut header = identification.to_vec();
    header.extend(libc::ET_DYN.to_ne_bytes());
    header.extend(machine_and_version);
    header.extend(addresses.map(u64::to_ne_bytes).as_flattened());
    header.extend(flags);
    header.extend(sizes.map(|size| (size as u16).to_ne_bytes()).as_flattened());
    header
}

/// A readable and writable segment, whose address and size in memory are those that it has in the file.
fn program_header(kind: u32, offset: u64, size: u64, alignment: u64) -> Vec<u8> {
    let mut header = Vec::new();
    header.extend([kind, libc::PF_R | libc::PF_W].map(u32::to_ne_bytes).as_flattened());
    header.extend([offset, offset, offset, size, size, alignment].map(u64::to_ne_bytes).as_flattened());
    header
}
