//! Sends requests to one component in one container.
//!
//! A component is a streaming action, and each request is one call of it. The messages are those of
//! [`bulkhead_records::wire`].

use crate::errors::{bad_records, unexpected_reply};
use crate::node::Node;
use bulkhead_api::{Container, Result, Stream};
use bulkhead_records::wire::{self, Branches, Checked, Reply, Request};
use futures_util::StreamExt;
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone)]
pub struct ComponentClient {
    pub container: Container,
    action: String,
}

impl ComponentClient {
    pub fn new(container: Container, node: &Node) -> Self {
        Self { container, action: wire::action(&node.family, &node.component) }
    }

    /// Sends a request and returns its replies. `timeout` bounds the wait for each reply, and defaults
    /// to the container's `call_timeout`.
    pub async fn send(
        &self,
        request: &Request,
        batches: &Branches,
        timeout: Option<Duration>,
    ) -> Result<Stream<(Reply, Branches)>> {
        let payload = wire::encode(request, batches).map_err(bad_records)?;
        let mut call = self.container.call_raw(&self.action, payload);
        if let Some(timeout) = timeout {
            call = call.timeout(timeout);
        }
        let items = call.stream().await?;
        Ok(Stream::new(items.map(|item| wire::decode(item?).map_err(bad_records))))
    }

    /// Sends a request that carries no records and has one reply.
    pub async fn request(&self, request: &Request) -> Result<Reply> {
        let replies = self.send(request, &Vec::new(), None).await?.into_vec().await?;
        let (reply, _batches) = replies.into_iter().next().ok_or_else(unexpected_reply)?;
        Ok(reply)
    }

    /// Has the plugin bring a configuration up to its current version, as flat keys.
    pub async fn migrate(&self, configuration: &Map<String, Value>) -> Result<BTreeMap<String, String>> {
        match self.request(&Request::Migrate { configuration: configuration.clone().into() }).await? {
            Reply::Migrated { configuration } => Ok(configuration),
            _ => Err(unexpected_reply()),
        }
    }

    /// Has the plugin migrate and validate a configuration.
    pub async fn check(&self, configuration: &Map<String, Value>) -> Result<Checked> {
        match self.request(&Request::Check { configuration: configuration.clone().into() }).await? {
            Reply::Checked(checked) => Ok(checked),
            _ => Err(unexpected_reply()),
        }
    }
}
