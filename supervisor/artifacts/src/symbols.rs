//! Turns offsets in a library's file into function names, for crash reports.
//!
//! Only the symbol tables are read, so a library needs no debug information.

use crate::elf::{Header, Segment};
use object::read::elf::{FileHeader, ProgramHeader, Sym, SymbolTable};
use object::{NativeEndian, ReadCache, elf};
use std::fs::File;
use std::path::Path;

type Symbols<'data> = SymbolTable<'data, Header, &'data ReadCache<File>>;

/// Returns the name of the function at each file offset, or `None` for an offset that no symbol covers.
///
/// The whole result is `None` if the file cannot be read as ELF.
pub fn functions_at(library: &Path, offsets: &[u64]) -> Option<Vec<Option<String>>> {
    if !library.is_file() {
        return None;
    }
    let data = &ReadCache::new(File::open(library).ok()?);
    let header = Header::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let segments = header.program_headers(endian, data).ok()?;
    let sections = header.sections(endian, data).ok()?;

    // A stripped library has only the second of these tables.
    let table_types = [elf::SHT_SYMTAB, elf::SHT_DYNSYM];
    let tables: Vec<_> =
        table_types.into_iter().filter_map(|table_type| sections.symbols(endian, data, table_type).ok()).collect();

    let function_at = |&offset: &u64| {
        let address = segments.iter().find_map(|segment| address_in_segment(segment, endian, offset))?;
        let symbol = tables.iter().find_map(|table| function_symbol(table, endian, address))?;
        Some(readable_name(&String::from_utf8_lossy(symbol)))
    };
    Some(offsets.iter().map(function_at).collect())
}

/// Converts a file offset to a virtual address, if this segment loads that part of the file.
fn address_in_segment(segment: &Segment, endian: NativeEndian, file_offset: u64) -> Option<u64> {
    let offset_in_segment = file_offset.checked_sub(segment.p_offset(endian))?;
    if segment.p_type(endian) != elf::PT_LOAD || offset_in_segment >= segment.p_filesz(endian) {
        return None;
    }
    segment.p_vaddr(endian).checked_add(offset_in_segment)
}

/// The mangled name of the function that covers an address.
fn function_symbol<'data>(table: &Symbols<'data>, endian: NativeEndian, address: u64) -> Option<&'data [u8]> {
    let mut functions = table.iter().filter(|symbol| symbol.st_type() == elf::STT_FUNC);
    let function = functions.find(|symbol| {
        let offset_in_function = address.checked_sub(symbol.st_value(endian));
        offset_in_function.is_some_and(|offset| offset < symbol.st_size(endian))
    })?;
    table.symbol_name(endian, function).ok()
}

fn readable_name(symbol: &str) -> String {
    match rustc_demangle::try_demangle(symbol) {
        // The alternate format leaves out the hash.
        Ok(rust_name) => format!("{rust_name:#}"),
        // A C compiler names the parts of a function `name.cold`, `name.part.0` and the like.
        Err(_) => symbol.split('.').next().unwrap_or_default().to_owned(),
    }
}
