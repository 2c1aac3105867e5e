//! Extractors for the parts of a request. They stand in for axum's, whose rejections are plain text, so
//! that a malformed request gets the same JSON error as any other failure.

use crate::body_reader::BodyReader;
use crate::failure::{Failure, HttpResult};
use axum::extract::{self, FromRef, FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use bulkhead_api::backend::Target;
use bulkhead_api::{Container, ErrorKind, Operations, Result, text};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use utoipa::IntoParams;

const MAX_JSON_BYTES: usize = 4 << 20;

/// A parser's message can quote the request, so it is truncated to this length.
const MAX_MESSAGE_LENGTH: usize = 1000;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

fn invalid(problem: impl std::fmt::Display) -> Failure {
    ErrorKind::Invalid.error(text::cut(&problem.to_string(), MAX_MESSAGE_LENGTH)).into()
}

/// The parameters in a request's path.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> HttpResult<Self> {
        extract::Path::from_request_parts(parts, state).await.map(|path| Self(path.0)).map_err(invalid)
    }
}

/// The parameters in a request's query string.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> HttpResult<Self> {
        extract::Query::try_from_uri(&parts.uri).map(|query| Self(query.0)).map_err(invalid)
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct ContainerPath {
    /// The container's id.
    id: String,
}

/// A handle to whichever container has the id in the path. Extracting it does not check that one exists.
pub struct TargetContainer(pub Container);

impl<S: Send + Sync> FromRequestParts<S> for TargetContainer
where
    Operations: FromRef<S>,
{
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> HttpResult<Self> {
        let Path(ContainerPath { id }) = Path::from_request_parts(parts, state).await?;
        Ok(Self(Container::new(Operations::from_ref(state), Target::any(&id))))
    }
}

/// A body that is a JSON object. `Content-Type` is ignored, because curl sends another by default. With
/// `OPTIONAL`, an empty body counts as an empty object.
pub struct JsonObject<T, const OPTIONAL: bool = false>(pub T);

impl<T: DeserializeOwned, S: Send + Sync, const OPTIONAL: bool> FromRequest<S> for JsonObject<T, OPTIONAL> {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &S) -> HttpResult<Self> {
        let reader = request.extensions().get::<BodyReader>().cloned();
        let reader = reader.ok_or_else(|| ErrorKind::Internal.error("this route has no room for a body"))?;
        let body = reader.read(request.into_body(), check_json_size).await?;

        let json = body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&body);
        let object: Map<String, Value> = if OPTIONAL && json.is_empty() {
            Map::new()
        } else {
            serde_json::from_slice(json)
                .map_err(|error| invalid(format_args!("the body must be a JSON object, in UTF-8: {error}")))?
        };
        T::deserialize(Value::Object(object))
            .map(Self)
            .map_err(|error| invalid(format_args!("the body is not valid: {error}")))
    }
}

fn check_json_size(bytes: usize) -> Result<()> {
    if bytes > MAX_JSON_BYTES {
        let limit = text::size(MAX_JSON_BYTES as u64);
        return Err(ErrorKind::TooLarge.error(format!("the body is over the limit of {limit}")));
    }
    Ok(())
}
