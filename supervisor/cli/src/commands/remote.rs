//! The commands that ask a daemon.

use super::call;
use crate::arguments::{Deps, Remote};
use crate::output::{Done, Output};
use crate::views;
use bulkhead_api::backend::Target;
use bulkhead_api::{Container, ContainerStatus, DependencyChange, LogQuery};
use bulkhead_client::Client;
use std::path::Path;

pub async fn run(home: &Path, command: Remote, output: Output) -> Done {
    let client = Client::connect(home).await?;
    // Not `find`: one request is enough, and it means whichever container has the id by then.
    let named = |id: &str| Container::new((*client).clone(), Target::any(id));
    let changed = |status: ContainerStatus| output.show(&status, views::summary);
    match command {
        Remote::Create { container, id } => {
            let mut spec = container.into_spec()?;
            spec.id = id;
            changed(client.backend().create(spec).await?)
        }
        Remote::List => output.show(&client.list().await?[..], views::containers),
        Remote::Inspect { id } => output.show(&named(&id).status().await?, views::container),
        Remote::Stop { id } => changed(named(&id).stop().await?),
        Remote::Start { id } => changed(named(&id).start().await?),
        Remote::Restart { id } => changed(named(&id).restart().await?),
        Remote::Reload { id, module: None } => changed(named(&id).reload().await?),
        Remote::Reload { id, module: Some(module) } => changed(named(&id).reload_module(module).await?),
        Remote::Rollback { id } => changed(named(&id).rollback().await?),
        Remote::Close { id } => {
            named(&id).close().await?;
            output.show(&serde_json::json!({ "id": id, "closed": true }), |_| format!("{id} is closed"))
        }
        Remote::Deps(Deps::Add { id, artifacts, remove }) => {
            changed(named(&id).change_dependencies(change(artifacts, remove)).await?)
        }
        Remote::Deps(Deps::Remove { id, artifacts }) => {
            changed(named(&id).change_dependencies(change(Vec::new(), artifacts)).await?)
        }
        Remote::Deps(Deps::List { id }) => {
            output.show(&named(&id).status().await?.dependencies[..], views::dependencies)
        }
        Remote::Call { id, call } => call::send(&named(&id), &call, call::input(&call)?).await,
        Remote::Logs { id, follow, tail } => {
            let mut query = LogQuery::default();
            (query.tail, query.follow) = (tail, follow);
            let mut lines = named(&id).logs(query).await?;
            while let Some(line) = lines.next().await {
                output.show(&line?, views::log_line)?;
            }
            Ok(())
        }
    }
}

fn change(add: Vec<String>, remove: Vec<String>) -> DependencyChange {
    let mut change = DependencyChange::new();
    (change.add, change.remove) = (add, remove);
    change
}
