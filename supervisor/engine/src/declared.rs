//! A container's declaration, as a deployment last applied it.
//!
//! The next declaration is compared with this one, and only the difference is applied. So what an
//! operator changed by hand in between stays.

use crate::plan::{Definition, Plan, any_path};
use bulkhead_api::{ContainerSpec, Result};
use bulkhead_artifacts::Catalog;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Declared {
    pub deployment: String,
    pub bundle: Option<String>,
    module: String,
    dependencies: Vec<String>,
    settings: BTreeMap<String, String>,
    env: BTreeMap<String, String>,
    #[serde(with = "any_path")]
    folder: PathBuf,
}

impl Declared {
    pub fn new(deployment: &str, spec: &ContainerSpec) -> Self {
        let ContainerSpec { module, dependencies, settings, env, folder, bundle, .. } = spec.clone();
        Self {
            deployment: deployment.to_owned(),
            bundle,
            module,
            dependencies,
            settings,
            env,
            folder: folder.unwrap_or_default(),
        }
    }

    /// Applies to the current plan what has changed since the `earlier` declaration. Blocks.
    pub fn merge(&self, earlier: Option<&Self>, current: &Plan, catalog: &Catalog) -> Result<Definition> {
        let running = &current.definition;
        let empty = Self::default();
        let earlier = earlier.unwrap_or(&empty);
        // The same relative path is another file in another folder.
        let has_moved = self.folder != earlier.folder;
        let is_new_module = has_moved
            || self.module != earlier.module
            || self.bundle.is_some()
            || self.settings.get("sha256") != earlier.settings.get("sha256");
        let mut module = None;
        if is_new_module {
            module = Some(catalog.module(&self.module, &self.folder, self.bundle.as_deref())?);
        }
        let given = merge_values(&running.settings, &earlier.settings, &self.settings);
        let settings = module.as_ref().unwrap_or(running.artifacts.module()).settings(&given)?;

        let mut artifacts = running.artifacts.clone();
        if module.is_some() || settings.dependency_list != current.settings.dependency_list {
            artifacts = catalog.rebase(module.unwrap_or_else(|| artifacts.module().clone()), artifacts, &settings)?;
        }
        artifacts.module().check_as_module(&settings)?;
        let unchanged = if has_moved { &[] } else { &earlier.dependencies[..] };
        let artifacts = catalog.declare(artifacts, &self.dependencies, unchanged, &self.folder, &settings)?;
        Ok(Definition {
            artifacts,
            settings: given,
            env: merge_values(&running.env, &earlier.env, &self.env),
            folder: self.folder.clone(),
        })
    }
}

type Values = BTreeMap<String, String>;

/// Keeps the running value of each name whose declaration has not changed.
fn merge_values(running: &Values, earlier: &Values, next: &Values) -> Values {
    let kept = running.iter().filter(|(name, _)| earlier.get(*name) == next.get(*name));
    let changed = next.iter().filter(|(name, value)| earlier.get(*name) != Some(value));
    kept.chain(changed).map(|(name, value)| (name.clone(), value.clone())).collect()
}
