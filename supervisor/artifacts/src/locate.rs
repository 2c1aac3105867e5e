//! From what a user typed to a file.

use crate::Coordinate;
use bulkhead_api::{Error, ErrorKind, Result, text};
use std::io;
use std::path::{Path, PathBuf};

const MAX_REFERENCE: usize = 4096;

/// The places where artifacts are looked for, in order.
#[derive(Clone, Debug, Default)]
pub struct Repositories {
    folders: Vec<PathBuf>,
}

/// An artifact's original.
pub struct Found {
    pub coordinate: Option<Coordinate>,
    pub path: PathBuf,
}

impl Repositories {
    /// Adds a folder, of Maven's layout or flat.
    pub fn add_folder(&mut self, folder: PathBuf) {
        if !self.folders.contains(&folder) {
            self.folders.push(folder);
        }
    }

    /// Relative paths start from `folder`, and are not looked for unless that is absolute.
    pub(crate) fn locate(&self, reference: &str, folder: &Path) -> Result<Found> {
        if reference.is_empty() || reference.len() > MAX_REFERENCE || reference.contains('\0') {
            let message =
                format!("`{}` names no artifact: give a path, a coordinate or a file name", text::brief(reference));
            return Err(ErrorKind::Invalid.error(message));
        }
        let mut search = Search::default();
        if let Some(path) = search.first(Some(folder.join(reference)).filter(|path| path.is_absolute()))? {
            return Ok(Found { coordinate: None, path });
        }
        let found = if is_meant_as_coordinate(reference) {
            let coordinate: Coordinate = reference.parse()?;
            search.first(self.places_of(&coordinate))?.map(|path| Found { coordinate: Some(coordinate), path })
        } else if reference.contains('/') {
            None
        } else {
            let places = self.folders.iter().flat_map(|root| [root.join(reference), root.join("lib").join(reference)]);
            // A folder at the top of a repository is the beginning of a group, not an artifact.
            search.first(places.filter(|place| !place.is_dir()))?.map(|path| Found { coordinate: None, path })
        };
        found.ok_or_else(|| search.not_found(reference))
    }

    fn places_of(&self, coordinate: &Coordinate) -> Vec<PathBuf> {
        let folders =
            self.folders.iter().flat_map(|root| [root.join(coordinate.folder()), root.clone(), root.join("lib")]);
        let names = coordinate.file_names();
        folders.flat_map(|folder| names.iter().map(move |name| folder.join(name))).collect()
    }
}

/// Decides between `invalid` and `not_found` for a text with a colon that is no existing path.
fn is_meant_as_coordinate(reference: &str) -> bool {
    let colons = reference.matches(':').count();
    let is_in_a_folder_with_a_colon =
        !crate::artifact::file_name(reference).contains(':') && (colons == 1 || reference.starts_with(['/', '.']));
    colons > 0 && !is_in_a_folder_with_a_colon
}

/// Remembers where it looked.
#[derive(Default)]
struct Search {
    tried: Vec<String>,
}

impl Search {
    fn first(&mut self, places: impl IntoIterator<Item = PathBuf>) -> Result<Option<PathBuf>> {
        use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
        for place in places {
            match place.metadata() {
                Ok(_) => return Ok(Some(place)),
                Err(error) if matches!(error.kind(), NotFound | NotADirectory | InvalidFilename) => {
                    let note = if place.is_symlink() { " (a link that leads nowhere)" } else { "" };
                    self.tried.push(format!("{}{note}", place.display()));
                }
                // Going on could find another file than the one that was meant.
                Err(error) => return Err(Error::io(format_args!("look at {}", place.display()), &error)),
            }
        }
        Ok(None)
    }

    fn not_found(self, reference: &str) -> Error {
        ErrorKind::NotFound.error(match &self.tried[..] {
            [] => format!("cannot find {reference}: give its absolute path, or the folder that it starts from"),
            [only] => format!("cannot find {reference}: there is no file {only}"),
            tried => format!(
                "cannot find {reference}; check the name, or add its repository. Tried:\n  {}",
                tried.join("\n  ")
            ),
        })
    }
}
