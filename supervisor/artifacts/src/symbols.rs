//! Names the functions at places in a library's file, for crash reports.

use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, Sym};
use object::{NativeEndian, ReadCache};
use std::fs::File;
use std::path::Path;

/// The function at each of these offsets, where the file's symbols tell.
pub fn functions_at(library: &Path, offsets: &[u64]) -> Option<Vec<Option<String>>> {
    let data = &ReadCache::new(File::open(Some(library).filter(|path| path.is_file())?).ok()?);
    let header = FileHeader64::<NativeEndian>::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let (segments, sections) = (header.program_headers(endian, data).ok()?, header.sections(endian, data).ok()?);
    let tables: Vec<_> = [elf::SHT_SYMTAB, elf::SHT_DYNSYM]
        .into_iter()
        .filter_map(|kind| sections.symbols(endian, data, kind).ok())
        .collect();
    let function_at = |offset: &u64| {
        let address = segments.iter().filter(|segment| segment.p_type(endian) == elf::PT_LOAD).find_map(|segment| {
            let within =
                offset.checked_sub(segment.p_offset(endian)).filter(|within| *within < segment.p_filesz(endian))?;
            segment.p_vaddr(endian).checked_add(within)
        })?;
        let name = tables.iter().find_map(|table| {
            let mut functions = table.iter().filter(|symbol| symbol.st_type() == elf::STT_FUNC);
            let symbol = functions.find(|symbol| {
                address.checked_sub(symbol.st_value(endian)).is_some_and(|within| within < symbol.st_size(endian))
            })?;
            table.symbol_name(endian, symbol).ok()
        })?;
        let name = String::from_utf8_lossy(name);
        // A C compiler names the parts of a function `name.cold`, `name.part.0` and the like.
        let plain = || name.split('.').next().unwrap_or_default().to_owned();
        Some(rustc_demangle::try_demangle(&name).map_or_else(|_| plain(), |rust| format!("{rust:#}")))
    };
    Some(offsets.iter().map(function_at).collect())
}
