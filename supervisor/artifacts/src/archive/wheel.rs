//! Recognises Python wheels.
//!
//! A wheel states its own name and version, so it has a coordinate even when it is given by its path. That lets one
//! version of it replace another.

use super::listing::list_names;
use crate::coordinate::Coordinate;
use bulkhead_api::Result;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// The Python distribution that an archive holds. It is part of a container's saved state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wheel {
    /// `pypi:NAME:whl:VERSION`, with the name in the normal form of PEP 503.
    pub coordinate: Coordinate,
    /// `NAME-VERSION`, as it is spelt in the names of the `.dist-info` and `.data` folders.
    stem: String,
}

impl Wheel {
    /// Returns `None` unless the archive holds exactly one distribution. One with several is a `site-packages` folder.
    pub fn read(folder: &Path, archive_name: &str) -> Result<Option<Self>> {
        let metadata_folders = list_names(folder, archive_name, "", |path| path.join("WHEEL").is_file())?;
        let stems: Vec<_> = metadata_folders.iter().filter_map(|name| name.strip_suffix(".dist-info")).collect();
        let [stem] = stems[..] else { return Ok(None) };
        Ok(coordinate_from_stem(stem).map(|coordinate| Self { coordinate, stem: stem.to_owned() }))
    }

    /// The folders in which Python must look for the wheel's modules, once it is unpacked in `folder`.
    pub fn import_roots(&self, folder: &Path) -> Vec<PathBuf> {
        let mut roots = vec![folder.to_owned()];
        for scheme in ["purelib", "platlib"] {
            let root = folder.join(format!("{}.data/{scheme}", self.stem));
            if root.is_dir() {
                roots.push(root);
            }
        }
        roots
    }
}

fn coordinate_from_stem(stem: &str) -> Option<Coordinate> {
    let (name, version) = stem.rsplit_once('-')?;
    let words: Vec<_> = name.split(['-', '_', '.']).filter(|word| !word.is_empty()).collect();
    let normalized_name = words.join("-").to_lowercase();
    format!("pypi:{normalized_name}:whl:{version}").parse().ok()
}
