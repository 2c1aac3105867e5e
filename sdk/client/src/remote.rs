//! The operations, as requests to a daemon.
//!
//! The connection is opened again whenever it is found dead, so that a client outlives a restart of
//! its daemon. A request that may have reached the daemon is never sent twice.

use crate::connection::Connection;
use async_trait::async_trait;
use bulkhead_api::backend::{Backend, CallRequest, Change, Injection, Target};
use bulkhead_api::{
    Answer, Applied, ContainerSpec, ContainerStats, ContainerStatus, Deployment, Download, Error, ErrorKind, Event,
    History, LogLine, LogQuery, OffshootSpec, Resource, Result, Stream, limits, text,
};
use bulkhead_protocol::http2::Channel;
use bulkhead_protocol::status::{self, request};
use bulkhead_protocol::transport::{ItemStream, Opened, TransportError};
use bulkhead_protocol::v1::supervisor_client::SupervisorClient;
use bulkhead_protocol::{convert_all, v1};
use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use parking_lot::Mutex;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tonic::{Code, Response, Status, Streaming};

/// The daemon enforces a call's deadline, and its error says more than ours could. So the client
/// waits this much longer before it gives up by itself.
const DEADLINE_SLACK: Duration = Duration::from_secs(1);

pub struct Remote {
    home: PathBuf,
    connection: Mutex<Option<Arc<Connection>>>,
    /// Held while connecting, so that concurrent requests end up sharing one connection.
    connecting: tokio::sync::Mutex<()>,
}

impl Remote {
    pub fn new(home: &Path) -> Result<Self> {
        let home =
            std::path::absolute(home).map_err(|error| Error::io(format_args!("use {home:?} as a home"), &error))?;
        Ok(Self { home, connection: Mutex::new(None), connecting: tokio::sync::Mutex::new(()) })
    }

    /// The live connection, which is opened first if there is none.
    pub async fn connection(&self) -> Result<Arc<Connection>> {
        if let Some(connection) = self.live_connection() {
            return Ok(connection);
        }
        let _connecting = self.connecting.lock().await;
        if let Some(connection) = self.live_connection() {
            return Ok(connection);
        }
        // Boxed, to keep the future of every call small.
        let connection = Arc::new(Box::pin(Connection::open(&self.home)).await?);
        *self.connection.lock() = Some(connection.clone());
        Ok(connection)
    }

    fn live_connection(&self) -> Option<Arc<Connection>> {
        let connection = self.connection.lock().clone();
        connection.filter(|connection| connection.is_alive())
    }

    async fn daemon(&self) -> Result<SupervisorClient<Channel>> {
        Ok(self.connection().await?.supervisor())
    }

    /// Sends a call, and once more on a new connection if it was certainly not sent on the first.
    async fn send_call<T, F>(&self, request: CallRequest, send: impl Fn(Arc<Connection>, CallRequest) -> F) -> Result<T>
    where
        F: Future<Output = Result<T, TransportError>>,
    {
        limits::check_payload("input", request.input.len(), limits::MAX_PAYLOAD)?;
        let attempts = std::pin::pin!(async {
            for _ in 0..2 {
                let connection = self.connection().await?;
                match send(connection, request.clone()).await {
                    Err(TransportError::NotSent) => {}
                    outcome => return outcome.map_err(from_transport_error),
                }
            }
            Err(connection_lost())
        });
        let Some(timeout) = request.timeout else { return attempts.await };
        tokio::time::timeout(timeout + DEADLINE_SLACK, attempts).await.unwrap_or_else(|_| {
            Err(ErrorKind::Timeout.error(format!("the daemon gave no answer within {}", text::duration(timeout))))
        })
    }
}

#[async_trait]
impl Backend for Remote {
    async fn create(&self, spec: ContainerSpec) -> Result<ContainerStatus> {
        let response = self.daemon().await?.create(request(spec.into())).await;
        Ok(body(response)?.into())
    }

    async fn list(&self) -> Result<Vec<ContainerStatus>> {
        let response = self.daemon().await?.list(request(v1::ListRequest {})).await;
        Ok(convert_all(body(response)?.containers))
    }

    async fn inspect(&self, target: &Target) -> Result<ContainerStatus> {
        let message = v1::InspectRequest { target: Some(target.into()) };
        let response = self.daemon().await?.inspect(request(message)).await;
        Ok(body(response)?.into())
    }

    async fn history(&self, target: &Target) -> Result<History> {
        let message = v1::HistoryRequest { target: Some(target.into()) };
        let response = self.daemon().await?.history(request(message)).await;
        Ok(body(response)?.into())
    }

