//! Formatting for messages: suggestions, truncation, sizes and times. Not part of the public API.
//!
//! The workspace's crates share these functions so that their messages write each kind of value alike.

use std::time::{Duration, SystemTime};

/// The most names that [`suggest`] lists.
const MAX_LISTED_NAMES: usize = 30;

/// The most bytes of a user's text that [`brief`] keeps.
const MAX_QUOTED_BYTES: usize = 200;

/// A hint for an unknown name: "did you mean …?" if one of `known` is close to it, or else a list of
/// the known names. `plural` says what they name, such as "actions".
pub fn suggest<'a>(unknown: &str, plural: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let mut known: Vec<&str> = known.into_iter().collect();
    known.sort_unstable();

    let unknown = brief(unknown).to_lowercase();
    let distances = known.iter().map(|name| (strsim::damerau_levenshtein(&unknown, &name.to_lowercase()), name));
    let Some((distance, nearest)) = distances.min() else {
        return format!("there are no {plural}");
    };

    let max_typos = (nearest.len() / 3).clamp(1, 3);
    if distance <= max_typos {
        format!("did you mean `{nearest}`?")
    } else if known.len() > MAX_LISTED_NAMES {
        let (listed, omitted) = known.split_at(MAX_LISTED_NAMES);
        format!("the {plural} are {} and {} more", listed.join(", "), omitted.len())
    } else {
        format!("the {plural} are {}", known.join(", "))
    }
}

/// The messages of an error and of its chain of sources, joined by colons. A message that repeats the
/// one before it is left out.
pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let mut messages: Vec<_> = chain.map(ToString::to_string).collect();
    messages.dedup();
    messages.join(": ")
}

/// Truncates a user's text to a length that suits an error message.
pub fn brief(text: &str) -> String {
    cut(text, MAX_QUOTED_BYTES)
}

/// Truncates `text` to at most `max_bytes`, and adds an ellipsis if anything was removed.
pub fn cut(text: &str, max_bytes: usize) -> String {
    if text.len() <= max_bytes {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(max_bytes)])
}

/// Formats a size in the syntax of settings: exactly, in the largest unit that divides it.
pub fn size(bytes: u64) -> String {
    const UNITS: [(u64, &str); 3] = [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];

    for (unit_bytes, unit) in UNITS {
        if bytes > 0 && bytes.is_multiple_of(unit_bytes) {
            return format!("{}{unit}", bytes / unit_bytes);
        }
    }
    format!("{bytes}B")
}

/// Formats a duration in the syntax of settings.
pub fn duration(duration: Duration) -> String {
    humantime::format_duration(duration).to_string()
}

/// Formats a time as RFC 3339, in UTC, to the millisecond. A time before 1970 is shown as the epoch.
pub fn time(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_name_is_suggested_and_a_far_one_gets_the_list() {
        assert_eq!(suggest("ehco", "actions", ["pid", "echo"]), "did you mean `echo`?");
        assert_eq!(suggest("resize", "actions", ["pid", "echo"]), "the actions are echo, pid");
        assert_eq!(suggest("resize", "actions", []), "there are no actions");
    }

    #[test]
    fn sizes_are_exact() {
        assert_eq!([size(64 << 20), size((64 << 20) + 1), size(0)], ["64MiB", "67108865B", "0B"]);
    }

    #[test]
    fn text_is_cut_between_characters() {
        assert_eq!(cut("añb", 2), "a…");
    }
}
