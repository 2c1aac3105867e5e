//! The routes under `/api/v1`. Each is one operation of the supervisor.
//!
//! `/openapi.json` is generated from this code. A handler's name is its `operationId`, the name of a
//! `ToSchema` type is its schema's name, and their doc comments are the descriptions.

mod calls;
mod components;
mod containers;
mod monitoring;
mod streams;

use crate::state::Routes;

pub fn routes() -> Routes {
    containers::routes().merge(calls::routes()).merge(components::routes()).merge(monitoring::routes())
}
