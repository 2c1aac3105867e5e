//! A container's declaration as it was last applied. The next one is compared with this, and only
//! the difference is applied, so what was changed by hand in between stays.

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

    /// What the container is to be. Blocks.
    pub fn merge(&self, earlier: Option<&Self>, current: &Plan, catalog: &Catalog) -> Result<Definition> {
        let (nothing, now) = (Self::default(), &current.definition);
        let earlier = earlier.unwrap_or(&nothing);
        // The same relative path is another file in another folder.
        let has_moved = self.folder != earlier.folder;
        let is_new_module = has_moved
            || self.module != earlier.module
            || self.bundle.is_some()
            || self.settings.get("sha256") != earlier.settings.get("sha256");
        let module =
            is_new_module.then(|| catalog.module(&self.module, &self.folder, self.bundle.as_deref())).transpose()?;
        let given = merged(&now.settings, &earlier.settings, &self.settings);
        let settings = module.as_ref().unwrap_or(now.artifacts.module()).settings(&given)?;

        let mut artifacts = now.artifacts.clone();
        if module.is_some() || settings.dependency_list != current.settings.dependency_list {
            artifacts = catalog.rebase(module.unwrap_or_else(|| artifacts.module().clone()), artifacts, &settings)?;
        }
        artifacts.module().check_as_module(&settings)?;
        let unchanged = if has_moved { &[] } else { &earlier.dependencies[..] };
        let artifacts = catalog.declare(artifacts, &self.dependencies, unchanged, &self.folder, &settings)?;
        Ok(Definition {
            artifacts,
            settings: given,
            env: merged(&now.env, &earlier.env, &self.env),
            folder: self.folder.clone(),
        })
    }
}

type Values = BTreeMap<String, String>;

fn merged(now: &Values, earlier: &Values, next: &Values) -> Values {
    let kept = now.iter().filter(|(name, _)| earlier.get(*name) == next.get(*name));
    let changed = next.iter().filter(|(name, value)| earlier.get(*name) != Some(value));
    kept.chain(changed).map(|(name, value)| (name.clone(), value.clone())).collect()
}
