//! Turns errors into HTTP responses. Every error has the same JSON body, and its kind decides the status.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bulkhead_api::{Error, ErrorKind};
use serde::Serialize;
use utoipa::ToSchema;

/// The result of a handler, an extractor or a middleware.
pub type HttpResult<T> = Result<T, Failure>;

/// The body of every error response.
#[derive(Serialize, ToSchema)]
pub struct Failure {
    #[serde(skip)]
    status: StatusCode,
    error: Error,
}

impl Failure {
    /// Use this where HTTP has a more exact status than [`status_of`] gives. Otherwise use `From`.
    pub fn new(status: StatusCode, error: Error) -> Self {
        Self { status, error }
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }
}

pub fn status_of(kind: ErrorKind) -> StatusCode {
    match kind {
        ErrorKind::Invalid => StatusCode::BAD_REQUEST,
        ErrorKind::Denied => StatusCode::FORBIDDEN,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::AlreadyExists => StatusCode::CONFLICT,
        ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::LoadFailed | ErrorKind::PluginError => StatusCode::UNPROCESSABLE_ENTITY,
        ErrorKind::Crashed => StatusCode::BAD_GATEWAY,
        ErrorKind::Cancelled | ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(status_of(error.kind()), error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let is_unauthorized = self.status == StatusCode::UNAUTHORIZED;
        let challenge = is_unauthorized.then_some([(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))]);
        (self.status, challenge, Json(self)).into_response()
    }
}
