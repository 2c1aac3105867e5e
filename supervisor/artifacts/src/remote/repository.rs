//! Finds a coordinate in one remote repository: in the cache if possible, and otherwise by downloading it.
//!
//! Each repository has a folder of Maven's layout in the cache. A coordinate with no type has several possible file
//! names, and the first that the server has must win. So an empty `NAME.absent` file records that the server did not
//! have a name, and a cached file is used only if every earlier name is marked like that.

use super::access::Access;
use super::downloader::Downloader;
use super::http::{Fetched, HttpClient};
use super::maven_settings::MavenSettings;
use super::snapshot::timestamped_name;
use crate::coordinate::Coordinate;
use crate::original::{Origin, Original};
use bulkhead_api::{Download, Error, ErrorKind, Result};
use reqwest::Url;
use sha2::{Digest, Sha256};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A repository's folder in the cache is named by this many hexadecimal digits of the SHA-256 of its URL.
const CACHE_KEY_LENGTH: usize = 16;

const CENTRAL_URL: &str = "https://repo.maven.apache.org/maven2";

/// What the remote repositories of one supervisor share.
pub struct Network {
    http: HttpClient,
    /// The folder in which downloads are kept.
    cache: PathBuf,
    offline: bool,
    /// Maven's `settings.xml`, if it is not the default one.
    maven_settings: Option<PathBuf>,
}

impl Network {
    /// `timeout` is how long a server may send nothing.
    pub fn new(cache: PathBuf, offline: bool, timeout: Duration, maven_settings: Option<PathBuf>) -> Self {
        Self { http: HttpClient::new(timeout), cache, offline, maven_settings }
    }

    /// The file is read for each search, so that a new password needs no restart.
    fn read_settings(&self) -> Result<Option<MavenSettings>> {
        MavenSettings::read(self.maven_settings.as_deref())
    }

    /// The downloads that are in progress.
    pub fn downloads(&self) -> Vec<Download> {
        self.http.downloads()
    }
}

pub struct RemoteRepository {
    /// The id of the server in `settings.xml` that has its credentials, if one was given.
    server_id: Option<String>,
    url: Url,
}

/// What a repository did not have.
#[derive(Default)]
pub struct Misses {
    /// The locations, as an error message lists them.
    pub tried: Vec<String>,
    /// Set if the server answered 403 for any of them, which may or may not mean that there is no such file.
    pub denial: Option<Error>,
}

impl RemoteRepository {
    /// The id of Maven Central, and its name as a location.
    pub const CENTRAL: &str = "central";

    /// Maven Central, or what `settings.xml` puts in its place.
    ///
    /// Its credentials go by its URL. A server with the id `central` is often a company's own repository.
    pub fn central(network: &Network) -> Result<Self> {
        let replacement =
            network.read_settings()?.map(|settings| settings.url_of(Self::CENTRAL)).transpose()?.flatten();
        let url = parse_url(replacement.as_deref().unwrap_or(CENTRAL_URL));
        Ok(Self { server_id: None, url: url.map_err(|error| error.context("`central` in settings.xml"))? })
    }

    /// Parses `URL` or `ID::URL`. Returns `None` if the text has neither form, and so may be a path.
    pub fn parse(text: &str) -> Option<Result<Self>> {
        let (id_and_scheme, _) = text.split_once("://")?;
        if id_and_scheme.contains('/') {
            return None;
        }
        let (server_id, url) = match id_and_scheme.rfind("::") {
            Some(separator) => (Some(text[..separator].to_owned()), &text[separator + "::".len()..]),
            None => (None, text),
        };
        Some(parse_url(url).map(|url| Self { server_id, url }))
    }

    /// Returns the cache's copy of an artifact, or `None` after adding the locations that lack it to `misses`.
    ///
    /// A release is downloaded once. A snapshot is downloaded each time, unless the supervisor is offline.
    pub fn find(
        &self,
        network: &Network,
        coordinate: &Coordinate,
        scratch: &Path,
        misses: &mut Misses,
    ) -> Result<Option<Original>> {
        let folder = self.cache_folder(network).join(coordinate.folder());
        let original_named = |name: &str| Original {
            coordinate: Some(coordinate.clone()),
            path: folder.join(name),
            origin: Origin::Download(self.url_of(coordinate, name).to_string()),
        };

        let may_use_cache = network.offline || !coordinate.is_snapshot();
        if may_use_cache && let Some(name) = find_cached(&folder, coordinate, network.offline) {
            return Ok(Some(original_named(&name)));
        }
        if network.offline {
            misses.tried.push(format!("{} (offline, and not downloaded before)", self.url));
            return Ok(None);
        }

        let downloader = Downloader { http: &network.http, access: self.access(network)?, scratch };
        let name = self.download(&downloader, coordinate, &folder, misses)?;
        // If credentials were refused, a later repository must not stand in for this one.
        if name.is_none()
            && downloader.access.has_secrets()
            && let Some(denial) = misses.denial.take()
        {
            return Err(denial);
        }
        Ok(name.map(|name| original_named(&name)))
    }

