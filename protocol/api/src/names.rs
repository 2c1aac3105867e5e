use std::fmt;
use wildmatch::WildMatch;

/// Names, or patterns with `*` and `?`, written with commas between them.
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

    /// Whether one of them matches the name, or a part of it that ends before a `.` or a `/`.
    pub fn matches(&self, name: &str) -> bool {
        let parts = || name.match_indices(['.', '/']).map(|(at, _)| &name[..at]).chain([name]);
        self.iter().map(WildMatch::new).any(|pattern| parts().any(|part| pattern.matches(part)))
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
