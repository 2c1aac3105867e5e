//! Parses dates and times in ISO 8601 form.
//!
//! These functions are stricter than chrono's. They reject text that is ambiguous, or that a column
//! with microsecond precision could not hold exactly.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

const YEAR_LENGTH: usize = "2031".len();
const DATE_LENGTH: usize = "2031-12-24".len();
const MICROSECOND_DIGITS: usize = 6;
const NANOSECONDS_PER_SECOND: u32 = 1_000_000_000;

/// Requires a year of four digits, because the order of the fields in `01-02-03` is ambiguous.
pub fn parse_date(text: &str) -> Option<NaiveDate> {
    if text.as_bytes().get(YEAR_LENGTH) != Some(&b'-') {
        return None;
    }
    text.parse().ok()
}

/// Rejects a leap second, and a time that is more precise than a microsecond.
pub fn parse_time(text: &str) -> Option<NaiveTime> {
    let time: NaiveTime = text.parse().ok()?;

    // chrono drops the digits after the ninth, so the precision is checked on the text.
    let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
    let extra_digits = fraction.get(MICROSECOND_DIGITS..).unwrap_or_default();
    let is_too_precise = extra_digits.bytes().any(|digit| digit != b'0');
    // chrono represents a leap second as a fraction of one second or more.
    let is_leap_second = time.nanosecond() >= NANOSECONDS_PER_SECOND;

    if is_too_precise || is_leap_second { None } else { Some(time) }
}

/// Parses a timestamp that has no UTC offset. A date alone means midnight.
pub fn parse_timestamp(text: &str) -> Option<NaiveDateTime> {
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, "00:00"));
    Some(parse_date(date)?.and_time(parse_time(time)?))
}

/// Parses a timestamp with a UTC offset, and converts it to UTC. The offset is required, because
/// without one the instant would be a guess.
pub fn parse_timestamp_tz(text: &str) -> Option<NaiveDateTime> {
    // The hyphens within the date are not the sign of an offset.
    let offset_start = text.rfind(['+', '-', 'Z']).filter(|index| *index > DATE_LENGTH)?;
    let (local, offset) = text.split_at(offset_start);

    let offset = parse_offset(offset)?;
    parse_timestamp(local.trim_end())?.checked_sub_signed(offset)
}

/// Parses a UTC offset such as `+01`, `-05:30` or `Z`, by appending it to an arbitrary timestamp.
fn parse_offset(text: &str) -> Option<TimeDelta> {
    let timestamp = DateTime::parse_from_str(&format!("2000-01-01 00:00 {text}"), "%F %R %#z").ok()?;
    Some(TimeDelta::seconds(timestamp.offset().local_minus_utc().into()))
}
