//! Adds a family to a plugin, as ordinary actions.
//!
//! Each component becomes a streaming action, each typed action a plain one, and one more action lists the plugin's
//! families. `Migrate` and `Check` requests are answered here, because they are the same for every kind of component.

use super::configuration::{Parts, Validator};
use super::family::{ComponentDefinition, Family, TypedActionDefinition};
use super::outputs::send_reply;
use crate::{Action, Error, Plugin, json};
use bulkhead_records::FamilyInfo;
use bulkhead_records::wire::{self, Reply, Request};
use std::sync::PoisonError;

impl<S: Send + Sync + 'static> Plugin<S> {
    /// Adds a family of components.
    pub fn family(mut self, family: Family<S>) -> Self {
        let Family { mut info, parts, components, typed_actions, stop_hooks } = family;
        for component in components {
            self = self.add_component(component, &parts, &mut info);
        }
        for action in typed_actions {
            self = self.add_typed_action(action, &parts, &mut info);
        }
        self.registrations.stop_hooks.extend(stop_hooks);
        self.add_to_family_list(info)
    }

    /// Adds a component's action to the plugin, and its description to `family`.
    fn add_component(self, component: ComponentDefinition<S>, parts: &Parts, family: &mut FamilyInfo) -> Self {
        let ComponentDefinition { mut info, migration, try_deserialize, handler } = component;
        let validator = Validator::new(&mut info.schema, parts, Some(migration));
        let action = wire::action(&family.name, &info.name);
        family.components.push(info);

        self.raw_stream(action, move |call, input, items| {
            let (request, batches) = wire::decode(input.to_vec().into()).map_err(Error::invalid)?;
            match request {
                Request::Migrate { configuration } => {
                    let configuration = validator.migrate(&configuration)?;
                    send_reply(items, &Reply::Migrated { configuration })
                }
                Request::Check { configuration } => {
                    let checked = validator.check(&configuration)?;
                    // The struct's own `Deserialize` may reject what its schema allows.
                    try_deserialize(checked.configuration.clone())?;
                    send_reply(items, &Reply::Checked(checked))
                }
                request => handler(call, request, batches, items),
            }
        })
    }

    /// Adds a typed action to the plugin, and its description to `family`.
    fn add_typed_action(self, definition: TypedActionDefinition<S>, parts: &Parts, family: &mut FamilyInfo) -> Self {
        let TypedActionDefinition { info, mut schema, handler } = definition;
        let validator = Validator::new(&mut schema, parts, None);
        let action = Action::new(&info.action).configured();
        family.actions.push(info);

        self.raw_action(action, move |call, input| {
            let given = json::read(input)?;
            let checked = validator.check(&given)?;
            handler(call, checked.configuration)
        })
    }

    /// The first family also adds the action that returns the list. That action sees later families too.
    fn add_to_family_list(self, family: FamilyInfo) -> Self {
        let is_first = {
            let mut families = self.families.lock().unwrap_or_else(PoisonError::into_inner);
            families.push(family);
            families.len() == 1
        };
        if !is_first {
            return self;
        }
        let families = self.families.clone();
        self.raw_action(Action::new(wire::FAMILIES).idempotent(), move |_, _| {
            let families = families.lock().unwrap_or_else(PoisonError::into_inner);
            json::write(&*families)
        })
    }
}