    async fn change(&self, target: &Target, change: Change) -> Result<ContainerStatus> {
        let message = v1::ChangeRequest { target: Some(target.into()), change: Some(change.into()) };
        let response = self.daemon().await?.change(request(message)).await;
        Ok(body(response)?.into())
    }

    async fn close(&self, target: &Target) -> Result<()> {
        let message = v1::CloseRequest { target: Some(target.into()) };
        let response = self.daemon().await?.close(request(message)).await;
        body(response).map(drop)
    }

    async fn call(&self, request: CallRequest) -> Result<Bytes> {
        self.send_call(request, |connection, request| async move { connection.calls.call(request).await }).await
    }

    async fn open(&self, request: CallRequest) -> Result<Answer> {
        let opened = self.send_call(request, |connection, request| async move { connection.calls.open(request).await });
        match opened.await? {
            Opened::Reply(reply) => Ok(Answer::Reply(reply)),
            Opened::Stream(items) => Ok(Answer::Stream(from_item_stream(items))),
        }
    }

    async fn services(&self, target: &Target, interface: &str) -> Result<Vec<String>> {
        let message = v1::ServicesRequest { target: Some(target.into()), interface: interface.to_owned() };
        let response = self.daemon().await?.services(request(message)).await;
        Ok(body(response)?.providers)
    }

    async fn resources(&self, target: &Target, name: &str, all: bool) -> Result<Vec<Resource>> {
        let message = v1::ResourcesRequest { target: Some(target.into()), name: name.to_owned(), all };
        let response = self.daemon().await?.resources(request(message)).await;
        Ok(convert_all(body(response)?.resources))
    }

    async fn downloads(&self) -> Result<Vec<Download>> {
        let response = self.daemon().await?.downloads(request(v1::DownloadsRequest {})).await;
        Ok(convert_all(body(response)?.downloads))
    }

    async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>> {
        let response = self.daemon().await?.apply(request(deployment.into())).await;
        Ok(convert_all(body(response)?.containers))
    }

    async fn stats(&self) -> Result<Vec<ContainerStats>> {
        let response = self.daemon().await?.stats(request(v1::StatsRequest {})).await;
        Ok(convert_all(body(response)?.containers))
    }

    async fn events(&self, follow: bool) -> Result<Stream<Event>> {
        let response = self.daemon().await?.events(request(v1::EventsRequest { follow })).await;
        body(response).map(from_grpc_stream)
    }

    async fn offshoot(&self, target: &Target, spec: OffshootSpec) -> Result<Stream<u64>> {
        let message = v1::StartOffshootRequest::new(target, spec);
        let response = self.daemon().await?.start_offshoot(request(message)).await;
        let instances = body(response)?.map_ok(|offshoot| offshoot.instance);
        Ok(Stream::new(instances.map_err(from_status)))
    }

    async fn inject(&self, target: &Target, injection: Injection) -> Result<()> {
        let message = v1::InjectRequest::new(target, injection);
        let response = self.daemon().await?.inject(request(message)).await;
        body(response).map(drop)
    }

    async fn logs(&self, target: &Target, query: LogQuery) -> Result<Stream<LogLine>> {
        let tail = query.tail.map(|lines| lines as u64);
        let message = v1::LogsRequest { target: Some(target.into()), tail, follow: query.follow };
        let response = self.daemon().await?.logs(request(message)).await;
        body(response).map(from_grpc_stream)
    }
}

fn body<T>(response: Result<Response<T>, Status>) -> Result<T> {
    response.map(Response::into_inner).map_err(from_status)
}

fn connection_lost() -> Error {
    ErrorKind::Unavailable.error(
        "the connection to the daemon was lost, so the request may or may not have had its effect; \
         check that the daemon is running",
    )
}

fn from_transport_error(error: TransportError) -> Error {
    match error {
        TransportError::Answered(error) => error,
        _ => connection_lost(),
    }
}

fn from_status(status: Status) -> Error {
    status::to_error(&status).unwrap_or_else(|| match status.code() {
        Code::Unimplemented => ErrorKind::Invalid.error("the daemon does not know this operation; upgrade it"),
        _ => connection_lost(),
    })
}

fn from_grpc_stream<Wire: 'static, T: From<Wire> + 'static>(items: Streaming<Wire>) -> Stream<T> {
    Stream::new(items.map_ok(T::from).map_err(from_status))
}

/// The daemon enforces the time-out of each item, so none is set here.
fn from_item_stream(items: Box<dyn ItemStream>) -> Stream<Bytes> {
    Stream::new(stream::try_unfold(items, |mut items| async {
        let item = items.next(None).await.map_err(from_transport_error)?;
        Ok(item.map(|item| (item, items)))
    }))
}
