//! Reads the run-time class path from a `gradle.lockfile`, or from the trees that `gradle dependencies` prints.

use super::strip_colours;
use crate::coordinate::Coordinate;
use crate::text_file::TextFile;
use bulkhead_api::Result;

const RUNTIME_CLASS_PATH: &str = "runtimeClasspath";

/// One of these is drawn in front of each dependency in a tree.
const BRANCHES: [&str; 2] = ["+--- ", "\\--- "];

/// Returns `None` if Gradle did not write the file.
pub fn parse(file: &TextFile) -> Option<Result<Vec<Coordinate>>> {
    let mut lines = file.lines().map(|(_, line)| line);
    if lines.clone().any(|line| split_lock(line).is_some()) {
        return Some(parse_lockfile(file));
    }
    lines.any(|line| class_path_heading(&strip_colours(line)).is_some()).then(|| parse_trees(file))
}

/// Splits `g:a:1.0=compileClasspath,runtimeClasspath`. The line that begins with `empty=` has the same form.
fn split_lock(line: &str) -> Option<(&str, &str)> {
    let (module, configurations) = line.trim().split_once('=')?;
    let is_module = module == "empty" || (module.matches(':').count() == 2 && !module.contains(char::is_whitespace));
    let is_list = configurations.chars().all(|c| c.is_alphanumeric() || ",_-".contains(c));
    (is_module && is_list && !module.starts_with('#')).then_some((module, configurations))
}

fn parse_lockfile(file: &TextFile) -> Result<Vec<Coordinate>> {
    let mut coordinates = Vec::new();
    let mut has_class_path = false;
    for (number, line) in file.lines().filter(|(_, line)| !line.trim().is_empty() && !line.trim().starts_with('#')) {
        let Some((module, configurations)) = split_lock(line) else {
            return Err(
                file.error_at(number, "a line of a Gradle lockfile must be group:artifact:version=configurations")
            );
        };
        if !configurations.split(',').any(|name| name == RUNTIME_CLASS_PATH) {
            continue;
        }
        has_class_path = true;
        if module != "empty" {
            coordinates.push(module.parse().map_err(|error| file.error_at(number, error))?);
        }
    }
    if !has_class_path {
        return Err(file.error_at(1, "this Gradle lockfile has no `runtimeClasspath`; lock that configuration too"));
    }
    Ok(without_platforms(coordinates))
}

/// The name in a line such as `runtimeClasspath - Runtime classpath of source set 'main'.`
fn class_path_heading(line: &str) -> Option<&str> {
    let name = line.split_once(" - ").map_or(line.trim_end(), |(name, _description)| name);
    (name.ends_with("Classpath") && name.chars().all(char::is_alphanumeric)).then_some(name)
}

fn parse_trees(file: &TextFile) -> Result<Vec<Coordinate>> {
    let mut coordinates = Vec::new();
    let mut has_class_path = false;
    let mut is_in_class_path = false;
    for (number, line) in file.lines() {
        let line = strip_colours(line);
        if line.starts_with("BUILD FAILED") {
            return Err(file.error_at(number, "the Gradle run that wrote this failed, so the list may not be whole"));
        }
        match BRANCHES.iter().find_map(|branch| line.split_once(branch)) {
            Some((_, node)) if is_in_class_path => {
                coordinates.extend(parse_node(node.trim()).map_err(|problem| file.error_at(number, problem))?);
            }
            Some(_) => {}
            None => {
                is_in_class_path = class_path_heading(&line) == Some(RUNTIME_CLASS_PATH);
                has_class_path |= is_in_class_path;
            }
        }
    }
    if !has_class_path {
        let problem =
            "this has no tree of `runtimeClasspath`; run `gradle dependencies --configuration runtimeClasspath`";
        return Err(file.error_at(1, problem));
    }
    Ok(without_platforms(coordinates))
}

