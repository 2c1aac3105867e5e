//! Conversions for deployments and the outcome of applying them.

use super::convert_all;
use crate::v1;
use bulkhead_api::{Applied, Deployment, Outcome};

impl From<Deployment> for v1::ApplyRequest {
    fn from(deployment: Deployment) -> Self {
        let Deployment { name, containers, dry_run, prune, keep_going, .. } = deployment;
        Self { name, containers: convert_all(containers), dry_run, prune, keep_going }
    }
}

impl From<v1::ApplyRequest> for Deployment {
    fn from(wire: v1::ApplyRequest) -> Self {
        let mut deployment = Self::new(wire.name, convert_all(wire.containers));
        deployment.dry_run = wire.dry_run;
        deployment.prune = wire.prune;
        deployment.keep_going = wire.keep_going;
        deployment
    }
}

impl From<Applied> for v1::Applied {
    fn from(applied: Applied) -> Self {
        Self { id: applied.id, outcome: applied.outcome.to_string(), error: applied.error.map(Into::into) }
    }
}

impl From<v1::Applied> for Applied {
    fn from(wire: v1::Applied) -> Self {
        Self::new(wire.id, Outcome::from_name(&wire.outcome).unwrap_or(Outcome::Other), wire.error.map(Into::into))
    }
}
