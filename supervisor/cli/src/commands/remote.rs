//! The commands that send a request to a daemon and print its result.

use super::connection::connect;
use super::progress::with_download_bar;
use super::{authoring, call, top};
use crate::arguments::{DepsCommand, FaultCommand, InjectArgs, RemoteCommand};
use crate::output::{self, CommandResult, Output};
use crate::views;
use base64::prelude::{BASE64_STANDARD, Engine};
use bulkhead_api::backend::Target;
use bulkhead_api::{
    Container, ContainerStatus, DependencyChange, ErrorKind, Fault, LogQuery, Operations, Reload, Resource, Result,
    Stream,
};
use bulkhead_client::Client;
use serde::Serialize;
use serde_json::{Value, json};
use std::path::Path;

pub async fn run(home: &Path, command: RemoteCommand, output: Output) -> CommandResult {
    let client = connect(home).await?;
    Session { client, output }.run(command).await
}

/// A connection to a daemon, and the format in which to print its answers.
struct Session {
    client: Client,
    output: Output,
}

impl Session {
    async fn run(&self, command: RemoteCommand) -> CommandResult {
        match command {
            RemoteCommand::Create { container, id } => {
                let mut spec = container.into_spec()?;
                spec.id = id;
                self.run_change(self.client.backend().create(spec)).await
            }
            RemoteCommand::List => {
                let containers = self.client.list().await?;
                self.output.show(containers.as_slice(), views::containers::overview)
            }
            RemoteCommand::Inspect { id } => {
                let status = self.container(&id).inspect().await?;
                self.output.show(&status, views::containers::details)
            }
            RemoteCommand::History { id } => {
                let history = self.container(&id).history().await?;
                self.output.show(&history, views::containers::history)
            }
            RemoteCommand::Stop { id } => self.run_change(self.container(&id).stop()).await,
            RemoteCommand::Start { id } => self.run_change(self.container(&id).start()).await,
            RemoteCommand::Restart { id } => self.run_change(self.container(&id).restart()).await,
            RemoteCommand::Reload { id, module, settings } => {
                let mut reload = Reload::new();
                reload.module = module;
                reload.settings = settings.into_iter().collect();
                let container = self.container(&id);
                self.run_optional_swap(&container, container.reload(reload)).await
            }
            RemoteCommand::Rollback { id } => self.run_change(self.container(&id).rollback()).await,
            RemoteCommand::Close { id } => {
                self.container(&id).close().await?;
                self.output.show(&json!({ "id": id, "closed": true }), |_| format!("{id} is closed"))
            }
            RemoteCommand::Deps(command) => self.deps(command).await,
            RemoteCommand::Call { id, call: arguments } => {
                let input = call::read_input(&arguments)?;
                call::send_and_print(&self.client, &self.container(&id), &arguments, input).await
            }
            RemoteCommand::Services { id, interface } => self.services(&id, &interface).await,
            RemoteCommand::Resource { id, path, all } => self.resource(&id, &path, all).await,
            RemoteCommand::Inject(arguments) => self.inject(arguments).await,
            RemoteCommand::Events { follow } => {
                let events = self.client.backend().events(follow).await?;
                self.show_each(events, views::logs::event).await
            }
            RemoteCommand::Top => top::run(&self.client, self.output).await,
            RemoteCommand::Logs { id, follow, tail } => {
                let mut query = LogQuery::default();
                query.tail = tail;
                query.follow = follow;
                let lines = self.container(&id).logs(query).await?;
                self.show_each(lines, views::logs::line).await
            }
        }
    }

    /// A handle on whichever container has this id when a request arrives. `find` would cost a second request.
    fn container(&self, id: &str) -> Container {
        Container::new(Operations::clone(&self.client), Target::any(id))
    }

    /// Waits for a change to a container, which may download artifacts, and prints the container's new status.
    async fn run_change(&self, change: impl Future<Output = Result<ContainerStatus>>) -> CommandResult {
        let status = with_download_bar(&self.client, change).await?;
        self.output.show(&status, views::containers::summary)
    }

