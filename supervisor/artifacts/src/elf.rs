//! Checks an ELF library or program, and reads what it needs from other libraries.
//!
//! This is done before the dynamic loader sees the file, because the loader's own failures are unhelpful: a truncated
//! file kills it with a signal, and it reports a file for another CPU as "no such file".

use crate::file_name;
use bulkhead_api::{Error, ErrorKind};
use object::elf::{self, Dyn64, DynamicTag, FileHeader64, ProgramHeader64};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{NativeEndian, ReadCache, ReadRef};
use serde::{Deserialize, Serialize};
use std::fs::File;

pub type Header = FileHeader64<NativeEndian>;
pub type Segment = ProgramHeader64<NativeEndian>;

/// The length of the part of the header that has the same layout for every word size and byte order.
const COMMON_HEADER_SIZE: u64 = 20;

/// The names of CPUs, as `std::env::consts::ARCH` spells them.
const CPU_NAMES: [(elf::Machine, &str); 9] = [
    (elf::EM_X86_64, "x86_64"),
    (elf::EM_AARCH64, "aarch64"),
    (elf::EM_RISCV, "riscv64"),
    (elf::EM_PPC64, "powerpc64"),
    (elf::EM_S390, "s390x"),
    (elf::EM_LOONGARCH, "loongarch64"),
    (elf::EM_386, "x86"),
    (elf::EM_ARM, "arm"),
    (elf::EM_MIPS, "mips"),
];

/// An ELF file that this machine can load or run.
pub enum ElfFile {
    Library(LinkInfo),
    Program(LinkInfo),
}

impl ElfFile {
    pub fn link_info(&self) -> &LinkInfo {
        let (Self::Library(link_info) | Self::Program(link_info)) = self;
        link_info
    }
}

/// What a file's dynamic section tells the loader. It is part of a container's saved state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkInfo {
    pub soname: Option<String>,
    /// The libraries that it needs, from its `DT_NEEDED` entries.
    pub needs: Vec<String>,
    /// The folders of its RUNPATH, or else of its RPATH.
    #[serde(rename = "search")]
    pub search_path: Vec<String>,
}

impl LinkInfo {
    /// The name by which other libraries ask the loader for the one at `path`: its SONAME, or else its file name.
    pub fn loader_name<'a>(&'a self, path: &'a str) -> &'a str {
        self.soname.as_deref().unwrap_or_else(|| file_name::from_path(path))
    }
}

/// Why a file was rejected. The text completes a sentence that begins with the file's name.
#[derive(Debug, PartialEq)]
pub enum ElfError {
    /// The file may be valid, but not on this machine.
    OtherCpu(String),
    Unusable(String),
}

impl ElfError {
    pub fn into_load_error(self, name: &str) -> Error {
        let (Self::OtherCpu(problem) | Self::Unusable(problem)) = self;
        ErrorKind::LoadFailed.error(format!("{name} {problem}"))
    }

    fn damaged() -> Self {
        Self::Unusable("is damaged: its ELF tables cannot be read; copy or build it again".into())
    }

    fn not_a_library() -> Self {
        Self::Unusable("is a program or an object file, not a shared library; link it with `-shared`".into())
    }
}

/// Like [`read`], but rejects a program.
pub fn read_library(file: File) -> Result<LinkInfo, ElfError> {
    match read(file)? {
        ElfFile::Library(link_info) => Ok(link_info),
        ElfFile::Program(_) => Err(ElfError::not_a_library()),
    }
}

/// Checks that a file is a complete library or program for this machine, and reads its link information.
pub fn read(file: File) -> Result<ElfFile, ElfError> {
    let reader = Reader::new(file)?;
    let header = reader.header()?;
    let endian = header.endian().map_err(|_| ElfError::damaged())?;
    let has_fixed_address = header.e_type(endian) == elf::ET_EXEC;
    if header.e_type(endian) != elf::ET_DYN && !has_fixed_address {
        return Err(ElfError::not_a_library());
    }

    let segments = reader.segments(header, endian)?;
    let Some(dynamic) = DynamicSection::find(&reader, segments, endian)? else {
        // Only a statically linked program has no dynamic section.
        return if has_fixed_address { Ok(ElfFile::Program(LinkInfo::default())) } else { Err(ElfError::damaged()) };
    };

    // A position-independent program has the same file type as a library, and differs only by this flag.
    let is_pie = dynamic.values(elf::DT_FLAGS_1).any(|flags| flags & elf::DF_1_PIE.0 != 0);
    let link_info = dynamic.link_info()?;
    Ok(if has_fixed_address || is_pie { ElfFile::Program(link_info) } else { ElfFile::Library(link_info) })
}

/// Reads parts of a file, and first checks that they are there, so that a truncated file is reported as one.
struct Reader {
    data: ReadCache<File>,
    size: u64,
}

impl Reader {
    fn new(file: File) -> Result<Self, ElfError> {
        let data = ReadCache::new(file);
        let size = data.len().map_err(|()| ElfError::damaged())?;
        Ok(Self { data, size })
    }

    fn header(&self) -> Result<&Header, ElfError> {
        self.check_range(0, COMMON_HEADER_SIZE)?;
        let common_header = self.data.read_bytes_at(0, COMMON_HEADER_SIZE).map_err(|()| ElfError::damaged())?;
        check_cpu(common_header)?;

        self.check_range(0, size_of::<Header>() as u64)?;
        Header::parse(&self.data).map_err(|_| ElfError::damaged())
    }

