//! The supervisor's connection to a plugin's process.
//!
//! The handshake and the request to stop always travel over gRPC. Calls and heartbeats are handed
//! out as a [`Transport`], so the supervisor does not know what carries them.

use crate::exchange::{Caller, CancelMode};
use crate::http2::{Channel, MAX_MESSAGE};
use crate::transport::Transport;
use crate::v1::plugin_client::PluginClient;
use crate::{convert_all, micros, status, v1};
use bulkhead_api::ActionInfo;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::UnixStream;

/// What serves the other end of the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Server {
    /// The worker of `bulkhead-host`.
    Worker,
    /// A plugin that is a program of its own, and may use any gRPC library.
    Executable,
}

/// What a plugin says about itself when it is ready.
pub struct Description {
    /// Its actions.
    pub actions: Vec<ActionInfo>,
    /// Its providers, in the order that it sees them.
    pub providers: Vec<Provider>,
    /// The paths of the libraries that it took from the system.
    pub system_libraries: Vec<String>,
}

/// A named implementation of an interface, which a module or one of its dependencies offers.
pub struct Provider {
    /// The interface that it implements.
    pub interface: String,
    /// Its own name.
    pub name: String,
}

/// Why a handshake did not succeed.
pub enum HandshakeError {
    /// The process answered that the plugin cannot run, for this reason.
    Refused(String),
    /// The process does not serve the handshake properly, in this way.
    Violation(String),
    /// The connection ended.
    Disconnected,
}

/// One connection to one process.
pub struct PluginConnection {
    /// Carries the calls.
    pub calls: Arc<dyn Transport>,
    /// Carries the heartbeats. It may be the same transport as `calls`.
    pub heartbeats: Arc<dyn Transport>,
    control: PluginClient<Channel>,
}

impl PluginConnection {
    /// Begins the protocol on a connected socket, without waiting for the other side.
    pub async fn open(socket: UnixStream, server: Server) -> Result<Self, HandshakeError> {
        let channel = Channel::new(socket, None).await.map_err(|_| HandshakeError::Disconnected)?;
        let control = PluginClient::with_origin(channel.clone(), Channel::origin());
        let control = control.max_decoding_message_size(MAX_MESSAGE);
        match server {
            Server::Worker => {
                let calls = Arc::new(Caller::new(channel, CancelMode::Reset));
                Ok(Self { heartbeats: calls.clone(), calls, control })
            }
            // A stock gRPC server reads an exchange in order, and perhaps slowly. A heartbeat must
            // not queue behind calls there, so heartbeats get an exchange of their own.
            Server::Executable => {
                let calls = Arc::new(Caller::new(channel.clone(), CancelMode::Frame));
                let heartbeats = Arc::new(Caller::new(channel, CancelMode::Frame));
                Ok(Self { calls, heartbeats, control })
            }
        }
    }

    /// Waits until the plugin has started. `max_payload` is the largest reply that it may send.
    pub async fn handshake(&self, max_payload: u64) -> Result<Description, HandshakeError> {
        let request = v1::HandshakeRequest { features: Vec::new(), max_payload };
        let response = match self.control.clone().handshake(request).await {
            Ok(response) => response.into_inner(),
            Err(status) => {
                return Err(status::violation(&status).map_or(HandshakeError::Disconnected, HandshakeError::Violation));
            }
        };
        if let Some(error) = response.error {
            return Err(HandshakeError::Refused(error.message));
        }
        Ok(Description {
            actions: convert_all(response.actions),
            providers: convert_all(response.providers),
            system_libraries: response.system_libraries,
        })
    }

    /// Asks the process to run its stop hooks and exit within `grace`.
    pub async fn stop(&self, grace: Duration) {
        // The process may exit before it answers, so a failure means nothing.
        let _ = self.control.clone().stop(v1::StopRequest { grace_micros: micros(grace) }).await;
    }
}

impl From<v1::Provider> for Provider {
    fn from(wire: v1::Provider) -> Self {
        Self { interface: wire.interface, name: wire.name }
    }
}
