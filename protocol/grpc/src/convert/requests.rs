//! Conversions for the requests that create and change containers.
//!
//! Each carries the client's working folder, because relative paths in it are the client's.

use crate::v1;
use bulkhead_api::backend::{Change, Target};
use bulkhead_api::{ContainerSpec, DependencyChange, LogQuery, OffshootSpec, Reload};
use bytes::Bytes;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

fn folder_to_bytes(folder: Option<PathBuf>) -> Bytes {
    bulkhead_api::places::base_folder(folder.as_deref()).into_os_string().into_vec().into()
}

/// Never `None`, which would mean the daemon's own working folder.
fn folder_from_bytes(folder: &[u8]) -> Option<PathBuf> {
    Some(if folder.starts_with(b"/") { OsStr::from_bytes(folder).into() } else { PathBuf::new() })
}

impl From<&Target> for v1::Target {
    fn from(target: &Target) -> Self {
        Self { id: target.id.clone(), instance: target.instance }
    }
}

impl From<v1::Target> for Target {
    fn from(wire: v1::Target) -> Self {
        Self { id: wire.id, instance: wire.instance }
    }
}

impl From<ContainerSpec> for v1::CreateRequest {
    fn from(spec: ContainerSpec) -> Self {
        Self {
            module: spec.module,
            id: spec.id,
            dependencies: spec.dependencies,
            env: spec.env,
            settings: spec.settings,
            folder: folder_to_bytes(spec.folder),
            configuration: spec.configuration,
            bundle: spec.bundle,
        }
    }
}

impl From<v1::CreateRequest> for ContainerSpec {
    fn from(wire: v1::CreateRequest) -> Self {
        let mut spec = Self::new(wire.module);
        spec.id = wire.id;
        spec.dependencies = wire.dependencies;
        spec.env = wire.env;
        spec.bundle = wire.bundle;
        spec.configuration = wire.configuration;
        spec.settings = wire.settings;
        spec.folder = folder_from_bytes(&wire.folder);
        spec
    }
}

impl From<Change> for v1::change_request::Change {
    fn from(change: Change) -> Self {
        match change {
            Change::Dependencies(change) => Self::Dependencies(v1::DependencyChange {
                add: change.add,
                remove: change.remove,
                folder: folder_to_bytes(change.folder),
            }),
            Change::Stop => Self::Stop(v1::Nothing {}),
            Change::Start => Self::Start(v1::Nothing {}),
            Change::Restart => Self::Restart(v1::Nothing {}),
            Change::Reload(Reload { module, settings, folder, .. }) => {
                Self::Reload(v1::Reload { module, settings, folder: folder_to_bytes(folder) })
            }
            Change::Rollback => Self::Rollback(v1::Nothing {}),
        }
    }
}

impl From<v1::change_request::Change> for Change {
    fn from(wire: v1::change_request::Change) -> Self {
        use v1::change_request::Change as Wire;
        match wire {
            Wire::Dependencies(wire) => {
                let mut change = DependencyChange::new();
                change.add = wire.add;
                change.remove = wire.remove;
                change.folder = folder_from_bytes(&wire.folder);
                Self::Dependencies(change)
            }
            Wire::Stop(_) => Self::Stop,
            Wire::Start(_) => Self::Start,
            Wire::Restart(_) => Self::Restart,
            Wire::Reload(wire) => {
                let mut reload = Reload::new();
                reload.module = wire.module;
                reload.settings = wire.settings;
                reload.folder = folder_from_bytes(&wire.folder);
                Self::Reload(reload)
            }
            Wire::Rollback(_) => Self::Rollback,
        }
    }
}

impl From<&v1::LogsRequest> for LogQuery {
    fn from(wire: &v1::LogsRequest) -> Self {
        let mut query = Self::default();
        query.tail = wire.tail.map(|lines| lines.try_into().unwrap_or(usize::MAX));
        query.follow = wire.follow;
        query
    }
}

impl v1::StartOffshootRequest {
    /// The request for an offshoot of this container.
    pub fn new(target: &Target, spec: OffshootSpec) -> Self {
        Self {
            target: Some(target.into()),
            purpose: spec.purpose,
            configuration: spec.configuration,
            folder: folder_to_bytes(spec.folder),
        }
    }
}

impl From<v1::StartOffshootRequest> for OffshootSpec {
    fn from(wire: v1::StartOffshootRequest) -> Self {
        let mut spec = Self::new(wire.purpose);
        spec.configuration = wire.configuration;
        spec.folder = folder_from_bytes(&wire.folder);
        spec
    }
}
