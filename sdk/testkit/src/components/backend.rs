//! Makes the `test` family look like one more container of the supervisor.
//!
//! A job runs in the process that starts it, and only its calls go to a supervisor. This backend sits between the
//! two: it answers the calls to the `test` family, and forwards all others. So it works the same in every environment.

use super::records::{Records, invalid_records};
use super::test_family::{self, COLLECTOR, EMITTER, FAMILY, TestFamily};
use crate::TestPlugin;
use async_trait::async_trait;
use bulkhead_api::backend::{Backend, CallRequest, Change, Injection, Target};
use bulkhead_api::{
    ActionInfo, Answer, Applied, Bytes, ContainerSpec, ContainerStats, ContainerStatus, Deployment, Download, Event,
    LogLine, LogQuery, OffshootSpec, Operations, Resource, Result, State, Stream,
};
use bulkhead_records::wire;
use futures_util::stream;
use parking_lot::Mutex;
use std::sync::Arc;

/// The id of the simulated container. No real container can have it.
const SIMULATED_ID: &str = "(test kit)";

pub struct TestBackend {
    supervisor: Operations,
    /// The containers of this test. A daemon may also have those of other tests, with the same families.
    own_containers: Vec<String>,
    pub family: Mutex<TestFamily>,
}

impl TestBackend {
    /// Returns the backend, and operations on the plugin's supervisor that go through it.
    pub fn wrap(plugin: &TestPlugin, inputs: Records) -> (Arc<Self>, Operations) {
        let backend = Arc::new(Self {
            supervisor: plugin.operations.clone(),
            own_containers: plugin.containers.iter().map(|watched| watched.container.id().to_owned()).collect(),
            family: Mutex::new(TestFamily::new(inputs)),
        });
        let operations = plugin.operations.through(backend.clone());
        (backend, operations)
    }
}

fn simulated_status() -> ContainerStatus {
    let mut status = ContainerStatus::default();
    status.id = SIMULATED_ID.to_owned();
    status.state = State::Ready;
    for component in [EMITTER, COLLECTOR] {
        let mut action = ActionInfo::default();
        action.name = wire::action(FAMILY, component);
        action.streaming = true;
        status.actions.push(action);
    }
    status
}

#[async_trait]
impl Backend for TestBackend {
    async fn list(&self) -> Result<Vec<ContainerStatus>> {
        let mut statuses = self.supervisor.list().await?;
        statuses.retain(|status| self.own_containers.contains(&status.id));
        statuses.push(simulated_status());
        Ok(statuses)
    }

    async fn inspect(&self, target: &Target) -> Result<ContainerStatus> {
        if target.id != SIMULATED_ID {
            return self.supervisor.backend().inspect(target).await;
        }
        Ok(simulated_status())
    }

    async fn offshoot(&self, target: &Target, spec: OffshootSpec) -> Result<Stream<u64>> {
        if target.id != SIMULATED_ID {
            return self.supervisor.backend().offshoot(target, spec).await;
        }
        Ok(Stream::new(stream::iter([Ok(0)])))
    }

    async fn close(&self, target: &Target) -> Result<()> {
        if target.id != SIMULATED_ID {
            return self.supervisor.backend().close(target).await;
        }
        Ok(())
    }

    async fn call(&self, request: CallRequest) -> Result<Bytes> {
        if request.target.id != SIMULATED_ID {
            return self.supervisor.backend().call(request).await;
        }
        // The only action of the simulated container that does not stream is the one that describes its family.
        Ok(test_family::description().to_string().into())
    }

    async fn open(&self, request: CallRequest) -> Result<Answer> {
        if request.target.id != SIMULATED_ID {
            return self.supervisor.backend().open(request).await;
        }
        let (message, batches) = wire::decode(request.input).map_err(invalid_records)?;
        let replies = self.family.lock().serve(message, batches)?;
        let items = replies.into_iter().map(|(reply, batches)| {
            let encoded = wire::encode(&reply, &batches).map_err(invalid_records)?;
            Ok(Bytes::from(encoded))
        });
        Ok(Answer::Stream(Stream::new(stream::iter(items))))
    }

    async fn create(&self, spec: ContainerSpec) -> Result<ContainerStatus> {
        self.supervisor.backend().create(spec).await
    }

    async fn history(&self, target: &Target) -> Result<bulkhead_supervisor::History> {
        self.supervisor.backend().history(target).await
    }

    async fn change(&self, target: &Target, change: Change) -> Result<ContainerStatus> {
        self.supervisor.backend().change(target, change).await
    }

    async fn services(&self, target: &Target, interface: &str) -> Result<Vec<String>> {
        self.supervisor.backend().services(target, interface).await
    }

    async fn resources(&self, target: &Target, name: &str, all: bool) -> Result<Vec<Resource>> {
        self.supervisor.backend().resources(target, name, all).await
    }

    async fn downloads(&self) -> Result<Vec<Download>> {
        self.supervisor.downloads().await
    }

    async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>> {
        self.supervisor.apply(deployment).await
    }

    async fn stats(&self) -> Result<Vec<ContainerStats>> {
        self.supervisor.stats().await
    }

    async fn events(&self, follow: bool) -> Result<Stream<Event>> {
        self.supervisor.backend().events(follow).await
    }

    async fn inject(&self, target: &Target, injection: Injection) -> Result<()> {
        self.supervisor.backend().inject(target, injection).await
    }

    async fn logs(&self, target: &Target, query: LogQuery) -> Result<Stream<LogLine>> {
        self.supervisor.backend().logs(target, query).await
    }
}
