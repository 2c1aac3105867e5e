//! Compares versions in Maven's order, which decides between two versions of one dependency.
//!
//! A version is a chain of levels, each a list of numbers and qualifiers. A dot separates the items of one level. A
//! hyphen, or a change between digits and letters, begins the next level. So `1.2-rc1` is `[1, 2]`, `[rc]`, `[1]`.

use std::cmp::Ordering;

/// The known qualifiers in rising order, where the empty one is a release. Any other qualifier sorts after these,
/// alphabetically.
const QUALIFIERS: [&str; 7] = ["alpha", "beta", "milestone", "rc", "snapshot", "", "sp"];

type Level = Vec<Item>;

#[derive(Debug)]
enum Item {
    /// Digits without leading zeroes, so zero is empty. They are kept as text so that no number can overflow.
    Number(String),
    Qualifier(String),
}

/// An element of a version whose levels are flattened into one sequence.
#[derive(Clone, Copy)]
enum Element<'a> {
    Item(&'a Item),
    LevelStart,
    /// The padding after the shorter of two versions.
    End,
}

/// Orders items by its fields in turn: qualifiers before numbers, then by rank, then by text.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey<'a> {
    is_number: bool,
    /// A number's count of digits, or a qualifier's index in [`QUALIFIERS`].
    rank: usize,
    text: &'a str,
}

/// Compares two versions. Any text is accepted as a version.
pub fn compare(left: &str, right: &str) -> Ordering {
    use Element::{End, LevelStart};

    let left_levels = parse(left);
    let right_levels = parse(right);
    let mut left_elements = flatten(&left_levels);
    let mut right_elements = flatten(&right_levels);
    loop {
        let left = left_elements.next().unwrap_or(End);
        let right = right_elements.next().unwrap_or(End);
        let order = match (left, right) {
            (End, End) => return Ordering::Equal,
            (LevelStart, LevelStart | End) | (End, LevelStart) => continue,
            (Element::Item(left), Element::Item(right)) => left.sort_key().cmp(&right.sort_key()),
            (Element::Item(left), End) => left.compare_to_end(),
            (End, Element::Item(right)) => right.compare_to_end().reverse(),
            (Element::Item(left), LevelStart) => left.compare_to_level_start(),
            (LevelStart, Element::Item(right)) => right.compare_to_level_start().reverse(),
        };
        if order.is_ne() {
            return order;
        }
    }
}

fn flatten(levels: &[Level]) -> impl Iterator<Item = Element<'_>> {
    levels.iter().flat_map(|level| std::iter::once(Element::LevelStart).chain(level.iter().map(Element::Item)))
}

impl Item {
    /// Normalises a token. `a`, `b` and `m` are abbreviations only directly before a digit, as in `1.0-b2`.
    fn new(token: &str, is_before_digit: bool) -> Self {
        if token.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self::Number(token.trim_start_matches('0').to_owned());
        }
        let qualifier = match token {
            "a" if is_before_digit => "alpha",
            "b" if is_before_digit => "beta",
            "m" if is_before_digit => "milestone",
            "cr" => "rc",
            "ga" | "final" | "release" => "",
            other => other,
        };
        Self::Qualifier(qualifier.to_owned())
    }

    fn sort_key(&self) -> SortKey<'_> {
        match self {
            Self::Number(digits) => SortKey { is_number: true, rank: digits.len(), text: digits },
            Self::Qualifier(qualifier) => {
                let rank = QUALIFIERS.iter().position(|known| known == qualifier).unwrap_or(QUALIFIERS.len());
                SortKey { is_number: false, rank, text: qualifier }
            }
        }
    }

    /// A missing item counts as zero against a number, and as a release against a qualifier.
    fn compare_to_end(&self) -> Ordering {
        let padding = match self {
            Self::Number(_) => Self::Number(String::new()),
            Self::Qualifier(_) => Self::Qualifier(String::new()),
        };
        self.sort_key().cmp(&padding.sort_key())
    }

    fn compare_to_level_start(&self) -> Ordering {
        match self {
            Self::Number(_) => Ordering::Greater,
            Self::Qualifier(_) => Ordering::Less,
        }
    }
}

