//! Brings containers in line with a deployment.
//!
//! A deployment is applied whole or not at all. Every change is planned first, which finds most
//! mistakes before anything has moved. Then all are made at once, and all are undone if one fails.
//! With `keep_going`, each container is a deployment of its own in this sense.
//!
//! Planning may mean a long download. So the ids of new containers are reserved before that: they are
//! listed as `starting`, and calls to them wait.

use super::provisioner::{Provisioner, check_spec, resolve_definition, resolve_module};
use super::registry::Registry;
use crate::container::{ChangeGuard, ContainerState, Origin, Request};
use crate::declared::Declared;
use crate::listeners::Listeners;
use crate::plan::{Definition, Plan};
use crate::services::SharedServices;
use bulkhead_api::places::base_folder;
use bulkhead_api::{Applied, ContainerSpec, Deployment, Error, ErrorKind, EventKind, Outcome, Result, limits};
use bulkhead_artifacts::Catalog;
use bulkhead_threads::blocking_slow;
use futures_util::future::join_all;
use std::collections::HashSet;
use std::sync::{Arc, OnceLock};
use tokio::sync::Mutex;

pub struct Deployer {
    registry: Arc<Registry>,
    services: Arc<SharedServices>,
    provisioner: Arc<Provisioner>,
    /// Deployments are applied one at a time. Each holds the change locks of several containers, so
    /// two at once could deadlock.
    lock: Mutex<()>,
}

/// One container of a deployment.
struct Item {
    id: String,
    spec: ContainerSpec,
    declared: Arc<Declared>,
    existing: Option<Arc<ContainerState>>,
    /// The container that holds the id of a new one. A dry run has none.
    reserved: OnceLock<Arc<ContainerState>>,
}

/// The first item that failed, and its error.
type ItemError<'a> = (&'a Item, Error);

enum PlannedChange<'a> {
    Keep,
    Create(Box<Definition>),
    Update(Update<'a>),
}

struct Update<'a> {
    container: &'a ContainerState,
    /// Held from planning to the end, so that no other change comes between.
    guard: ChangeGuard<'a>,
    old_plan: Arc<Plan>,
    old_declared: Option<Arc<Declared>>,
    /// `None` if only the declaration changes.
    new_plan: Option<Arc<Plan>>,
}

/// A declared container that could not be created. It is listed all the same, with the reason.
struct Placeholder {
    id: String,
    declared: Arc<Declared>,
    error: Error,
}

impl Deployer {
    pub fn new(registry: Arc<Registry>, services: Arc<SharedServices>, provisioner: Arc<Provisioner>) -> Self {
        Self { registry, services, provisioner, lock: Mutex::new(()) }
    }

    pub async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>> {
        let Deployment { name, containers, dry_run, prune, keep_going, .. } = deployment;
        let _lock = self.lock.lock().await;
        let items = self.check_items(&name, containers).await?;
        let mut report = if keep_going {
            join_all(items.iter().map(|item| self.apply_alone(item, dry_run))).await
        } else {
            self.apply_together(&items, dry_run).await?
        };
        let undeclared = self.undeclared(&name, &items);
        let pruned = undeclared.iter().map(|container| self.handle_undeclared(container, prune, dry_run));
        report.extend(join_all(pruned).await);
        Ok(report)
    }

    async fn check_items(&self, deployment: &str, specs: Vec<ContainerSpec>) -> Result<Vec<Item>> {
        if specs.len() > limits::MAX_DECLARED {
            let message = format!("a deployment can declare up to {} containers", limits::MAX_DECLARED);
            return Err(ErrorKind::TooLarge.error(message));
        }
        let mut items = Vec::new();
        let mut ids = HashSet::new();
        for mut spec in specs {
            let id = match &spec.id {
                Some(id) if !ids.contains(id) => id.clone(),
                _ => return Err(ErrorKind::Invalid.error("each container of a deployment needs an id of its own")),
            };
            ids.insert(id.clone());
            spec.folder = Some(base_folder(spec.folder.as_deref()));
            check_spec(&spec).map_err(|error| error.in_container(&id))?;
            let existing = self.registry.get(&id);
            if let Some(container) = &existing {
                container.driver.wait_until_created().await;
            }
            let existing = existing.filter(|container| !container.is_placeholder);
            let declared = Arc::new(Declared::new(deployment, &spec));
            items.push(Item { id, spec, declared, existing, reserved: OnceLock::new() });
        }
        Ok(items)
    }

    /// The containers that an earlier version of this deployment declared, and this one does not.
    fn undeclared(&self, deployment: &str, items: &[Item]) -> Vec<Arc<ContainerState>> {
        let ids: HashSet<_> = items.iter().map(|item| &item.id).collect();
        let mut containers = self.registry.all();
        containers.retain(|container| !ids.contains(&container.id));
        containers.retain(|container| container.declared().is_some_and(|declared| declared.deployment == deployment));
        containers
    }

