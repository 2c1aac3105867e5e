//! The providers of a container: those that archives list, and those that libraries register.
//!
//! Both kinds are in one list, in search order. A provider that is only listed has no actions, so
//! it can be found but not called. The list is behind a lock, because a library that has started
//! may read it while the next one registers.

use super::action::NativeAction;
use bulkhead_api::limits::check_name;
use bulkhead_api::text;
use bulkhead_protocol::keeper::Artifact;
use bulkhead_protocol::plugin::Provider;
use parking_lot::RwLock;
use std::collections::{BTreeMap, HashSet};

pub struct Providers {
    /// In the order of their artifacts. Within one artifact, the listed providers come first.
    declarations: RwLock<Vec<Declaration>>,
}

/// A provider as one artifact declares it. Another artifact may declare the same name.
struct Declaration {
    /// The artifact's index in the launch.
    artifact: usize,
    interface: String,
    name: String,
    /// `None` if the provider is only listed.
    actions: Option<BTreeMap<String, &'static NativeAction>>,
}

impl Declaration {
    fn new(artifact: usize, interface: &str, name: &str) -> Self {
        Self { artifact, interface: interface.to_owned(), name: name.to_owned(), actions: None }
    }
}

impl Providers {
    pub fn listed_by(artifacts: &[Artifact]) -> Self {
        let mut declarations = Vec::new();
        for (index, artifact) in artifacts.iter().enumerate() {
            for listed in &artifact.providers {
                declarations.push(Declaration::new(index, &listed.interface, &listed.name));
            }
        }
        Self { declarations: RwLock::new(declarations) }
    }

    /// Registers a provider that a library implements, and perhaps one of its actions.
    pub fn add(
        &self,
        artifact: usize,
        interface: &str,
        name: &str,
        action: Option<NativeAction>,
    ) -> Result<(), String> {
        check_name("an interface", interface)?;
        check_name("a provider", name)?;
        let mut declarations = self.declarations.write();
        let is_same =
            |other: &Declaration| other.artifact == artifact && other.interface == interface && other.name == name;
        let index = match declarations.iter().position(is_same) {
            Some(index) => index,
            None => {
                let index = declarations.partition_point(|other| other.artifact <= artifact);
                declarations.insert(index, Declaration::new(artifact, interface, name));
                index
            }
        };
        let actions = declarations[index].actions.get_or_insert_default();
        let Some(action) = action else { return Ok(()) };
        match actions.insert(action.name.clone(), Box::leak(Box::new(action))) {
            Some(duplicate) => Err(format!("its provider `{name}` has two actions named `{}`", duplicate.name)),
            None => Ok(()),
        }
    }

    /// The providers in search order, without repeated names.
    pub fn list(&self) -> Vec<Provider> {
        let declarations = self.declarations.read();
        let mut seen = HashSet::new();
        let mut providers = Vec::new();
        for Declaration { interface, name, .. } in declarations.iter() {
            if seen.insert((interface, name)) {
                providers.push(Provider { interface: interface.clone(), name: name.clone() });
            }
        }
        providers
    }

    /// Every provider's actions in search order, each renamed to `INTERFACE/PROVIDER/ACTION`.
    pub fn qualified_actions(&self) -> Vec<NativeAction> {
        let mut qualified = Vec::new();
        for provider in self.declarations.read().iter() {
            let Some(actions) = &provider.actions else { continue };
            for &action in actions.values() {
                let mut renamed = action.clone();
                renamed.name = format!("{}/{}/{}", provider.interface, provider.name, action.name);
                qualified.push(renamed);
            }
        }
        qualified
    }

    /// If several libraries implement a provider of this name, the first in search order is used.
    pub fn find_action(&self, interface: &str, name: &str, action: &str) -> Result<&'static NativeAction, String> {
        let declarations = self.declarations.read();
        let of_interface = || declarations.iter().filter(|provider| provider.interface == interface);
        let with_name = || of_interface().filter(|provider| provider.name == name);
        if with_name().next().is_none() {
            let hint = text::suggest(name, "providers", of_interface().map(|provider| provider.name.as_str()));
            return Err(format!("`{interface}` has no provider `{name}`; {hint}"));
        }
        let Some(actions) = with_name().find_map(|provider| provider.actions.as_ref()) else {
            return Err(format!(
                "the provider `{name}` is listed, but no library implements it; Java classes are not run"
            ));
        };
        let Some(found) = actions.get(action) else {
            let hint = text::suggest(action, "actions", actions.keys().map(String::as_str));
            return Err(format!("the provider `{name}` has no action `{action}`; {hint}"));
        };
        Ok(found)
    }
}
