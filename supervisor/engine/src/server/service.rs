//! The daemon's `Supervisor` service.
//!
//! Each method names the role that it needs, converts its messages and calls one operation of the
//! engine. It decides nothing else, so a daemon and an embedded supervisor behave alike.

use super::access::Peer;
use super::access::Role::{self, Caller, Operator};
use super::grpc_timeout::{self, within};
use bulkhead_api::backend::{Backend, Target};
use bulkhead_api::{Answer, ErrorKind, Result, Stream};
use bulkhead_protocol::v1::supervisor_server::Supervisor;
use bulkhead_protocol::{convert_all, status, v1};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Status};

type Reply<T> = Result<Response<T>, Status>;
type ReplyStream<T> = BoxStream<'static, Result<T, Status>>;

impl Peer {
    /// Runs one operation if the peer has the role, and turns its error into a status.
    async fn unary<'a, I, O, F>(
        &'a self,
        role: Role,
        request: Request<I>,
        work: impl FnOnce(&'a dyn Backend, I) -> F,
    ) -> Reply<O>
    where
        F: Future<Output = Result<O>>,
    {
        let wants_full = status::wants_full(&request);
        let outcome = match self.acting_as(role) {
            Ok(operations) => work(operations.backend(), request.into_inner()).await,
            Err(refusal) => Err(refusal),
        };
        outcome.map(Response::new).map_err(|error| status::from_error(error, wants_full))
    }

    /// The same for an operation that answers with a stream.
    async fn streaming<'a, I, T: 'static, O: From<T> + 'static, F>(
        &'a self,
        role: Role,
        request: Request<I>,
        work: impl FnOnce(&'a dyn Backend, I) -> F,
    ) -> Reply<ReplyStream<O>>
    where
        F: Future<Output = Result<Stream<T>>>,
    {
        let wants_full = status::wants_full(&request);
        let items = self.unary(role, request, work).await?;
        Ok(items.map(|items| items.map_ok(O::from).map_err(move |error| status::from_error(error, wants_full)).boxed()))
    }
}

fn target(target: Option<v1::Target>) -> Result<Target> {
    target.map(Into::into).ok_or_else(|| ErrorKind::Invalid.error("the request names no container; set its `target`"))
}

#[tonic::async_trait]
impl Supervisor for Peer {
    async fn hello(&self, request: Request<v1::HelloRequest>) -> Reply<v1::HelloResponse> {
        let version = env!("CARGO_PKG_VERSION").to_owned();
        self.unary(Caller, request, |_, _| async { Ok(v1::HelloResponse { features: Vec::new(), version }) }).await
    }

