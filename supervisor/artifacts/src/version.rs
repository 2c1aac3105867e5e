//! Maven's order of versions.

use std::cmp::Ordering;

/// Qualifiers with a place of their own. Any other comes after these, in the order of the alphabet.
const QUALIFIERS: [&str; 7] = ["alpha", "beta", "milestone", "rc", "snapshot", "", "sp"];

/// A version is a chain of levels. A hyphen, or a change between digits and letters, begins the next.
type Level = Vec<Item>;

#[derive(Debug)]
enum Item {
    /// Digits without leading zeroes, so that a number of any length compares.
    Number(String),
    Word(String),
}

/// What stands at one place of a level, which may be the next level or nothing at all.
#[derive(Clone, Copy)]
enum Place<'a> {
    Item(&'a Item),
    Deeper,
    Nothing,
}

pub fn compare(a: &str, b: &str) -> Ordering {
    let (a, b) = (parse(a), parse(b));
    let (mut a, mut b) = (places(&a), places(&b));
    loop {
        let order = match (a.next().unwrap_or(Place::Nothing), b.next().unwrap_or(Place::Nothing)) {
            (Place::Nothing, Place::Nothing) => return Ordering::Equal,
            (Place::Deeper, Place::Deeper | Place::Nothing) | (Place::Nothing, Place::Deeper) => continue,
            (Place::Item(a), Place::Item(b)) => a.rank().cmp(&b.rank()),
            (Place::Item(a), Place::Nothing) => a.against_nothing(),
            (Place::Nothing, Place::Item(b)) => b.against_nothing().reverse(),
            (Place::Item(a), Place::Deeper) => a.against_deeper(),
            (Place::Deeper, Place::Item(b)) => b.against_deeper().reverse(),
        };
        if order.is_ne() {
            return order;
        }
    }
}

fn places(levels: &[Level]) -> impl Iterator<Item = Place<'_>> {
    levels.iter().flat_map(|level| std::iter::once(Place::Deeper).chain(level.iter().map(Place::Item)))
}

impl Item {
    fn new(token: &str, before_digit: bool) -> Self {
        match token {
            _ if token.bytes().all(|byte| byte.is_ascii_digit()) => Self::Number(token.trim_start_matches('0').into()),
            "a" if before_digit => Self::Word("alpha".into()),
            "b" if before_digit => Self::Word("beta".into()),
            "m" if before_digit => Self::Word("milestone".into()),
            "cr" => Self::Word("rc".into()),
            "ga" | "final" | "release" => Self::Word(String::new()),
            _ => Self::Word(token.into()),
        }
    }

    fn rank(&self) -> (bool, usize, &str) {
        match self {
            Self::Number(digits) => (true, digits.len(), digits),
            Self::Word(word) => {
                (false, QUALIFIERS.iter().position(|known| known == word).unwrap_or(QUALIFIERS.len()), word)
            }
        }
    }

    fn against_nothing(&self) -> Ordering {
        let nothing = if let Self::Number(_) = self { Self::Number(String::new()) } else { Self::Word(String::new()) };
        self.rank().cmp(&nothing.rank())
    }

    fn against_deeper(&self) -> Ordering {
        if let Self::Number(_) = self { Ordering::Greater } else { Ordering::Less }
    }
}

fn parse(version: &str) -> Vec<Level> {
    let version = version.to_lowercase();
    let is_digit = |c: char| c.is_ascii_digit();
    let (mut levels, mut level) = (Vec::new(), Level::new());
    let mut rest = version.as_str();
    while let Some(first) = rest.chars().next() {
        let length = rest.find(|c| matches!(c, '.' | '-') || is_digit(c) != is_digit(first)).unwrap_or(rest.len());
        let (token, after) = rest.split_at(length);
        let before_digit = after.starts_with(is_digit);
        // A closing or numbered word counts as if a hyphen stood before it: 1.0.rc1 is 1.0-rc1.
        if !token.is_empty() && !is_digit(first) && (before_digit || after.is_empty()) && !level.is_empty() {
            levels.push(std::mem::take(&mut level));
        }
        level.push(Item::new(token, before_digit));
        if !after.is_empty() && !after.starts_with('.') {
            levels.push(std::mem::take(&mut level));
        }
        rest = after.strip_prefix(['.', '-']).unwrap_or(after);
    }
    levels.push(level);
    for level in &mut levels {
        while level.pop_if(|item| item.against_nothing().is_eq()).is_some() {}
    }
    while levels.pop_if(|level| level.is_empty()).is_some() {}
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
        for (at, low) in rising.iter().enumerate() {
            for high in &rising[at + 1..] {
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
        #![proptest_config(crate::seeded(2000))]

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
