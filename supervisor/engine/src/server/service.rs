//! The `Supervisor` service: each method is one operation of the engine.

use super::Peer;
use super::Role::{self, Caller, Operator};
use bulkhead_api::backend::{Backend, Target};
use bulkhead_api::{Answer, ErrorKind, Result, Stream};
use bulkhead_protocol::v1::supervisor_server::Supervisor;
use bulkhead_protocol::{convert_all, status, v1};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Status};

type Answered<T> = Result<Response<T>, Status>;
type Streamed<T> = BoxStream<'static, Result<T, Status>>;

impl Peer {
    async fn unary<'a, I, O, F>(
        &'a self,
        role: Role,
        request: Request<I>,
        work: impl FnOnce(&'a dyn Backend, I) -> F,
    ) -> Answered<O>
    where
        F: Future<Output = Result<O>>,
    {
        let full = status::wants_full(&request);
        let outcome = match self.acting_as(role) {
            Ok(operations) => work(operations.backend(), request.into_inner()).await,
            Err(refusal) => Err(refusal),
        };
        outcome.map(Response::new).map_err(|error| status::from_error(error, full))
    }

    async fn streaming<'a, I, T: 'static, O: From<T> + 'static, F>(
        &'a self,
        role: Role,
        request: Request<I>,
        work: impl FnOnce(&'a dyn Backend, I) -> F,
    ) -> Answered<Streamed<O>>
    where
        F: Future<Output = Result<Stream<T>>>,
    {
        let full = status::wants_full(&request);
        let items = self.unary(role, request, work).await?;
        Ok(items.map(|items| items.map_ok(O::from).map_err(move |error| status::from_error(error, full)).boxed()))
    }
}

fn target(target: Option<v1::Target>) -> Result<Target> {
    target.map(Into::into).ok_or_else(|| ErrorKind::Invalid.error("the request names no container; set its `target`"))
}

#[tonic::async_trait]
impl Supervisor for Peer {
    async fn hello(&self, request: Request<v1::HelloRequest>) -> Answered<v1::HelloResponse> {
        let version = env!("CARGO_PKG_VERSION").to_owned();
        self.unary(Caller, request, |_, _| async { Ok(v1::HelloResponse { features: Vec::new(), version }) }).await
    }

    async fn create(&self, request: Request<v1::CreateRequest>) -> Answered<v1::ContainerStatus> {
        self.unary(Operator, request, |engine, spec| async { Ok(engine.create(spec.into()).await?.into()) }).await
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Answered<v1::ListResponse> {
        self.unary(Caller, request, |engine, _| async {
            Ok(v1::ListResponse { containers: convert_all(engine.list().await?) })
        })
        .await
    }

    async fn inspect(&self, request: Request<v1::InspectRequest>) -> Answered<v1::ContainerStatus> {
        self.unary(Caller, request, |engine, request| async {
            Ok(engine.inspect(&target(request.target)?).await?.into())
        })
        .await
    }

    async fn history(&self, request: Request<v1::HistoryRequest>) -> Answered<v1::HistoryResponse> {
        self.unary(Operator, request, |engine, request| async {
            Ok(engine.history(&target(request.target)?).await?.into())
        })
        .await
    }

    async fn change(&self, request: Request<v1::ChangeRequest>) -> Answered<v1::ContainerStatus> {
        self.unary(Operator, request, |engine, request| async {
            let unknown =
                || ErrorKind::Invalid.error("the request has no change that this daemon knows; upgrade the daemon");
            Ok(engine.change(&target(request.target)?, request.change.ok_or_else(unknown)?.into()).await?.into())
        })
        .await
    }

    async fn close(&self, request: Request<v1::CloseRequest>) -> Answered<v1::CloseResponse> {
        self.unary(Operator, request, |engine, request| async {
            engine.close(&target(request.target)?).await.map(|()| v1::CloseResponse {})
        })
        .await
    }

    async fn call(&self, request: Request<v1::Call>) -> Answered<v1::Output> {
        self.unary(Caller, request, |engine, call| async { Ok(engine.call(call.into()).await?.into()) }).await
    }

    type StreamStream = Streamed<v1::Output>;

    async fn stream(&self, request: Request<v1::Call>) -> Answered<Self::StreamStream> {
        self.streaming(Caller, request, |engine, call| async {
            engine.open(call.into()).await.map(Answer::into_stream)
        })
        .await
    }

    async fn services(&self, request: Request<v1::ServicesRequest>) -> Answered<v1::ServicesResponse> {
        self.unary(Caller, request, |engine, request| async move {
            Ok(v1::ServicesResponse { providers: engine.services(&target(request.target)?, &request.interface).await? })
        })
        .await
    }

    async fn resources(&self, request: Request<v1::ResourcesRequest>) -> Answered<v1::ResourcesResponse> {
        self.unary(Operator, request, |engine, request| async move {
            let resources = engine.resources(&target(request.target)?, &request.name, request.all).await?;
            Ok(v1::ResourcesResponse { resources: convert_all(resources) })
        })
        .await
    }

    async fn downloads(&self, request: Request<v1::DownloadsRequest>) -> Answered<v1::DownloadsResponse> {
        self.unary(Operator, request, |engine, _| async {
            Ok(v1::DownloadsResponse { downloads: convert_all(engine.downloads().await?) })
        })
        .await
    }

    async fn apply(&self, request: Request<v1::ApplyRequest>) -> Answered<v1::ApplyResponse> {
        self.unary(Operator, request, |engine, request| async {
            Ok(v1::ApplyResponse { containers: convert_all(engine.apply(request.into()).await?) })
        })
        .await
    }

    async fn stats(&self, request: Request<v1::StatsRequest>) -> Answered<v1::StatsResponse> {
        self.unary(Operator, request, |engine, _| async {
            Ok(v1::StatsResponse { containers: convert_all(engine.stats().await?) })
        })
        .await
    }

    async fn inject(&self, request: Request<v1::InjectRequest>) -> Answered<v1::InjectResponse> {
        self.unary(Operator, request, |engine, request| async move {
            let injection = request.injection()?;
            engine.inject(&target(request.target)?, injection).await.map(|()| v1::InjectResponse {})
        })
        .await
    }

    type StartOffshootStream = Streamed<v1::Target>;

    async fn start_offshoot(&self, request: Request<v1::StartOffshootRequest>) -> Answered<Self::StartOffshootStream> {
        self.streaming(Caller, request, |engine, request| async move {
            let target = target(request.target.clone())?;
            let lease = engine.offshoot(&target, request.into()).await?;
            Ok(Stream::new(lease.map_ok(move |instance| v1::Target { id: target.id.clone(), instance })))
        })
        .await
    }

    type EventsStream = Streamed<v1::Event>;

    async fn events(&self, request: Request<v1::EventsRequest>) -> Answered<Self::EventsStream> {
        self.streaming(Operator, request, |engine, request| engine.events(request.follow)).await
    }

    type LogsStream = Streamed<v1::LogLine>;

    async fn logs(&self, request: Request<v1::LogsRequest>) -> Answered<Self::LogsStream> {
        self.streaming(Operator, request, |engine, request| async move {
            let query = (&request).into();
            engine.logs(&target(request.target)?, query).await
        })
        .await
    }
}