    async fn create(&self, request: Request<v1::CreateRequest>) -> Reply<v1::ContainerStatus> {
        self.unary(Operator, request, |engine, spec| async { Ok(engine.create(spec.into()).await?.into()) }).await
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Reply<v1::ListResponse> {
        self.unary(Caller, request, |engine, _| async {
            Ok(v1::ListResponse { containers: convert_all(engine.list().await?) })
        })
        .await
    }

    async fn inspect(&self, request: Request<v1::InspectRequest>) -> Reply<v1::ContainerStatus> {
        self.unary(Caller, request, |engine, request| async {
            Ok(engine.inspect(&target(request.target)?).await?.into())
        })
        .await
    }

    async fn history(&self, request: Request<v1::HistoryRequest>) -> Reply<v1::HistoryResponse> {
        self.unary(Operator, request, |engine, request| async {
            Ok(engine.history(&target(request.target)?).await?.into())
        })
        .await
    }

    async fn change(&self, request: Request<v1::ChangeRequest>) -> Reply<v1::ContainerStatus> {
        self.unary(Operator, request, |engine, request| async {
            let unknown =
                || ErrorKind::Invalid.error("the request has no change that this daemon knows; upgrade the daemon");
            let target = target(request.target)?;
            let change = request.change.ok_or_else(unknown)?;
            Ok(engine.change(&target, change.into()).await?.into())
        })
        .await
    }

    async fn close(&self, request: Request<v1::CloseRequest>) -> Reply<v1::CloseResponse> {
        self.unary(Operator, request, |engine, request| async {
            engine.close(&target(request.target)?).await.map(|()| v1::CloseResponse {})
        })
        .await
    }

    async fn call(&self, request: Request<v1::Call>) -> Reply<v1::Output> {
        let deadline = grpc_timeout::of(&request);
        self.unary(Caller, request, |engine, call| async move { Ok(engine.call(within(deadline, call)).await?.into()) })
            .await
    }

    type StreamStream = ReplyStream<v1::Output>;

    async fn stream(&self, request: Request<v1::Call>) -> Reply<Self::StreamStream> {
        let deadline = grpc_timeout::of(&request);
        self.streaming(Caller, request, |engine, call| async move {
            engine.open(within(deadline, call)).await.map(Answer::into_stream)
        })
        .await
    }

    async fn services(&self, request: Request<v1::ServicesRequest>) -> Reply<v1::ServicesResponse> {
        self.unary(Caller, request, |engine, request| async move {
            Ok(v1::ServicesResponse { providers: engine.services(&target(request.target)?, &request.interface).await? })
        })
        .await
    }

    async fn resources(&self, request: Request<v1::ResourcesRequest>) -> Reply<v1::ResourcesResponse> {
        self.unary(Operator, request, |engine, request| async move {
            let resources = engine.resources(&target(request.target)?, &request.name, request.all).await?;
            Ok(v1::ResourcesResponse { resources: convert_all(resources) })
        })
        .await
    }

    async fn downloads(&self, request: Request<v1::DownloadsRequest>) -> Reply<v1::DownloadsResponse> {
        self.unary(Operator, request, |engine, _| async {
            Ok(v1::DownloadsResponse { downloads: convert_all(engine.downloads().await?) })
        })
        .await
    }

    async fn apply(&self, request: Request<v1::ApplyRequest>) -> Reply<v1::ApplyResponse> {
        self.unary(Operator, request, |engine, request| async {
            Ok(v1::ApplyResponse { containers: convert_all(engine.apply(request.into()).await?) })
        })
        .await
    }

    async fn stats(&self, request: Request<v1::StatsRequest>) -> Reply<v1::StatsResponse> {
        self.unary(Operator, request, |engine, _| async {
            Ok(v1::StatsResponse { containers: convert_all(engine.stats().await?) })
        })
        .await
    }

    async fn inject(&self, request: Request<v1::InjectRequest>) -> Reply<v1::InjectResponse> {
        self.unary(Operator, request, |engine, request| async move {
            let injection = request.injection()?;
            engine.inject(&target(request.target)?, injection).await.map(|()| v1::InjectResponse {})
        })
        .await
    }

    type StartOffshootStream = ReplyStream<v1::Target>;

    async fn start_offshoot(&self, request: Request<v1::StartOffshootRequest>) -> Reply<Self::StartOffshootStream> {
        self.streaming(Caller, request, |engine, request| async move {
            let target = target(request.target.clone())?;
            let instances = engine.offshoot(&target, request.into()).await?;
            Ok(Stream::new(instances.map_ok(move |instance| v1::Target { id: target.id.clone(), instance })))
        })
        .await
    }

    type EventsStream = ReplyStream<v1::Event>;

    async fn events(&self, request: Request<v1::EventsRequest>) -> Reply<Self::EventsStream> {
        self.streaming(Operator, request, |engine, request| engine.events(request.follow)).await
    }

    type LogsStream = ReplyStream<v1::LogLine>;

    async fn logs(&self, request: Request<v1::LogsRequest>) -> Reply<Self::LogsStream> {
        self.streaming(Operator, request, |engine, request| async move {
            let query = (&request).into();
            engine.logs(&target(request.target)?, query).await
        })
        .await
    }
}
