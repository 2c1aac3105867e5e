//! Opens a connection from a URL.
//!
//! The `postgres` crate parses the URL but leaves TLS to its caller. This module uses rustls with the
//! system's certificates, so the driver needs no TLS library in its container.

use bulkhead_sdk::{Error, Result};
use postgres::config::SslMode;
use postgres::{Client, Config, NoTls};
use std::time::Duration;
use tokio_postgres_rustls::MakeRustlsConnect;

const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Fixes the text form of values, which would otherwise depend on the server's defaults.
const SESSION_SETTINGS: &str = "set time zone 'UTC'; set datestyle = 'ISO'; set extra_float_digits = 3; \
    set intervalstyle = 'postgres'; set bytea_output = 'hex'; set standard_conforming_strings = on";

pub fn connect(url: &str) -> Result<Client> {
    let config = parse_url(url)?;
    let needs_tls = config.get_ssl_mode() == SslMode::Require;
    let mut client = if needs_tls { config.connect(tls_connector()?)? } else { config.connect(NoTls)? };
    client.batch_execute(SESSION_SETTINGS)?;
    Ok(client)
}

fn parse_url(url: &str) -> Result<Config> {
    // The `postgres` crate does not know these two modes. With rustls, `require` verifies the server anyway.
    let url = url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
    let Ok(mut config) = url.parse::<Config>() else {
        return Err(Error::invalid(
            "the `url` is not of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE, or has an unknown \
             parameter; in place of `sslrootcert`, set SSL_CERT_FILE",
        ));
    };
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(DEFAULT_CONNECT_TIMEOUT);
    }
    Ok(config)
}

fn tls_connector() -> Result<MakeRustlsConnect> {
    // This fails only if a provider is already installed, as it is after the first connection.
    #[allow(deprecated, reason = "ring builds in seconds, and needs only a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let (connector, _certificate_errors) =
        MakeRustlsConnect::with_native_certs().map_err(|_| "the system has no certificates; set SSL_CERT_FILE")?;
    Ok(connector)
}
