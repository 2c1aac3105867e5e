//! Brings containers in line with a deployment: whole or not at all, unless it is to keep going.

use super::Engine;
use super::create::{check_spec, define};
use crate::blocking;
use crate::container::{Entry, Request, Stage, Turn};
use crate::declared::Declared;
use crate::plan::{Definition, Plan};
use bulkhead_api::backend::Target;
use bulkhead_api::places::base_folder;
use bulkhead_api::{Applied, ContainerSpec, Deployment, Error, ErrorKind, EventKind, Outcome, Result, limits};
use futures_util::future::join_all;
use std::collections::HashSet;
use std::sync::Arc;

/// One declaration, and the container that it is about.
struct Item {
    id: String,
    spec: ContainerSpec,
    declared: Arc<Declared>,
    existing: Option<Arc<Entry>>,
}

enum Step<'a> {
    Keep,
    Create(Box<Definition>),
    /// With no new plan, only the declaration is to be saved.
    Update {
        entry: &'a Entry,
        turn: Turn<'a>,
        before: (Arc<Plan>, Option<Arc<Declared>>),
        plan: Option<Arc<Plan>>,
    },
}

impl Engine {
    pub(super) async fn apply_deployment(self: Arc<Self>, deployment: Deployment) -> Result<Vec<Applied>> {
        let Deployment { name, containers, dry_run, prune, keep_going, .. } = deployment;
        let _alone = self.applying.lock().await;
        let items = self.items(&name, containers).await?;
        let mut report = match keep_going {
            true => join_all(items.chunks(1).map(|item| self.apply_or_mark(item, dry_run))).await,
            false => self.apply_whole(&items, dry_run).await?,
        };
        let ids: HashSet<_> = items.iter().map(|item| &item.id).collect();
        let is_left_over = |entry: &Arc<Entry>| {
            !ids.contains(&entry.id) && entry.declared().is_some_and(|declared| declared.deployment == name)
        };
        let left_over = self.entries().into_iter().filter(is_left_over).map(async |entry| {
            let closed = if prune && !dry_run { self.clone().close_container(entry.clone()).await } else { Ok(()) };
            let outcome = if closed.is_err() {
                Outcome::Failed
            } else if prune {
                Outcome::Closed
            } else {
                Outcome::Undeclared
            };
            Applied::new(&entry.id, outcome, closed.err())
        });
        report.extend(join_all(left_over.collect::<Vec<_>>()).await);
        Ok(report)
    }

    async fn items(&self, name: &str, containers: Vec<ContainerSpec>) -> Result<Vec<Item>> {
        if containers.len() > limits::MAX_DECLARED {
            return Err(ErrorKind::TooLarge
                .error(format!("a deployment can declare up to {} containers", limits::MAX_DECLARED)));
        }
        let (mut items, mut ids) = (Vec::new(), HashSet::new());
        for mut spec in containers {
            let id = spec.id.clone().filter(|id| ids.insert(id.clone()));
            let id =
                id.ok_or_else(|| ErrorKind::Invalid.error("each container of a deployment needs an id of its own"))?;
            spec.folder = Some(base_folder(spec.folder.as_deref()));
            check_spec(&spec).map_err(|error| error.in_container(&id))?;
            let existing = self.find(&Target::any(&id)).ok();
            if let Some(entry) = &existing {
                entry.wait_for(|view| view.stage != Stage::Creating).await;
            }
            let existing = existing.filter(|entry| !entry.is_placeholder);
            items.push(Item { declared: Arc::new(Declared::new(name, &spec)), id, spec, existing });
        }
        Ok(items)
    }

    async fn apply_or_mark(self: &Arc<Self>, item: &[Item], dry_run: bool) -> Applied {
        let error = match self.apply_whole(item, dry_run).await {
            Ok(mut report) => return report.remove(0),
            Err(error) => error,
        };
        let Item { id, declared, existing, .. } = &item[0];
        if existing.is_none() && !dry_run {
            self.remove_placeholder(id).await;
            self.add_placeholder(id, declared.clone(), error.clone());
        }
        Applied::new(id, Outcome::Failed, Some(error))
    }

