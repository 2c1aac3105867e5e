//! Tells a file's encoding, and gives its bytes in a form that the parser can cut.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

pub const BUFFER: usize = 128 << 10;

pub fn unreadable(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// In these, no byte of another character can pass for a quote, a separator or a line end. So they
/// are parsed as they are, from any offset.
pub fn is_seekable(encoding: &'static Encoding) -> bool {
    encoding == UTF_8 || encoding.is_single_byte()
}

/// The encoding, and the length of the byte-order mark.
pub fn detect(path: &str, given: Option<&'static Encoding>) -> io::Result<(&'static Encoding, u64)> {
    let mut input = BufReader::with_capacity(BUFFER, File::open(path)?);
    let start = input.fill_buf()?;
    if let Some((encoding, mark)) = Encoding::for_bom(start) {
        return Ok((encoding, mark as u64));
    }
    let encoding = match (given, start) {
        (_, [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..]) => {
            return Err(unreadable("it is a workbook or an archive; save the sheet as CSV"));
        }
        (_, [0x1f, 0x8b, ..]) => return Err(unreadable("it is compressed; unpack it")),
        (Some(given), _) => given,
        (_, [1..=0xff, 0, ..]) => UTF_16LE,
        (_, [0, 1..=0xff, ..]) => UTF_16BE,
        _ => by_contents(input)?,
    };
    Ok((encoding, 0))
}

/// Windows-1252 is taken only where nothing speaks against it: no UTF-8 elsewhere in the file, no
/// byte that it lacks, and no long run of letters outside ASCII, which other scripts have.
fn by_contents(mut input: impl BufRead) -> io::Result<&'static Encoding> {
    let (mut bytes, mut line, mut first_foreign, mut is_unlikely) = (Vec::new(), 1, None, false);
    // Whole lines, so that no character is cut.
    while input.by_ref().take(BUFFER as u64).read_to_end(&mut bytes)? > 0 {
        input.by_ref().take(16 << 20).read_until(b'\n', &mut bytes)?;
        for chunk in bytes.utf8_chunks() {
            line += chunk.valid().bytes().filter(|byte| *byte == b'\n').count();
            first_foreign = first_foreign.or((!chunk.invalid().is_empty()).then_some(line));
            // A pair of Windows-1252, such as `ß’`, can be UTF-8 by chance, but hardly for a Latin letter.
            is_unlikely |= !chunk.valid().is_ascii()
                && chunk.valid().chars().any(|c| matches!(c, '\u{a0}'..='\u{17f}' | '\u{800}'..));
        }
        if first_foreign.is_some() {
            let is_missing = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
            is_unlikely |= bytes.iter().any(is_missing) || bytes.split(u8::is_ascii).any(|run| run.len() >= 4);
        }
        bytes.clear();
    }
    match first_foreign {
        None => Ok(UTF_8),
        Some(_) if !is_unlikely => Ok(WINDOWS_1252),
        Some(line) => Err(unreadable(format!(
            "line {line} is not UTF-8, and the file does not look like Windows-1252; name its `encoding`, such as windows-1251 or shift_jis"
        ))),
    }
}

/// The text after the mark, from `offset` on. What is not seekable comes as UTF-8, and `offset` counts that.
pub fn open(path: &str, encoding: &'static Encoding, mark: u64, offset: u64) -> io::Result<Box<dyn BufRead>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(if is_seekable(encoding) { mark + offset } else { mark }))?;
    let input = BufReader::with_capacity(BUFFER, file);
    if is_seekable(encoding) {
        return Ok(Box::new(input));
    }
    let mut decoded = BufReader::with_capacity(
        BUFFER,
        Transcoded { input, decoder: Some(encoding.new_decoder_without_bom_handling()) },
    );
    io::copy(&mut decoded.by_ref().take(offset), &mut io::sink())?;
    Ok(Box::new(decoded))
}

struct Transcoded {
    input: BufReader<File>,
    /// None once the end has been decoded.
    decoder: Option<Decoder>,
}

impl Read for Transcoded {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.input.fill_buf()?;
            let is_last = bytes.is_empty();
            let (outcome, read, written) = decoder.decode_to_utf8_without_replacement(bytes, out, is_last);
            if let DecoderResult::Malformed(..) = outcome {
                return Err(unreadable(format!(
                    "it has bytes that are not {}; name its true `encoding`",
                    decoder.encoding().name()
                )));
            }
            self.input.consume(read);
            self.decoder.take_if(|_| is_last);
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