/// Parses `g:a:1.0`, or `ASKED -> CHOSEN` where the choice is a version or a whole coordinate.
///
/// Returns `None` for a constraint, marked `(c)`, and for another project of the build, which a lockfile omits too.
fn parse_node(node: &str) -> Result<Option<Coordinate>, String> {
    if node.ends_with(" FAILED") || node.ends_with(" (n)") {
        return Err("Gradle did not resolve this dependency, so the list may not be whole".to_owned());
    }
    // `(*)` says that its dependencies are drawn elsewhere.
    let node = node.trim_end_matches(" (*)");
    let (asked, chosen) = node.split_once(" -> ").unwrap_or((node, node));
    if node.ends_with(" (c)") || chosen.starts_with("project ") {
        return Ok(None);
    }
    let text = if chosen.contains(':') {
        chosen.to_owned()
    } else {
        asked.split(':').take(2).chain([chosen]).collect::<Vec<_>>().join(":")
    };
    text.parse::<Coordinate>().map(Some).map_err(|error| error.to_string())
}

/// Gradle lists a bill of materials like a library, though it has no file but its POM. Only its name tells.
fn without_platforms(mut coordinates: Vec<Coordinate>) -> Vec<Coordinate> {
    let is_platform = |name: &str| name == "bom" || name.ends_with("-bom") || name == "spring-boot-dependencies";
    coordinates.retain(|coordinate| !is_platform(coordinate.artifact()));
    coordinates
}

#[cfg(test)]
mod tests {
    use crate::list::tests::names;

    #[test]
    fn a_lockfile_and_a_tree_yield_the_run_time_class_path() {
        for text in [
            "# Generated.\ng:a:1.2=compileClasspath,runtimeClasspath\ng:t:5=testRuntimeClasspath\ng:all-bom:1=runtimeClasspath\n\
             h:b:2=runtimeClasspath\nempty=annotationProcessor\n",
            "\n> Task :dependencies\n\ncompileClasspath - Compile classpath for source set 'main'.\n\\--- g:only:9\n\n\
             implementation - Implementation dependencies. (n)\n\\--- g:a:1.0 (n)\n\n\
             \x1b[32mruntimeClasspath\x1b[m - Runtime classpath of source set 'main'.\n+--- g:all-bom:1\n|    \\--- g:unused:3 (c)\n\
             +--- g:a:[1.0,2.0) -> 1.2\n+--- project :core\n|    +--- g:a -> 1.2 (*)\n|    \\--- g:a:{strictly 1.2} -> 1.2 (*)\n\
             \\--- g:old:1 -> h:b:2\n\ntestRuntimeClasspath - Runtime classpath of source set 'test'.\n\\--- g:t:5 FAILED\n\n\
             (c) - A dependency constraint, not a dependency.\n\nBUILD SUCCESSFUL in 1s\n",
        ] {
            assert_eq!(names(text.as_bytes()).unwrap(), ["g:a:1.2", "h:b:2"], "{text}");
        }
        for empty in ["empty=runtimeClasspath", "runtimeClasspath\nNo dependencies\n"] {
            assert_eq!(names(empty.as_bytes()).unwrap(), [""; 0]);
        }
    }

    #[test]
    fn a_list_that_may_not_be_whole_is_refused_with_the_cause() {
        for (text, problem) in [
            ("g:a:1=compileClasspath", "list.txt:1: this Gradle lockfile has no `runtimeClasspath`"),
            ("g:a:1=runtimeClasspath\ng:b:2", "list.txt:2: a line of a Gradle lockfile"),
            ("compileClasspath\n\\--- g:a:1", "list.txt:1: this has no tree of `runtimeClasspath`"),
            ("runtimeClasspath\n\\--- g:a:1 FAILED", "list.txt:2: Gradle did not resolve"),
            ("runtimeClasspath\n\\--- g:a:1\n\nBUILD FAILED in 2s", "list.txt:4: the Gradle run"),
        ] {
            let error = names(text.as_bytes()).unwrap_err();
            assert!(error.message().starts_with(problem), "{error}");
        }
    }
}
