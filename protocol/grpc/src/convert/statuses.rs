//! Conversions for a container's status and its parts, log lines, resources and downloads.
//!
//! States and levels travel by name, so an older client can still read a newer daemon's answer.

use super::{convert_all, time_from_micros, time_to_micros};
use crate::v1;
use bulkhead_api::{
    ActionInfo, ArtifactInfo, ContainerStatus, Download, Level, LogLine, OffshootStatus, Resource, State,
};

impl From<ContainerStatus> for v1::ContainerStatus {
    fn from(status: ContainerStatus) -> Self {
        Self {
            id: status.id,
            instance: status.instance,
            state: status.state.to_string(),
            generation: status.generation,
            pids: status.pids,
            draining: status.draining,
            restarts: status.restarts,
            calls_in_flight: status.calls_in_flight,
            module: Some(status.module.into()),
            dependencies: convert_all(status.dependencies),
            actions: convert_all(status.actions),
            system_libraries: status.system_libraries,
            offshoots: convert_all(status.offshoots),
            settings: status.settings,
            env: status.env,
            error: status.error,
            last_crash: status.last_crash.map(Into::into),
        }
    }
}

impl From<v1::ContainerStatus> for ContainerStatus {
    fn from(wire: v1::ContainerStatus) -> Self {
        let mut status = Self::default();
        status.id = wire.id;
        status.instance = wire.instance;
        status.state = State::from_name(&wire.state).unwrap_or_default();
        status.generation = wire.generation;
        status.pids = wire.pids;
        status.draining = wire.draining;
        status.restarts = wire.restarts;
        status.calls_in_flight = wire.calls_in_flight;
        status.module = wire.module.unwrap_or_default().into();
        status.dependencies = convert_all(wire.dependencies);
        status.actions = convert_all(wire.actions);
        status.system_libraries = wire.system_libraries;
        status.offshoots = convert_all(wire.offshoots);
        status.settings = wire.settings;
        status.env = wire.env;
        status.error = wire.error;
        status.last_crash = wire.last_crash.map(Into::into);
        status
    }
}

impl From<ArtifactInfo> for v1::ArtifactInfo {
    fn from(info: ArtifactInfo) -> Self {
        Self {
            name: info.name,
            group: info.group,
            artifact: info.artifact,
            version: info.version,
            classifier: info.classifier,
            dynamic: info.dynamic,
            source: info.source,
            sha256: info.sha256,
            soname: info.soname,
            displaced: info.displaced,
        }
    }
}

impl From<v1::ArtifactInfo> for ArtifactInfo {
    fn from(wire: v1::ArtifactInfo) -> Self {
        let mut info = Self::default();
        info.name = wire.name;
        info.group = wire.group;
        info.artifact = wire.artifact;
        info.version = wire.version;
        info.classifier = wire.classifier;
        info.dynamic = wire.dynamic;
        info.source = wire.source;
        info.sha256 = wire.sha256;
        info.soname = wire.soname;
        info.displaced = wire.displaced;
        info
    }
}

impl From<ActionInfo> for v1::ActionInfo {
    fn from(info: ActionInfo) -> Self {
        Self { name: info.name, streaming: info.streaming, idempotent: info.idempotent, configured: info.configured }
    }
}

impl From<v1::ActionInfo> for ActionInfo {
    fn from(wire: v1::ActionInfo) -> Self {
        let mut info = Self::default();
        info.name = wire.name;
        info.streaming = wire.streaming;
        info.idempotent = wire.idempotent;
        info.configured = wire.configured;
        info
    }
}

impl From<LogLine> for v1::LogLine {
    fn from(line: LogLine) -> Self {
        Self {
            time_micros: time_to_micros(line.time),
            level: line.level.to_string(),
            pid: line.pid,
            message: line.message,
        }
    }
}

impl From<v1::LogLine> for LogLine {
    fn from(wire: v1::LogLine) -> Self {
        let mut line = Self::new(Level::from_name(&wire.level).unwrap_or(Level::Info), wire.pid, wire.message);
        line.time = time_from_micros(wire.time_micros);
        line
    }
}

impl From<OffshootStatus> for v1::OffshootStatus {
    fn from(status: OffshootStatus) -> Self {
        let OffshootStatus { purpose, state, generation, pids, dependencies, restarts, last_crash, .. } = status;
        Self {
            purpose,
            state: state.to_string(),
            generation,
            pids,
            dependencies,
            restarts,
            last_crash: last_crash.map(Into::into),
        }
    }
}

impl From<v1::OffshootStatus> for OffshootStatus {
    fn from(wire: v1::OffshootStatus) -> Self {
        let mut status = Self::default();
        status.state = State::from_name(&wire.state).unwrap_or_default();
        status.generation = wire.generation;
        status.pids = wire.pids;
        status.dependencies = wire.dependencies;
        status.purpose = wire.purpose;
        status.restarts = wire.restarts;
        status.last_crash = wire.last_crash.map(Into::into);
        status
    }
}

impl From<Resource> for v1::Resource {
    fn from(resource: Resource) -> Self {
        Self { artifact: resource.artifact, content: resource.content }
    }
}

impl From<v1::Resource> for Resource {
    fn from(wire: v1::Resource) -> Self {
        Self::new(wire.artifact, wire.content)
    }
}

impl From<Download> for v1::Download {
    fn from(download: Download) -> Self {
        Self { url: download.url, received: download.received, size: download.size }
    }
}

impl From<v1::Download> for Download {
    fn from(wire: v1::Download) -> Self {
        let mut download = Self::new(wire.url, wire.size);
        download.received = wire.received;
        download
    }
}