    async fn apply_whole(self: &Arc<Self>, items: &[Item], dry_run: bool) -> Result<Vec<Applied>> {
        let refuse = |item: &Item, error: Error| {
            if !dry_run {
                self.facilities.events.publish(&item.id, EventKind::Refused, error.message());
            }
            error.context(format_args!("container `{}`", item.id)).in_container(&item.id)
        };
        let mut steps = Vec::new();
        for item in items {
            steps.push(self.prepare(item).await.map_err(|error| refuse(item, error))?);
        }
        if !dry_run {
            let placeholders = items
                .iter()
                .filter_map(|item| self.find(&Target::any(&item.id)).ok().filter(|entry| entry.is_placeholder));
            let placeholders: Vec<_> = placeholders
                .filter_map(|entry| Some((entry.id.clone(), entry.declared()?, entry.plan().err()?)))
                .collect();
            let done = join_all(items.iter().zip(&steps).map(|(item, step)| self.take_step(item, step))).await;
            if let Some((item, Err(error))) = items.iter().zip(&done).find(|(_, done)| done.is_err()) {
                let undone = join_all(
                    steps.iter().zip(&done).map(|(step, done)| self.undo_step(step, done.clone().ok().flatten())),
                )
                .await;
                placeholders.into_iter().for_each(|(id, declared, why)| self.add_placeholder(&id, declared, why));
                let stuck = items.iter().zip(undone).filter_map(|(item, undone)| {
                    Some(format!("\n`{}` could not be changed back: {}", item.id, undone.err()?))
                });
                return Err(refuse(item, error.kind().error(format!("{error}{}", stuck.collect::<String>()))));
            }
        }
        let outcome = |step: &Step| match step {
            Step::Create(_) => Outcome::Created,
            Step::Update { plan: Some(_), .. } => Outcome::Updated,
            Step::Update { .. } | Step::Keep => Outcome::Unchanged,
        };
        Ok(items.iter().zip(&steps).map(|(item, step)| Applied::new(&item.id, outcome(step), None)).collect())
    }

    /// An existing container's turn is held from here on, so that no change by hand comes between.
    async fn prepare<'a>(&self, item: &'a Item) -> Result<Step<'a>> {
        let (facilities, spec, declared) = (self.facilities.clone(), item.spec.clone(), item.declared.clone());
        let Some(entry) = &item.existing else {
            let create = blocking(move || {
                let (catalog, mut spec) = (&facilities.catalog, spec);
                let declared = std::mem::take(&mut spec.dependencies);
                let mut definition = define(catalog, super::create::module_of(catalog, &spec)?, spec)?;
                let settings = definition.artifacts.module().settings(&definition.settings)?;
                definition.artifacts =
                    catalog.declare(definition.artifacts, &declared, &[], &definition.folder, &settings)?;
                Ok(Box::new(definition))
            });
            return create.await.map(Step::Create);
        };
        let turn = entry.turn().await?;
        let before = (entry.plan()?, entry.declared());
        if before.1.as_ref() == Some(&declared) && declared.bundle.is_none() {
            return Ok(Step::Keep);
        }
        let (current, earlier) = before.clone();
        let plan = blocking(move || {
            let next = declared.merge(earlier.as_deref(), &current, &facilities.catalog)?;
            // Which dependencies are the declaration's is kept with them, so taking some over is a change too.
            let is_same = next.is_same_as(&current.definition)
                && next.artifacts.declared().eq(current.definition.artifacts.declared());
            (!is_same).then(|| current.followed_by(next)).transpose()
        });
        Ok(Step::Update { entry, turn, before, plan: plan.await? })
    }

    /// Returns a container that it has created.
    async fn take_step(self: &Arc<Self>, item: &Item, step: &Step<'_>) -> Result<Option<Arc<Entry>>> {
        match step {
            Step::Keep => Ok(None),
            Step::Create(definition) => {
                self.remove_placeholder(&item.id).await;
                let entry = self.reserve(item.id.clone())?;
                entry.declare(Some(item.declared.clone()));
                self.establish(&entry, async { Ok(Definition::clone(definition)) }, item.spec.configuration.clone())
                    .await?;
                Ok(Some(entry))
            }
            Step::Update { entry, turn, plan, .. } => {
                entry.declare(Some(item.declared.clone()));
                turn.request(plan.clone().map_or(Request::Save, |plan| Request::Replace { plan, run: false }))
                    .await
                    .map(|()| None)
            }
        }
    }

    async fn undo_step(self: &Arc<Self>, step: &Step<'_>, created: Option<Arc<Entry>>) -> Result<()> {
        if let Some(entry) = created {
            return self.clone().close_container(entry).await;
        }
        let Step::Update { entry, turn, before: (plan, declared), .. } = step else { return Ok(()) };
        entry.declare(declared.clone());
        let is_unchanged = Arc::ptr_eq(&entry.plan()?, plan);
        turn.request(if is_unchanged { Request::Save } else { Request::Replace { plan: plan.clone(), run: false } })
            .await
    }

    async fn remove_placeholder(self: &Arc<Self>, id: &str) {
        if let Some(entry) = self.find(&Target::any(id)).ok().filter(|entry| entry.is_placeholder) {
            self.undo_creation(&entry, Default::default()).await;
        }
    }
}
