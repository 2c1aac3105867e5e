//! Resolves coordinates to the files that a test named with [`Setup::provide`](crate::Setup::provide).
//!
//! This lets a test supply a dependency that the plugin asks for, without laying out a repository.

use bulkhead_api::Result;
use bulkhead_supervisor::{Coordinate, Resolver};
use std::path::PathBuf;

pub struct ProvidedFiles {
    files: Vec<(Coordinate, PathBuf)>,
}

impl ProvidedFiles {
    /// Fails if a coordinate is not valid.
    pub fn parse(provided: &[(String, PathBuf)]) -> Result<Self> {
        let mut files = Vec::new();
        for (coordinate, file) in provided {
            files.push((coordinate.parse()?, file.clone()));
        }
        Ok(Self { files })
    }
}

impl Resolver for ProvidedFiles {
    fn resolve(&self, wanted: &Coordinate) -> Result<Option<PathBuf>, Box<dyn std::error::Error + Send + Sync>> {
        let found = self.files.iter().find(|(provided, _)| identity(provided) == identity(wanted));
        Ok(found.map(|(_, file)| file.clone()))
    }
}

/// The fields that must agree for a provided file to match.
fn identity(coordinate: &Coordinate) -> [&str; 4] {
    [coordinate.group(), coordinate.artifact(), coordinate.version(), coordinate.classifier().unwrap_or_default()]
}