    fn segments(&self, header: &Header, endian: NativeEndian) -> Result<&[Segment], ElfError> {
        // The section table is not loaded, but it comes last in a file, so it reveals even a small truncation.
        let section_table_size = u64::from(header.e_shnum(endian)) * u64::from(header.e_shentsize(endian));
        self.check_range(header.e_shoff(endian), section_table_size)?;
        let segment_table_size = u64::from(header.e_phnum(endian)) * u64::from(header.e_phentsize(endian));
        self.check_range(header.e_phoff(endian), segment_table_size)?;

        let segments = header.program_headers(endian, &self.data).map_err(|_| ElfError::damaged())?;
        for segment in segments.iter().filter(|segment| segment.p_type(endian) == elf::PT_LOAD) {
            self.check_range(segment.p_offset(endian), segment.p_filesz(endian))?;
        }
        Ok(segments)
    }

    /// Reads the NUL-terminated string at a file offset.
    fn string_at(&self, offset: u64) -> Result<String, ElfError> {
        let bytes = self.data.read_bytes_at_until(offset..self.size, 0).map_err(|()| ElfError::damaged())?;
        Ok(String::from_utf8_lossy(bytes).into_owned())
    }

    fn check_range(&self, offset: u64, length: u64) -> Result<(), ElfError> {
        let end = offset.checked_add(length).ok_or_else(ElfError::damaged)?;
        if end > self.size {
            let problem = format!("is cut short: it has {} bytes of at least {end}; copy it again", self.size);
            return Err(ElfError::Unusable(problem));
        }
        Ok(())
    }
}

/// The table of tagged values that the loader reads. It is found through the segments, as the loader finds it.
struct DynamicSection<'a> {
    reader: &'a Reader,
    endian: NativeEndian,
    segments: &'a [Segment],
    entries: &'a [Dyn64<NativeEndian>],
}

impl<'a> DynamicSection<'a> {
    fn find(reader: &'a Reader, segments: &'a [Segment], endian: NativeEndian) -> Result<Option<Self>, ElfError> {
        for segment in segments {
            if let Some(entries) = segment.dynamic(endian, &reader.data).map_err(|_| ElfError::damaged())? {
                return Ok(Some(Self { reader, endian, segments, entries }));
            }
        }
        Ok(None)
    }

    fn link_info(&self) -> Result<LinkInfo, ElfError> {
        let string_table = self.string_table_offset().ok_or_else(ElfError::damaged)?;
        let strings = |tag| -> Result<Vec<String>, ElfError> {
            self.values(tag).map(|offset| self.reader.string_at(string_table.saturating_add(offset))).collect()
        };

        let runpath = strings(elf::DT_RUNPATH)?.pop();
        let rpath = strings(elf::DT_RPATH)?.pop();
        let search_path = match runpath.or(rpath) {
            Some(folders) => folders.split(':').map(str::to_owned).collect(),
            None => Vec::new(),
        };
        Ok(LinkInfo { soname: strings(elf::DT_SONAME)?.pop(), needs: strings(elf::DT_NEEDED)?, search_path })
    }

    fn values(&self, tag: DynamicTag) -> impl Iterator<Item = u64> {
        let endian = self.endian;
        let entries = self.entries.iter().take_while(move |entry| entry.tag(endian) != elf::DT_NULL);
        entries.filter(move |entry| entry.tag(endian) == tag).map(move |entry| entry.val(endian))
    }

    fn string_table_offset(&self) -> Option<u64> {
        let address = self.values(elf::DT_STRTAB).next()?;
        self.segments.iter().find_map(|segment| file_offset_in_segment(segment, self.endian, address))
    }
}

/// Converts a virtual address to a file offset, if this segment loads that address from the file.
fn file_offset_in_segment(segment: &Segment, endian: NativeEndian, address: u64) -> Option<u64> {
    let offset_in_segment = address.checked_sub(segment.p_vaddr(endian))?;
    if segment.p_type(endian) != elf::PT_LOAD || offset_in_segment >= segment.p_filesz(endian) {
        return None;
    }
    Some(segment.p_offset(endian) + offset_in_segment)
}

/// Fails unless the first [`COMMON_HEADER_SIZE`] bytes of a file name this machine's CPU, word size and byte order.
fn check_cpu(header: &[u8]) -> Result<(), ElfError> {
    // These are the fields `EI_CLASS`, `EI_DATA` and `e_machine`.
    let is_64_bit = header[4] == 2;
    let is_little_endian = header[5] == 1;
    let cpu_bytes = [header[18], header[19]];

    let cpu = if is_little_endian { u16::from_le_bytes(cpu_bytes) } else { u16::from_be_bytes(cpu_bytes) };
    let cpu_name = CPU_NAMES.iter().find(|(known, _)| known.0 == cpu).map(|(_, name)| *name);
    let our_cpu = std::env::consts::ARCH;
    let built_for = match cpu_name {
        None => format!("CPU type {cpu}"),
        Some(name) if name != our_cpu => name.to_owned(),
        Some(name) if !is_64_bit => format!("32-bit {name}"),
        Some(name) if is_little_endian != cfg!(target_endian = "little") => format!("{name} in the other byte order"),
        Some(_) => return Ok(()),
    };
    Err(ElfError::OtherCpu(format!("is for another CPU: it was built for {built_for}, and this machine is {our_cpu}")))
}
