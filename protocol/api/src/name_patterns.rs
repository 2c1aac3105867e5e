//! The value of settings that list names, such as `include` and `system_libraries`.

use std::fmt;
use wildmatch::WildMatch;

/// A comma-separated list of names, or of patterns with `*` and `?`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Names(Vec<String>);

impl Names {
    #[doc(hidden)]
    pub fn parse(text: &str) -> Self {
        Self(text.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect())
    }

    /// Each name or pattern.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether any pattern matches the whole name, or a prefix of it that ends before a `.` or a `/`.
    /// For example, `libssl.so` matches `libssl.so.3`.
    pub fn matches(&self, name: &str) -> bool {
        self.iter().map(WildMatch::new).any(|pattern| {
            let mut prefixes = name.match_indices(['.', '/']).map(|(index, _)| &name[..index]);
            prefixes.any(|prefix| pattern.matches(prefix)) || pattern.matches(name)
        })
    }
}

impl fmt::Display for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(","))
    }
}

#[test]
fn a_name_matches_whole_by_pattern_or_up_to_a_dot() {
    let names = Names::parse(" echo, s*p,,libssl.so ");
    let matched = ["echo", "echoes", "sleep", "segv", "libssl.so.3", "libssl.sox"].map(|name| names.matches(name));
    assert_eq!(matched, [true, false, true, false, true, false]);
}