    async fn handle_undeclared(&self, container: &Arc<ContainerState>, prune: bool, dry_run: bool) -> Applied {
        if !prune {
            return Applied::new(&container.id, Outcome::Undeclared, None);
        }
        if !dry_run && let Err(error) = self.provisioner.close(container).await {
            return Applied::new(&container.id, Outcome::Failed, Some(error));
        }
        Applied::new(&container.id, Outcome::Closed, None)
    }

    async fn apply_alone(&self, item: &Item, dry_run: bool) -> Applied {
        let error = match self.apply_together(std::slice::from_ref(item), dry_run).await {
            Ok(mut report) => return report.remove(0),
            Err(error) => error,
        };
        let was_given_up = item.reserved.get().is_some_and(|container| container.driver.was_closed_on_request());
        if item.existing.is_none() && !dry_run && !was_given_up {
            self.remove_placeholder(&item.id).await;
            self.add_placeholder(Placeholder {
                id: item.id.clone(),
                declared: item.declared.clone(),
                error: error.clone(),
            });
        }
        Applied::new(&item.id, Outcome::Failed, Some(error))
    }

    async fn apply_together(&self, items: &[Item], dry_run: bool) -> Result<Vec<Applied>> {
        let placeholders: Vec<_> = items.iter().filter_map(|item| self.find_placeholder(&item.id)).collect();
        let (item, error) = match self.plan_and_make(items, dry_run).await {
            Ok(report) => return Ok(report),
            Err(failure) => failure,
        };
        if !dry_run {
            placeholders.into_iter().for_each(|placeholder| self.add_placeholder(placeholder));
            self.services.events.publish(&item.id, EventKind::Refused, error.message());
        }
        Err(error.context(format_args!("container `{}`", item.id)).in_container(&item.id))
    }

    async fn plan_and_make<'a>(&self, items: &'a [Item], dry_run: bool) -> Result<Vec<Applied>, ItemError<'a>> {
        let changes = match self.reserve_and_plan(items, dry_run).await {
            Ok(changes) => changes,
            Err((item, error)) => {
                let undo = |container| self.provisioner.undo_creation(container, &error, Listeners::default());
                join_all(items.iter().filter_map(|item| item.reserved.get()).map(undo)).await;
                return Err((item, error));
            }
        };
        if !dry_run {
            self.make_all_or_undo(&changes).await?;
        }
        Ok(changes.iter().map(|(item, change)| Applied::new(&item.id, change.outcome(), None)).collect())
    }

    async fn reserve_and_plan<'a>(
        &self,
        items: &'a [Item],
        dry_run: bool,
    ) -> Result<Vec<(&'a Item, PlannedChange<'a>)>, ItemError<'a>> {
        for item in items.iter().filter(|item| item.existing.is_none() && !dry_run) {
            self.remove_placeholder(&item.id).await;
            let container = self.provisioner.reserve(item.id.clone()).map_err(|error| (item, error))?;
            item.reserved.get_or_init(|| container).set_declared(Some(item.declared.clone()));
        }
        let mut changes = Vec::new();
        for item in items {
            let change = self.plan(item).await.map_err(|error| (item, error))?;
            changes.push((item, change));
        }
        Ok(changes)
    }

    async fn plan<'a>(&self, item: &'a Item) -> Result<PlannedChange<'a>> {
        let catalog = self.services.catalog.clone();
        let Some(container) = &item.existing else {
            let spec = item.spec.clone();
            let resolution = blocking_slow(move || resolve_declared(&catalog, spec));
            let definition = match item.reserved.get() {
                Some(container) => container.driver.unless_closed(resolution).await?,
                None => resolution.await?,
            };
            return Ok(PlannedChange::Create(Box::new(definition)));
        };
        let guard = container.driver.lock().await?;
        let old_plan = container.plan()?;
        let old_declared = container.declared();
        // A bundle is read again each time, because its contents may have changed.
        if old_declared.as_ref() == Some(&item.declared) && item.declared.bundle.is_none() {
            return Ok(PlannedChange::Keep);
        }
        let new_plan = {
            let declared = item.declared.clone();
            let old_plan = old_plan.clone();
            let old_declared = old_declared.clone();
            let planning = blocking_slow(move || next_plan(&catalog, &old_plan, old_declared.as_deref(), &declared));
            container.driver.unless_closed(planning).await?
        };
        Ok(PlannedChange::Update(Update { container, guard, old_plan, old_declared, new_plan }))
    }

    async fn make_all_or_undo<'a>(&self, changes: &[(&'a Item, PlannedChange<'_>)]) -> Result<(), ItemError<'a>> {
        let results = join_all(changes.iter().map(|(item, change)| self.make(item, change))).await;
        let mut outcomes = changes.iter().zip(&results);
        let failure = outcomes.find_map(|((item, _), result)| Some((*item, result.as_ref().err()?)));
        let Some((failed, error)) = failure else { return Ok(()) };

        let undoings = changes.iter().zip(&results).map(|((_, change), result)| {
            let created = result.as_ref().ok().and_then(Option::as_ref);
            self.undo(change, created)
        });
        let undone = join_all(undoings).await;

        let mut message = error.to_string();
        for ((item, _), undone) in changes.iter().zip(undone) {
            if let Err(error) = undone {
                message += &format!("\n`{}` could not be changed back: {error}", item.id);
            }
        }
        Err((failed, error.kind().error(message)))
    }

    /// Returns the container, if the change created one.
    async fn make(&self, item: &Item, change: &PlannedChange<'_>) -> Result<Option<Arc<ContainerState>>> {
        match change {
            PlannedChange::Keep => Ok(None),
            PlannedChange::Create(definition) => {
                let Some(container) = item.reserved.get() else { return Ok(None) };
                let definition = std::future::ready(Ok(Definition::clone(definition)));
                self.provisioner.complete_creation(container, definition, item.spec.configuration.clone()).await?;
                Ok(Some(container.clone()))
            }
            PlannedChange::Update(update) => {
                update.put_in_force(Some(item.declared.clone()), update.new_plan.clone()).await?;
                Ok(None)
            }
        }
    }

    async fn undo(&self, change: &PlannedChange<'_>, created: Option<&Arc<ContainerState>>) -> Result<()> {
        if let Some(container) = created {
            return self.provisioner.close(container).await;
        }
        let PlannedChange::Update(update) = change else { return Ok(()) };
        let was_swapped = !Arc::ptr_eq(&update.container.plan()?, &update.old_plan);
        update.put_in_force(update.old_declared.clone(), was_swapped.then(|| update.old_plan.clone())).await
    }

    fn find_placeholder(&self, id: &str) -> Option<Placeholder> {
        let container = self.registry.get(id).filter(|container| container.is_placeholder)?;
        Some(Placeholder { id: id.to_owned(), declared: container.declared()?, error: container.plan().err()? })
    }

    /// Does nothing if the id is taken.
    fn add_placeholder(&self, Placeholder { id, declared, error }: Placeholder) {
        if let Ok(container) = self.registry.add(id, Origin::Placeholder(error)) {
            container.set_declared(Some(declared));
        }
    }

    async fn remove_placeholder(&self, id: &str) {
        if let Some(container) = self.registry.get(id).filter(|container| container.is_placeholder)
            && let Err(cause) = container.plan()
        {
            self.provisioner.undo_creation(&container, &cause, Listeners::default()).await;
        }
    }
}

