//! The first request to a new process, which decides whether it is ready.
//!
//! A swap trusts this verdict to replace a process that works. So everything that can be checked
//! before the first call is checked here.

use super::ProcessSpec;
use super::capabilities::{Capabilities, DEPENDENCIES, parse_coordinates, selects};
use super::ready::{Pids, ReadyProcess};
use crate::plan::Plan;
use bulkhead_api::backend::{CallRequest, Target};
use bulkhead_api::{ActionInfo, Error, ErrorKind, Level, Names, limits, text};
use bulkhead_artifacts::{Coordinate, Layout, Store};
use bulkhead_protocol::plugin::{HandshakeError, PluginConnection, Server};
use bulkhead_protocol::transport::{Transport, TransportError};
use std::collections::HashSet;
use std::path::Path;
use tokio::net::UnixStream;

/// How many bytes are kept of the reason that a process gives for not starting.
const MAX_REFUSAL: usize = 128 << 10;

pub enum HandshakeFailure {
    /// The plugin cannot run, for this reason.
    Refused(Error),
    /// The connection ended. The process's exit will say why.
    Disconnected,
}

impl From<Error> for HandshakeFailure {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

pub async fn handshake(
    spec: &ProcessSpec,
    layout: &Layout,
    store: &Store,
    socket: UnixStream,
    pids: Pids,
) -> Result<ReadyProcess, HandshakeFailure> {
    let settings = &spec.plan.settings;
    let server = if layout.executable.is_some() { Server::Executable } else { Server::Worker };
    let connection = PluginConnection::open(socket, server).await.map_err(|_| HandshakeFailure::Disconnected)?;
    let description = match connection.handshake(settings.max_payload).await {
        Ok(description) => description,
        Err(HandshakeError::Refused(reason)) => {
            return Err(ErrorKind::LoadFailed.error(text::cut(&reason, MAX_REFUSAL)).into());
        }
        Err(HandshakeError::Violation(violation)) if server == Server::Executable => {
            return Err(not_served("Plugin.Handshake", &violation).into());
        }
        Err(_) => return Err(HandshakeFailure::Disconnected),
    };
    // The worker is Bulkhead's own code. An executable may have got the protocol wrong.
    if server == Server::Executable {
        check_actions(&description.actions).map_err(|problem| ErrorKind::LoadFailed.error(problem))?;
        check_serves_calls(&*connection.calls).await?;
    }
    for warning in settings_warnings(&spec.plan, &description.actions, store.root()) {
        spec.log.note(Level::Warn, warning).await;
    }

    let mut capabilities = Capabilities::new(description, layout, settings);
    capabilities.requested_dependencies = requested_dependencies(&spec.plan, &capabilities, &*connection.calls).await?;
    Ok(ReadyProcess::new(connection, pids, capabilities, settings))
}

fn not_served(method: &str, violation: &str) -> Error {
    ErrorKind::LoadFailed.error(format!("it does not serve `bulkhead.v1.{method}` as a plugin must ({violation})"))
}

fn check_actions(actions: &[ActionInfo]) -> Result<(), String> {
    let mut seen = HashSet::new();
    for ActionInfo { name, .. } in actions {
        limits::check_name("an action", name)?;
        if !seen.insert(name) {
            return Err(format!("it has two actions named `{name}`"));
        }
    }
    Ok(())
}

async fn check_serves_calls(calls: &dyn Transport) -> Result<(), HandshakeFailure> {
    let violation = match calls.ping().await {
        Ok(_) => return Ok(()),
        Err(TransportError::Lost { violation: Some(violation), .. }) => violation,
        Err(_) => calls.closed().await.ok_or(HandshakeFailure::Disconnected)?,
    };
    Err(not_served("Calls.Exchange", &violation).into())
}

/// Asks the plugin's dependency function what it needs, if its container is being created.
async fn requested_dependencies(
    plan: &Plan,
    capabilities: &Capabilities,
    calls: &dyn Transport,
) -> Result<Vec<Coordinate>, HandshakeFailure> {
    let Some(configuration) = &plan.creation_configuration else { return Ok(Vec::new()) };
    if !capabilities.has_dependency_function() {
        if configuration.is_empty() {
            return Ok(Vec::new());
        }
        let message = "the plugin has no dependency function, so it takes no configuration";
        return Err(ErrorKind::Invalid.error(message).into());
    }
    let timeout = Some(plan.settings.start_timeout);
    let request = CallRequest::new(Target::any(""), DEPENDENCIES.to_owned(), configuration.clone(), timeout);
    match calls.call(request).await {
        Ok(answer) => Ok(parse_coordinates(&answer)?),
        // The function needs a configuration. It is asked again when a call brings one.
        Err(TransportError::Answered(error)) if configuration.is_empty() && error.kind() == ErrorKind::Invalid => {
            Ok(Vec::new())
        }
        Err(TransportError::Answered(error)) => Err(error.context("the plugin's dependency function failed").into()),
        Err(_) => Err(HandshakeFailure::Disconnected),
    }
}

/// Settings that are valid, but are probably mistakes.
fn settings_warnings(plan: &Plan, actions: &[ActionInfo], store_root: &Path) -> Vec<String> {
    let settings = &plan.settings;
    let mut warnings = Vec::new();

    let matches_nothing = |pattern: &&str| !actions.iter().any(|action| selects(&Names::parse(pattern), &action.name));
    let patterns = settings.include.iter().chain(&settings.exclude).flat_map(Names::iter);
    let unmatched: Vec<_> = patterns.filter(matches_nothing).collect();
    if !unmatched.is_empty() {
        warnings.push(format!("in `include` or `exclude`, nothing matches {}", unmatched.join(", ")));
    }

    if settings.sandbox {
        for grant in settings.sandbox_read.iter().chain(&settings.sandbox_write).flat_map(Names::iter) {
            let granted = plan.definition.folder.join(grant).canonicalize();
            if granted.is_ok_and(|granted| store_root.starts_with(granted)) {
                warnings.push(format!(
                    "the sandbox grants {grant}, which holds the supervisor's home and every container's secrets"
                ));
            }
        }
    }
    warnings
}
