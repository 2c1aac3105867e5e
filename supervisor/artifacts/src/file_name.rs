//! Reads the parts of a file's name.
//!
//! An artifact that is given by its path has no coordinate, so its name and version are guessed from its file name.
//! The functions take strings, since the path of an artifact may also be a URL or an entry of an archive.

/// The extensions that are not part of an artifact's name, apart from those of shared libraries.
const EXTENSIONS: [&str; 7] = [".jar", ".zip", ".whl", ".exe", ".py", ".js", ".sh"];

/// What a file name says about an artifact.
pub struct NameAndVersion<'a> {
    /// The file name without its extension, its version and a library's `lib` prefix.
    pub name: &'a str,
    pub version: Option<&'a str>,
}

/// The part of a path after its last slash.
pub fn from_path(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Whether two paths are the same after their last dots.
pub fn have_same_extension(a: &str, b: &str) -> bool {
    a.rsplit('.').next() == b.rsplit('.').next()
}

/// Whether this is the name of a shared library, such as `libz.so` or `libz.so.1`.
pub fn is_library(file: &str) -> bool {
    // macOS puts a metadata file named `._NAME` beside each file that it packs.
    if file.starts_with("._") {
        return false;
    }
    file.ends_with(".so") || file.rsplit_once(".so.").is_some_and(|(_, version)| starts_with_digit(version))
}

/// Splits a file name such as `guava-31.1-jre.jar` or `libresize.so.2.1` into a name and a version.
pub fn split(file: &str) -> NameAndVersion<'_> {
    let stripped = strip_extension(file);
    let stem = stripped.name;
    match find_version_hyphen(stem) {
        Some(hyphen) => NameAndVersion { name: &stem[..hyphen], version: Some(&stem[hyphen + 1..]) },
        None => stripped,
    }
}

/// Removes the extension, and a library's `lib` prefix. The version is whatever follows `.so.`.
fn strip_extension(file: &str) -> NameAndVersion<'_> {
    if let Some(stem) = file.strip_suffix(".so") {
        return NameAndVersion { name: strip_lib_prefix(stem), version: None };
    }
    if let Some((stem, version)) = file.rsplit_once(".so.") {
        return NameAndVersion { name: strip_lib_prefix(stem), version: Some(version) };
    }
    let stem = EXTENSIONS.iter().find_map(|extension| file.strip_suffix(extension));
    NameAndVersion { name: stem.unwrap_or(file), version: None }
}

fn strip_lib_prefix(stem: &str) -> &str {
    stem.strip_prefix("lib").filter(|name| !name.is_empty()).unwrap_or(stem)
}

/// The offset of the hyphen that separates the name from the version.
fn find_version_hyphen(stem: &str) -> Option<usize> {
    let segment_after = |hyphen: usize| stem[hyphen + 1..].split('-').next().unwrap_or_default();
    let hyphens = stem.match_indices('-').map(|(offset, _)| offset);
    let mut candidates = hyphens.filter(|&hyphen| hyphen > 0 && can_begin_version(segment_after(hyphen)));

    // A dotted number is preferred, so the version of `base-64-1.0` is `1.0`.
    let dotted = candidates.clone().find(|&hyphen| segment_after(hyphen).contains('.'));
    dotted.or_else(|| candidates.next())
}

/// `1.2` or a plain number can begin a version. The `3d` of `render-3d-1.0` cannot.
fn can_begin_version(segment: &str) -> bool {
    let major = segment.split('.').next().unwrap_or_default();
    !major.is_empty() && major.bytes().all(|byte| byte.is_ascii_digit())
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_splits_into_name_and_version() {
        for (file, name, version) in [
            ("ziplock-7.00.3.jar", "ziplock", Some("7.00.3")),
            ("ziplock-7.3-SNAPSHOT.jar", "ziplock", Some("7.3-SNAPSHOT")),
            ("ziplock-7.3-FIX-2285-SNAPSHOT.jar", "ziplock", Some("7.3-FIX-2285-SNAPSHOT")),
            ("stream-job-2.21.0-PR-999-SNAPSHOT.jar", "stream-job", Some("2.21.0-PR-999-SNAPSHOT")),
            ("log4j-1.2.17.jar", "log4j", Some("1.2.17")),
            ("guava-31.1-jre.jar", "guava", Some("31.1-jre")),
            ("libresize.so", "resize", None),
            ("libresize.so.2.1", "resize", Some("2.1")),
            ("resize-2.1.0.so", "resize", Some("2.1.0")),
            ("render-3d-1.0.zip", "render-3d", Some("1.0")),
            ("base-64-1.0.zip", "base-64", Some("1.0")),
            ("library-2.jar", "library", Some("2")),
            ("lib.so", "lib", None),
            ("my.plugin", "my.plugin", None),
        ] {
            let parts = split(file);
            assert_eq!((parts.name, parts.version), (name, version), "{file}");
        }
    }
}