    /// As [`run_change`](Self::run_change), for a change that is skipped if it would make no difference.
    async fn run_optional_swap(
        &self,
        container: &Container,
        change: impl Future<Output = Result<ContainerStatus>>,
    ) -> CommandResult {
        let before = container.inspect().await?;
        let after = with_download_bar(&self.client, change).await?;
        self.output.show(&after, |after| views::containers::swap_outcome(&before, after))
    }

    async fn show_each<T: Serialize>(&self, mut items: Stream<T>, view: fn(&T) -> String) -> CommandResult {
        while let Some(item) = items.next().await {
            self.output.show(&item?, view)?;
        }
        Ok(())
    }

    async fn deps(&self, command: DepsCommand) -> CommandResult {
        match command {
            DepsCommand::Add { id, artifacts, remove } => self.change_dependencies(&id, artifacts, remove).await,
            DepsCommand::Remove { id, artifacts } => self.change_dependencies(&id, Vec::new(), artifacts).await,
            DepsCommand::List { id } => {
                let status = self.container(&id).inspect().await?;
                self.output.show(status.dependencies.as_slice(), views::dependencies::resolved)
            }
            // `dispatch` runs this command itself, without connecting.
            DepsCommand::Read { file } => authoring::read_list(&file, self.output),
        }
    }

    async fn change_dependencies(&self, id: &str, add: Vec<String>, remove: Vec<String>) -> CommandResult {
        let mut change = DependencyChange::new();
        change.add = add;
        change.remove = remove;
        let container = self.container(id);
        self.run_optional_swap(&container, container.change_dependencies(change)).await
    }

    async fn services(&self, id: &str, interface: &str) -> CommandResult {
        let providers = self.container(id).services(interface).await?;
        // An empty line would look like a provider to a script.
        if providers.is_empty() && !self.output.json {
            return Ok(());
        }
        self.output.show(&providers, |providers| providers.join("\n"))
    }

    async fn resource(&self, id: &str, path: &str, all: bool) -> CommandResult {
        let container = self.container(id);
        // This is requested even with `--all`, because it fails with `not_found` where `resources` returns nothing.
        let first = container.resource(path).await?;
        if self.output.json && !all {
            return output::write_json(&resource_to_json(&first));
        }

        let resources = if all { container.resources(path).await? } else { vec![first] };
        if self.output.json {
            let json: Vec<_> = resources.iter().map(resource_to_json).collect();
            output::write_json(&json)
        } else {
            let contents: Vec<&[u8]> = resources.iter().map(|resource| resource.content.as_ref()).collect();
            output::write_stdout(&contents)
        }
    }

    async fn inject(&self, InjectArgs { id, fault, at_call }: InjectArgs) -> CommandResult {
        inject_fault(&self.container(&id), fault, at_call).await?;
        self.output.show(&json!({ "id": id, "at_call": at_call }), |_| match at_call {
            Some(call) => format!("the fault waits for call {call} of {id}"),
            None => format!("done to {id}"),
        })
    }
}

async fn inject_fault(container: &Container, command: FaultCommand, at_call: Option<u64>) -> Result<()> {
    let fault = match command {
        FaultCommand::Kill => Fault::Kill,
        FaultCommand::Segfault => Fault::Segfault,
        FaultCommand::Freeze => Fault::Freeze,
        FaultCommand::Delay { duration } => Fault::Delay(duration),
        FaultCommand::Clear if at_call.is_some() => {
            return Err(ErrorKind::Invalid.error("`clear` clears every fault; leave out `--at-call`"));
        }
        FaultCommand::Clear => return container.clear_faults().await,
    };
    match at_call {
        Some(call) => container.inject_at_call(fault, call).await,
        None => container.inject(fault).await,
    }
}

fn resource_to_json(Resource { artifact, content, .. }: &Resource) -> Value {
    match std::str::from_utf8(content) {
        Ok(text) => json!({ "artifact": artifact, "text": text }),
        Err(_) => json!({ "artifact": artifact, "base64": BASE64_STANDARD.encode(content) }),
    }
}
