//! Builds the OpenAPI document. Each route describes itself, and this module adds what they all share, the
//! security scheme and the error responses, so that no route has to repeat those.

use crate::failure::{Failure, status_of};
use bulkhead_api::{ErrorKind, Event, LogLine};
use std::collections::BTreeMap;
use utoipa::OpenApi as _;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};

const SECURITY_SCHEME: &str = "token";

/// The error statuses of routes that need no token: a refused host name, and a gateway that is shutting down.
const PUBLIC_ERROR_STATUSES: [u16; 2] = [403, 503];

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Bulkhead",
        description = "The token is the file `http-token` in the daemon's home. That in `http-read-token` allows only GET."
    ),
    tags((name = "Containers"), (name = "Calls"), (name = "Components"), (name = "Monitoring")),
    components(schemas(Failure, Event, LogLine))
)]
struct BaseDocument;

/// Merges the descriptions of the routes that need a token and of those that do not.
pub fn document(mut protected: OpenApi, public: OpenApi) -> OpenApi {
    let no_scopes: [&str; 0] = [];
    for operation in operations(&mut protected) {
        operation.security = Some(vec![SecurityRequirement::new(SECURITY_SCHEME, no_scopes)]);
    }

    let mut document = BaseDocument::openapi().merge_from(protected).merge_from(public);
    document.info.license = None;
    let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme(SECURITY_SCHEME, scheme);
    add_error_responses(&mut document);
    document
}

fn add_error_responses(document: &mut OpenApi) {
    let kinds_by_status = error_kinds_by_status();
    for operation in operations(document) {
        let is_protected = operation.security.is_some();
        for (status, kinds) in &kinds_by_status {
            if is_protected || PUBLIC_ERROR_STATUSES.contains(status) {
                let response = ResponseBuilder::new()
                    .description(format!("`{}`", kinds.join("` or `")))
                    .content("application/json", Content::new(Some(Ref::from_schema_name("Failure"))));
                operation.responses.responses.insert(status.to_string(), response.build().into());
            }
        }
    }
}

fn error_kinds_by_status() -> BTreeMap<u16, Vec<&'static str>> {
    // The gateway gives these two statuses itself, for a bad token and for a slow body.
    let mut kinds_by_status = BTreeMap::from([(401, vec!["denied"]), (408, vec!["timeout"])]);
    for kind in ErrorKind::ALL {
        kinds_by_status.entry(status_of(*kind).as_u16()).or_default().push(kind.as_str());
    }
    kinds_by_status
}

fn operations(document: &mut OpenApi) -> impl Iterator<Item = &mut Operation> {
    document.paths.paths.values_mut().flat_map(|path| [&mut path.get, &mut path.post, &mut path.delete]).flatten()
}
