//! Detects a file's encoding, and opens the file as bytes that the parser can split.
//!
//! The parser looks for ASCII quotes, separators and line ends. A file in UTF-8 or a single-byte
//! encoding is given to it as it is, and only the cells are decoded. Any other file is transcoded to
//! UTF-8 first, and so can be read only from its start.

use crate::error::invalid_data;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

const BUFFER_BYTES: usize = 128 << 10;

/// How far detection reads past a full buffer to reach the end of a line.
const MAX_LINE_BYTES: u64 = 16 << 20;

const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// The signature of a compound file, such as an `.xls` workbook.
const COMPOUND_FILE_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// A run of this many bytes outside ASCII suggests a script other than Latin.
const NON_LATIN_RUN_BYTES: usize = 4;

/// Whether a file in this encoding can be parsed from any offset without transcoding. That is so if no
/// byte of another character can be mistaken for a quote, a separator or a line end.
pub fn is_seekable(encoding: &'static Encoding) -> bool {
    encoding == UTF_8 || encoding.is_single_byte()
}

/// Returns the file's encoding and the length of its byte-order mark. A mark overrides `given`.
pub fn detect(path: &str, given: Option<&'static Encoding>) -> io::Result<(&'static Encoding, u64)> {
    let mut input = BufReader::with_capacity(BUFFER_BYTES, File::open(path)?);
    let start = input.fill_buf()?;
    if let Some((encoding, bom_length)) = Encoding::for_bom(start) {
        return Ok((encoding, bom_length as u64));
    }

    if start.starts_with(ZIP_MAGIC) || start.starts_with(COMPOUND_FILE_MAGIC) {
        return Err(invalid_data("it is a workbook or an archive; save the sheet as CSV"));
    }
    if start.starts_with(GZIP_MAGIC) {
        return Err(invalid_data("it is compressed; unpack it"));
    }

    let encoding = match (given, start) {
        (Some(given), _) => given,
        // In UTF-16, one of the two bytes of an ASCII character is zero.
        (None, [1..=0xff, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0xff, ..]) => UTF_16BE,
        (None, _) => utf8_or_windows_1252(input)?,
    };
    Ok((encoding, 0))
}

/// Reads the whole input to choose between UTF-8 and Windows-1252.
///
/// Almost any bytes can be read as Windows-1252, so it is chosen only if nothing in the file suggests
/// another encoding.
fn utf8_or_windows_1252(mut input: impl BufRead) -> io::Result<&'static Encoding> {
    let mut block = Vec::new();
    let mut line = 1;
    let mut first_invalid_line = None;
    let mut rules_out_windows_1252 = false;

    while input.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut block)? > 0 {
        // The block is extended to the end of its last line, so that it does not end within a character.
        input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut block)?;

        for chunk in block.utf8_chunks() {
            line += chunk.valid().bytes().filter(|byte| *byte == b'\n').count();
            if first_invalid_line.is_none() && !chunk.invalid().is_empty() {
                first_invalid_line = Some(line);
            }
            rules_out_windows_1252 |= has_deliberate_utf8(chunk.valid());
        }
        if first_invalid_line.is_some() {
            rules_out_windows_1252 |= is_unlike_windows_1252(&block);
        }
        block.clear();
    }

    match first_invalid_line {
        None => Ok(UTF_8),
        Some(line) if rules_out_windows_1252 => Err(invalid_data(format!(
            "line {line} is not UTF-8, and the file does not look like Windows-1252; name its `encoding`, such as windows-1251 or shift_jis"
        ))),
        Some(_) => Ok(WINDOWS_1252),
    }
}

/// Whether valid UTF-8 has a character that is unlikely to be there by chance.
///
/// Two characters of Windows-1252, such as `ß’`, can happen to be valid UTF-8. They hardly ever form a
/// Latin letter, or a character of three or more bytes.
fn has_deliberate_utf8(text: &str) -> bool {
    !text.is_ascii() && text.chars().any(|character| matches!(character, '\u{a0}'..='\u{17f}' | '\u{800}'..))
}

/// Whether there is a byte that Windows-1252 does not define, or a long run of bytes outside ASCII.
fn is_unlike_windows_1252(bytes: &[u8]) -> bool {
    let is_undefined = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
    bytes.iter().any(is_undefined) || bytes.split(u8::is_ascii).any(|run| run.len() >= NON_LATIN_RUN_BYTES)
}

/// Opens the file at `offset` bytes after its byte-order mark.
///
/// A file whose encoding is not seekable is transcoded to UTF-8, and `offset` then counts bytes of UTF-8.
pub fn open(path: &str, encoding: &'static Encoding, bom_length: u64, offset: u64) -> io::Result<Box<dyn BufRead>> {
    let mut file = File::open(path)?;
    if is_seekable(encoding) {
        file.seek(SeekFrom::Start(bom_length + offset))?;
        return Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, file)));
    }

    file.seek(SeekFrom::Start(bom_length))?;
    let transcoder = Utf8Transcoder {
        input: BufReader::with_capacity(BUFFER_BYTES, file),
        decoder: Some(encoding.new_decoder_without_bom_handling()),
    };
    let mut transcoded = BufReader::with_capacity(BUFFER_BYTES, transcoder);
    io::copy(&mut transcoded.by_ref().take(offset), &mut io::sink())?;
    Ok(Box::new(transcoded))
}

/// Decodes a cell that was read through [`open`] from a file in `file_encoding`. `line` is for the error.
pub fn decode_cell<'a>(bytes: &'a [u8], file_encoding: &'static Encoding, line: u64) -> io::Result<Cow<'a, str>> {
    let encoding = if is_seekable(file_encoding) { file_encoding } else { UTF_8 };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.ok_or_else(|| invalid_data(format!("line {line} is not {}; name the file's true `encoding`", encoding.name())))
}

/// Reads a file as UTF-8, and fails on bytes that are not valid in the file's encoding.
struct Utf8Transcoder {
    input: BufReader<File>,
    /// `None` once the end of the file has been decoded, after which a decoder must not be used again.
    decoder: Option<Decoder>,
}

impl Read for Utf8Transcoder {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        // Input that ends within a character can produce no output, and returning 0 would mean the end.
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.input.fill_buf()?;
            let is_at_end = bytes.is_empty();
            let (result, consumed, written) = decoder.decode_to_utf8_without_replacement(bytes, output, is_at_end);
            if let DecoderResult::Malformed(..) = result {
                return Err(invalid_data(format!(
                    "it has bytes that are not {}; name its true `encoding`",
                    decoder.encoding().name()
                )));
            }

            self.input.consume(consumed);
            if is_at_end {
                self.decoder = None;
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
