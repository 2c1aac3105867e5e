//! The certificate authority of one proxy, which lets the proxy read HTTPS requests.
//!
//! Each proxy has a new authority whose key stays in memory, so trusting it puts nothing else at risk. One server
//! certificate names every host that has been requested, because a client that connects to an IP address sends no
//! name in its TLS handshake.

use hudsucker::certificate_authority::CertificateAuthority;
use parking_lot::Mutex;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose,
};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::PrivatePkcs8KeyDer;
use std::collections::BTreeSet;
use std::sync::Arc;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Issuer = CertifiedIssuer<'static, KeyPair>;

/// The cryptography for both of the proxy's sides.
pub fn crypto_provider() -> CryptoProvider {
    rustls::crypto::aws_lc_rs::default_provider()
}

#[derive(Clone)]
pub struct Authority(Arc<Inner>);

struct Inner {
    issuer: Issuer,
    server: Mutex<ServerCertificate>,
}

impl Authority {
    pub fn new() -> Result<Self, BoxError> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "Bulkhead test authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate()?)?;
        let server = ServerCertificate::issue(&issuer, BTreeSet::from(["localhost".to_owned()]))?;
        Ok(Self(Arc::new(Inner { issuer, server: Mutex::new(server) })))
    }

    /// The authority's own certificate, for clients to trust.
    pub fn pem(&self) -> String {
        self.0.issuer.pem()
    }

    /// Issues a new server certificate that also names `host`, unless the current one does.
    pub fn add_host(&self, host: &str) -> Result<(), BoxError> {
        // A URL has an IPv6 address in brackets, and a certificate does not.
        let host = host.trim_matches(['[', ']']);
        let mut server = self.0.server.lock();
        if !server.hosts.contains(host) {
            let mut hosts = server.hosts.clone();
            hosts.insert(host.to_owned());
            *server = ServerCertificate::issue(&self.0.issuer, hosts)?;
        }
        Ok(())
    }
}

impl CertificateAuthority for Authority {
    async fn gen_server_config(&self, _: &hudsucker::hyper::http::uri::Authority) -> Arc<ServerConfig> {
        self.0.server.lock().config.clone()
    }
}

/// The certificate that the proxy presents, as a TLS configuration, and the hosts that it names.
struct ServerCertificate {
    hosts: BTreeSet<String>,
    config: Arc<ServerConfig>,
}

impl ServerCertificate {
    fn issue(issuer: &Issuer, hosts: BTreeSet<String>) -> Result<Self, BoxError> {
        let names: Vec<_> = hosts.iter().cloned().collect();
        let mut params = CertificateParams::new(names)?;
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        // Python's strict certificate checks require this extension.
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let certificate = params.signed_by(&key, issuer)?;
        let private_key = PrivatePkcs8KeyDer::from(key.serialize_der());
        let config = ServerConfig::builder_with_provider(Arc::new(crypto_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], private_key.into())?;
        Ok(Self { hosts, config: Arc::new(config) })
    }
}
