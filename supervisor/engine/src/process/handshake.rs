//! The first words with a process, after which it is ready.

use super::fault::Pids;
use super::{DEPENDENCIES, Job, Offer, Process, coordinates};
use bulkhead_api::ActionInfo;
use bulkhead_api::backend::{CallRequest, Target};
use bulkhead_api::{Error, ErrorKind, Level, Names, Result, limits, text};
use bulkhead_artifacts::Layout;
use bulkhead_protocol::plugin::{HandshakeError, PluginConnection, Server};
use bulkhead_protocol::transport::TransportError;
use std::collections::HashSet;
use tokio::net::UnixStream;

/// Bytes of a process's reason not to start.
const MAX_REFUSAL: usize = 128 << 10;

/// None if the connection fails.
pub async fn handshake(
    job: &Job,
    layout: &Layout,
    socket: UnixStream,
    pids: Pids,
) -> Option<Result<(Process, PluginConnection)>> {
    let settings = &job.plan.settings;
    let server = if layout.executable.is_some() { Server::Executable } else { Server::Worker };
    let client = PluginConnection::open(socket, server).await.ok()?;
    let (caller, pinger) = (client.calls.clone(), client.heartbeats.clone());
    let response = match client.handshake(settings.max_payload).await {
        Ok(response) => response,
        Err(HandshakeError::Refused(reason)) => {
            return Some(Err(ErrorKind::LoadFailed.error(text::cut(&reason, MAX_REFUSAL))));
        }
        Err(HandshakeError::Violation(how)) if server == Server::Executable => {
            return Some(Err(unserved("Plugin.Handshake", &how)));
        }
        Err(_) => return None,
    };
    if layout.executable.is_some() {
        if let Err(problem) = check_actions(&response.actions) {
            return Some(Err(ErrorKind::LoadFailed.error(problem)));
        }
        // One that cannot take calls must not replace one that can.
        if let Err(failure) = caller.ping().await {
            let how = if let TransportError::Lost { violation: Some(how), .. } = failure {
                how
            } else {
                caller.closed().await?
            };
            return Some(Err(unserved("Calls.Exchange", &how)));
        }
    }
    warn_of_settings(job, &response.actions).await;
    let mut offer = Offer::new(response, layout, settings);
    if let Some(configuration) = job.plan.opening.clone().filter(|_| offer.place_of(DEPENDENCIES).is_some()) {
        let was_given = !configuration.is_empty();
        let call =
            CallRequest::new(Target::any(""), DEPENDENCIES.to_owned(), configuration, Some(settings.start_timeout));
        let wanted = match caller.call(call).await {
            Ok(answer) => coordinates(&answer),
            // The function cannot do without a configuration, and is asked when one is used.
            Err(TransportError::Answered(error)) if !was_given && error.kind() == ErrorKind::Invalid => Ok(Vec::new()),
            Err(TransportError::Answered(error)) => Err(error.context("the plugin's dependency function failed")),
            Err(_) => return None,
        };
        offer.wanted = match wanted {
            Ok(wanted) => wanted,
            Err(error) => return Some(Err(error)),
        };
    } else if job.plan.opening.as_ref().is_some_and(|configuration| !configuration.is_empty()) {
        return Some(Err(
            ErrorKind::Invalid.error("the plugin has no dependency function, so it takes no configuration")
        ));
    }
    Some(Ok((Process::new(caller, pinger, pids, offer, settings), client)))
}

fn unserved(method: &str, how: &str) -> Error {
    ErrorKind::LoadFailed.error(format!("it does not serve `bulkhead.v1.{method}` as a plugin must ({how})"))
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

async fn warn_of_settings(job: &Job, actions: &[ActionInfo]) {
    let settings = &job.plan.settings;
    let filters = settings.include.iter().chain(&settings.exclude).flat_map(Names::iter);
    let idle: Vec<_> = filters
        .filter(|name| !actions.iter().any(|action| super::offer::selects(&Names::parse(name), &action.name)))
        .collect();
    if !idle.is_empty() {
        job.log.note(Level::Warn, format!("in `include` or `exclude`, nothing matches {}", idle.join(", "))).await;
    }
    let home = job.facilities.catalog.store().root();
    let grants =
        settings.sandbox_read.iter().chain(&settings.sandbox_write).flat_map(Names::iter).filter(|_| settings.sandbox);
    for grant in grants
        .filter(|grant| job.plan.definition.folder.join(grant).canonicalize().is_ok_and(|real| home.starts_with(real)))
        .collect::<Vec<_>>()
    {
        job.log
            .note(
                Level::Warn,
                format!("the sandbox grants {grant}, which holds the supervisor's home and every container's secrets"),
            )
            .await;
    }
}