impl PlannedChange<'_> {
    fn outcome(&self) -> Outcome {
        match self {
            Self::Create(_) => Outcome::Created,
            Self::Update(Update { new_plan: Some(_), .. }) => Outcome::Updated,
            Self::Update(_) | Self::Keep => Outcome::Unchanged,
        }
    }
}

impl Update<'_> {
    /// Saves a declaration, and swaps to a plan if one is given.
    async fn put_in_force(&self, declared: Option<Arc<Declared>>, plan: Option<Arc<Plan>>) -> Result<()> {
        // Otherwise a stop could save the new declaration with the old plan.
        self.guard.claim_driver().await;
        let before = self.container.declared();
        self.container.set_declared(declared);
        let outcome = match plan {
            Some(plan) => self.guard.request(Request::Swap { plan, start: false }).await,
            None => self.guard.save().await,
        };
        if outcome.is_err() {
            self.container.set_declared(before);
        }
        // The rest of the deployment may still wait for a download.
        self.guard.release_driver();
        outcome
    }
}

/// The definition of a new container, with its dependencies marked as the declaration's. Blocks.
fn resolve_declared(catalog: &Catalog, mut spec: ContainerSpec) -> Result<Definition> {
    let dependencies = std::mem::take(&mut spec.dependencies);
    let module = resolve_module(catalog, &spec)?;
    let mut definition = resolve_definition(catalog, module, spec)?;
    let settings = definition.artifacts.module().settings(&definition.settings)?;
    definition.artifacts = catalog.declare(definition.artifacts, &dependencies, &[], &definition.folder, &settings)?;
    Ok(definition)
}

/// Returns `None` if the current plan already fits the new declaration. Blocks.
fn next_plan(catalog: &Catalog, current: &Plan, old: Option<&Declared>, new: &Declared) -> Result<Option<Arc<Plan>>> {
    let next = new.merge(old, current, catalog)?;
    // The set records which dependencies are the declaration's, so taking one over is a change too.
    let has_same_owners = next.artifacts.declared().eq(current.definition.artifacts.declared());
    if next.is_same_as(&current.definition) && has_same_owners {
        return Ok(None);
    }
    current.followed_by(next).map(Some)
}