    /// Downloads into `folder` the first of the coordinate's files that the server has, and returns its name there.
    fn download(
        &self,
        downloader: &Downloader<'_>,
        coordinate: &Coordinate,
        folder: &Path,
        misses: &mut Misses,
    ) -> Result<Option<String>> {
        let snapshot_metadata = if coordinate.is_snapshot() {
            downloader.fetch_text(&self.url_of(coordinate, "maven-metadata.xml"))?
        } else {
            None
        };

        let names = coordinate.file_names();
        for (index, name) in names.iter().enumerate() {
            let timestamped = snapshot_metadata.as_ref().and_then(|xml| timestamped_name(xml, coordinate, name));
            let url = self.url_of(coordinate, timestamped.as_ref().unwrap_or(name));
            match downloader.download(&url, &folder.join(name))? {
                Fetched::Found(_) => {
                    // A refusal of credentials may pass, and must not decide the type for good.
                    let is_certain = misses.denial.is_none() || !downloader.access.has_secrets();
                    if is_certain {
                        for earlier in &names[..index] {
                            // A marker that cannot be written only means that the server is asked again.
                            let _ = File::create(absent_marker(folder, earlier));
                        }
                    }
                    return Ok(Some(name.clone()));
                }
                Fetched::Absent => {}
                Fetched::Forbidden(denial) => _ = misses.denial.get_or_insert(denial),
            }
            misses.tried.push(url.to_string());
        }
        Ok(None)
    }

    fn cache_folder(&self, network: &Network) -> PathBuf {
        let url_digest = hex::encode(Sha256::digest(self.url.as_str()));
        network.cache.join(&url_digest[..CACHE_KEY_LENGTH])
    }

    /// The URL of a file in a coordinate's folder.
    fn url_of(&self, coordinate: &Coordinate, file: &str) -> Url {
        let mut url = self.url.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty();
            path.extend(coordinate.group().split('.'));
            path.extend([coordinate.artifact(), &coordinate.base_version(), file]);
        }
        url
    }

    fn access(&self, network: &Network) -> Result<Access> {
        let mut access = Access::default();
        if let Some(settings) = network.read_settings()? {
            access.proxies = settings.proxies()?;
            for id in self.server_ids(&settings)? {
                access.credentials = settings.server(&id)?;
                match settings.headers(&id) {
                    Ok(headers) => access.headers = headers,
                    Err(error) if access.credentials.is_some() => tracing::warn!("no `httpHeaders` are sent: {error}"),
                    Err(error) => return Err(error),
                }
                if access.has_secrets() {
                    break;
                }
            }
        }

        if let Some(id) = &self.server_id
            && !access.has_secrets()
        {
            let url = &self.url;
            let message =
                format!("settings.xml has no server `{id}` with a user name or headers, for the repository {url}");
            return Err(ErrorKind::Invalid.error(message));
        }
        Ok(access)
    }

    /// With no id, that of each repository and mirror with this URL is tried, then `HOST:PORT`, then `HOST`.
    fn server_ids(&self, settings: &MavenSettings) -> Result<Vec<String>> {
        if let Some(id) = &self.server_id {
            return Ok(vec![id.clone()]);
        }
        let mut ids = settings.ids_for_url(self.url.as_str())?;
        ids.push(self.url.authority().to_owned());
        ids.extend(self.url.host_str().map(str::to_owned));
        Ok(ids)
    }
}

/// Checks a repository's URL. No error shows the URL, which may hold a password.
fn parse_url(text: &str) -> Result<Url> {
    let invalid = |problem: &str| ErrorKind::Invalid.error(format!("a repository's URL {problem}"));
    let url = Url::parse(text).map_err(|error| invalid(&format!("is not valid: {error}")))?;
    if !["http", "https"].contains(&url.scheme()) {
        return Err(invalid("must begin with http:// or https://; give a folder as its path"));
    }
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        return Err(invalid(
            "must hold neither credentials nor a query; put credentials in settings.xml, and give the repository as \
             ID::URL",
        ));
    }
    Ok(url)
}

/// The name of the cached file for a coordinate, if the server need not be asked.
fn find_cached(folder: &Path, coordinate: &Coordinate, offline: bool) -> Option<String> {
    for name in coordinate.file_names() {
        if folder.join(&name).is_file() {
            return Some(name);
        }
        // A later name may be cached only because its type was asked for, while the server has this one too.
        if !offline && !absent_marker(folder, &name).exists() {
            return None;
        }
    }
    None
}

fn absent_marker(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.absent"))
}