fn parse(version: &str) -> Vec<Level> {
    let mut levels = split_into_levels(&version.to_lowercase());

    // Trailing zeroes and release qualifiers do not count: `1.0.0` and `1-ga` are both `1`.
    for level in &mut levels {
        while level.last().is_some_and(|item| item.compare_to_end().is_eq()) {
            level.pop();
        }
    }
    while levels.last().is_some_and(Vec::is_empty) {
        levels.pop();
    }
    levels
}

fn split_into_levels(version: &str) -> Vec<Level> {
    let is_digit = |c: char| c.is_ascii_digit();
    let mut levels = Vec::new();
    let mut level = Level::new();
    let mut remaining = version;
    while let Some(first) = remaining.chars().next() {
        let ends_token = |c| matches!(c, '.' | '-') || is_digit(c) != is_digit(first);
        let token_length = remaining.find(ends_token).unwrap_or(remaining.len());
        let (token, after_token) = remaining.split_at(token_length);
        let is_qualifier = !token.is_empty() && !is_digit(first);
        let is_before_digit = after_token.starts_with(is_digit);
        let is_last = after_token.is_empty();

        // A final or numbered qualifier counts as if a hyphen stood before it: `1.0.rc1` is `1.0-rc1`.
        if is_qualifier && (is_before_digit || is_last) && !level.is_empty() {
            levels.push(std::mem::take(&mut level));
        }
        level.push(Item::new(token, is_before_digit));
        if !is_last && !after_token.starts_with('.') {
            levels.push(std::mem::take(&mut level));
        }

        remaining = after_token.strip_prefix(['.', '-']).unwrap_or(after_token);
    }
    levels.push(level);
    levels
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn versions_rise_in_mavens_order() {
        let rising = "0.9 1-alpha 1-a2 1-alpha-10 1-beta 1-M1 1.0.RC1 1-cr2 1-SNAPSHOT 1 1-sp 1-android 1-jre 1-1 1-2 \
                      1.0.1 1.2 1.10 7.0-1 8.0.14 8.0.14-FIX-2285 99999999999999999999998 99999999999999999999999";
        let rising: Vec<_> = rising.split_whitespace().collect();
        for (index, low) in rising.iter().enumerate() {
            for high in &rising[index + 1..] {
                assert_eq!(
                    (compare(low, high), compare(high, low)),
                    (Ordering::Less, Ordering::Greater),
                    "{low} {high}"
                );
            }
        }
    }

    #[test]
    fn spellings_of_one_version_are_equal() {
        for (a, b) in
            [("1", "1.0.0"), ("1-ga", "1.Final"), ("7.00.3", "7.0.3"), ("1-RC1", "1.0-cr-1"), ("1b2", "1-beta-2")]
        {
            assert_eq!(compare(a, b), Ordering::Equal, "{a} {b}");
        }
    }

    proptest! {
        #![proptest_config(crate::test_support::seeded(2000))]

        #[test]
        fn any_two_texts_compare_the_same_both_ways(a in "[01.a-cé-]{0,8}", b in "[01.a-cé-]{0,8}") {
            prop_assert_eq!(compare(&a, &a), Ordering::Equal);
            prop_assert_eq!(compare(&a, &b), compare(&b, &a).reverse());
        }

        #[test]
        fn dotted_numbers_compare_as_numbers(a: [u8; 3], b: [u8; 3]) {
            let text = |parts: [u8; 3]| parts.map(|part| part.to_string()).join(".");
            prop_assert_eq!(compare(&text(a), &text(b)), a.cmp(&b));
        }

        #[test]
        fn usual_versions_are_in_one_order(versions in prop::array::uniform3("[12](\\.[0-2]){0,2}(-(rc[12]|SNAPSHOT|jre|[12]))?")) {
            let [a, b, c] = &versions;
            if compare(a, b).is_le() && compare(b, c).is_le() {
                prop_assert!(compare(a, c).is_le());
            }
        }
    }
}
