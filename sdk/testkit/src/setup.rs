//! The builder that starts a plugin for a test.
//!
//! It only stores options until it is started, and it can be cloned. One set-up can therefore start a new plugin in
//! each environment.

use crate::plugin::{KeepAlive, TestPlugin};
use crate::report::WatchedContainer;
use crate::resolver::ProvidedFiles;
use crate::{Environment, block_on, cargo};
use bulkhead_api::{Callbacks, ContainerSpec, ErrorKind, Operations, Result};
use bulkhead_client::Client;
use bulkhead_supervisor::Supervisor;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// The time-outs that are lifted in the test's own process, because a debugger may pause it for any length of time.
const IN_PROCESS_TIMEOUTS: [&str; 4] = ["start_timeout", "call_timeout", "stuck_after", "drain_timeout"];

/// A change to the set-up that applies in one environment.
type Adjustment = Arc<dyn Fn(Setup) -> Setup + Send + Sync>;

/// What to start a [`TestPlugin`] with. [`plugin!`](crate::plugin!) returns the set-up for the crate under test.
///
/// An artifact is a path, a coordinate, or the result of [`built`](crate::built).
#[derive(Clone)]
#[must_use]
pub struct Setup {
    spec: ContainerSpec,
    /// Whether `spec.module` is the name of a package that has to be built first.
    module_is_package: bool,
    package_folder: PathBuf,
    other_modules: Vec<String>,
    repositories: Vec<PathBuf>,
    /// Coordinates with their files. They are parsed at the start, where an error can be returned.
    provided: Vec<(String, PathBuf)>,
    callbacks: Option<Callbacks>,
    daemon_home: Option<PathBuf>,
    environment: Option<Environment>,
    excluded: Vec<Environment>,
    adjustments: Vec<(Environment, Adjustment)>,
    pub(crate) keep_alive: KeepAlive,
}

impl Setup {
    /// For any module, such as a plugin that the application under test calls.
    pub fn new(module: impl Into<String>) -> Self {
        Self {
            spec: ContainerSpec::new(module).id("plugin").set("expose_providers", "true"),
            module_is_package: false,
            package_folder: cargo::current_package_folder(),
            other_modules: Vec::new(),
            repositories: Vec::new(),
            provided: Vec::new(),
            callbacks: None,
            daemon_home: None,
            environment: None,
            excluded: Vec::new(),
            adjustments: Vec::new(),
            keep_alive: KeepAlive::new(),
        }
    }

    #[doc(hidden)]
    pub fn of_package(name: &str, folder: &str) -> Self {
        Self { module_is_package: true, package_folder: folder.into(), ..Self::new(name) }.id(name)
    }

    /// Names its container. By default that is the package's name, or `plugin`.
    pub fn id(self, id: impl Into<String>) -> Self {
        Self { spec: self.spec.id(id), ..self }
    }

    /// Gives it a dependency.
    pub fn dependency(self, artifact: impl Into<String>) -> Self {
        Self { spec: self.spec.dependency(artifact), ..self }
    }

    /// Gives it an environment variable.
    pub fn env(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { spec: self.spec.env(name, value), ..self }
    }

    /// Sets a setting of its container.
    pub fn set(self, name: impl Into<String>, value: impl ToString) -> Self {
        Self { spec: self.spec.set(name, value), ..self }
    }

    /// Offers it these functions in every call.
    pub fn callbacks(self, callbacks: Callbacks) -> Self {
        Self { callbacks: Some(callbacks), ..self }
    }

    /// Starts another plugin in a container beside it, such as for a job.
    pub fn beside(mut self, module: impl Into<String>) -> Self {
        self.other_modules.push(module.into());
        self
    }

    /// Adds a folder or a URL to find coordinates in.
    pub fn repository(mut self, location: impl Into<PathBuf>) -> Self {
        self.repositories.push(location.into());
        self
    }

    /// Resolves a coordinate, such as one that the plugin asks for, to this file.
    pub fn provide(mut self, coordinate: impl Into<String>, file: impl Into<PathBuf>) -> Self {
        self.provided.push((coordinate.into(), file.into()));
        self
    }

    /// Makes [`Environment::Daemon`] use the daemon that runs in this home, with its own repositories,
    /// and not a private one. The container's id then gets a suffix.
    pub fn daemon(self, home: impl Into<PathBuf>) -> Self {
        Self { daemon_home: Some(home.into()), ..self }
    }

    /// Runs it in this environment alone. By default [`start`](Self::start) runs it in a container.
    pub fn environment(self, environment: Environment) -> Self {
        Self { environment: Some(environment), ..self }
    }

    /// Changes the set-up for one environment alone.
    pub fn on(mut self, environment: Environment, adjust: impl Fn(Self) -> Self + Send + Sync + 'static) -> Self {
        self.adjustments.push((environment, Arc::new(adjust)));
        self
    }

    /// Leaves an environment out.
    pub fn without(mut self, environment: Environment) -> Self {
        self.excluded.push(environment);
        self
    }

    /// Runs a test once in each environment, on a new plugin each time.
    ///
    /// # Panics
    ///
    /// If the plugin does not start.
    #[track_caller]
    pub fn each_environment(self, mut test: impl FnMut(&TestPlugin)) {
        for environment in self.environments().unwrap_or_else(|error| panic!("{error}")) {
            let plugin = self.clone().environment(environment).start();
            test(&plugin);
        }
    }

    /// Starts the plugin, and returns once it is ready.
    ///
    /// # Panics
    ///
    /// If it does not start.
    #[track_caller]
    pub fn start(self) -> TestPlugin {
        match self.try_start() {
            Ok(plugin) => plugin,
            Err(error) => panic!("the plugin did not start: {error}"),
        }
    }

    /// Like [`start`](Self::start), but returns the error, for a test that expects a failure.
    pub fn try_start(self) -> Result<TestPlugin> {
        let environment = self.environments()?[0];
        let mut setup = self.adjusted_for(environment);
        if setup.module_is_package {
            setup.spec.module = cargo::build(&setup.spec.module, &setup.package_folder)?;
        }
        if environment == Environment::InProcess {
            setup.prepare_in_process()?;
        }
        setup.launch(environment)
    }

    /// The environments to run in. The list is never empty: if the test allows none of those requested, it runs in
    /// the first that it does allow, so that it cannot pass without running.
    fn environments(&self) -> Result<Vec<Environment>> {
        let mut requested = Environment::requested()?;
        requested.retain(|environment| self.allows(*environment));
        if !requested.is_empty() {
            return Ok(requested);
        }
        match Environment::ALL.into_iter().find(|environment| self.allows(*environment)) {
            Some(fallback) => Ok(vec![fallback]),
            None => Err(ErrorKind::Invalid.error("the test has left out every environment")),
        }
    }

    fn allows(&self, environment: Environment) -> bool {
        match self.environment {
            Some(chosen) => chosen == environment,
            None => !self.excluded.contains(&environment),
        }
    }

    /// Applies the changes that were given to [`on`](Self::on) for this environment.
    fn adjusted_for(mut self, environment: Environment) -> Self {
        for (target, adjust) in std::mem::take(&mut self.adjustments) {
            if target == environment {
                self = adjust(self);
            }
        }
        self
    }

    fn prepare_in_process(&mut self) -> Result<()> {
        if let Some(name) = self.spec.env.keys().next() {
            return Err(ErrorKind::Invalid.error(format!(
                "in the test's own process a plugin has the test's variables, and cannot be given {name}; \
                 leave that out with `without(Environment::InProcess)`"
            )));
        }
        for name in IN_PROCESS_TIMEOUTS {
            self.spec.settings.entry(name.to_owned()).or_insert_with(|| "30days".to_owned());
        }
        Ok(())
    }

    fn launch(mut self, environment: Environment) -> Result<TestPlugin> {
        let mut id = self.spec.id.take().unwrap_or_default();
        let (supervisor, home) = match self.daemon_home.take() {
            Some(home) if environment == Environment::Daemon => {
                id += &unique_suffix();
                (None, home)
            }
            _ => {
                let supervisor = self.start_supervisor(environment, &id)?;
                let home = supervisor.home().to_owned();
                (Some(supervisor), home)
            }
        };
        let mut operations = connect(environment, supervisor.as_ref(), &home)?;
        if let Some(callbacks) = self.callbacks {
            operations = operations.with_callbacks(callbacks);
        }

        let mut specs = vec![self.spec.id(&id)];
        for (number, module) in (1..).zip(self.other_modules) {
            specs.push(ContainerSpec::new(module).id(format!("{id}.beside-{number}")));
        }

        // The plugin is made before its containers. If one fails to start, dropping the plugin closes the others.
        let mut plugin = TestPlugin {
            environment,
            operations,
            containers: Vec::new(),
            home,
            supervisor,
            _keep_alive: self.keep_alive,
        };
        for spec in specs {
            let watched = block_on(async {
                let container = plugin.operations.create(spec).await?;
                WatchedContainer::new(container).await
            })?;
            plugin.containers.push(watched);
        }
        Ok(plugin)
    }

    fn start_supervisor(&self, environment: Environment, container_id: &str) -> Result<Supervisor> {
        let host = cargo::host(&self.package_folder)?;
        let mut builder = Supervisor::builder().host(host).allow_faults(true);
        if environment == Environment::InProcess {
            builder = builder.in_process(container_id, bulkhead_host::in_process::run);
        }
        builder = builder.resolver(ProvidedFiles::parse(&self.provided)?);
        for location in &self.repositories {
            builder = builder.repository(location);
        }
        block_on(builder.start())
    }
}

/// A suffix that keeps a container's id apart from those of other tests on a shared daemon.
fn unique_suffix() -> String {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let number = NEXT.fetch_add(1, Ordering::Relaxed);
    format!("-{}-{number}", std::process::id())
}

/// Calls go straight to the test's own supervisor, except in [`Environment::Daemon`], where they use the socket.
fn connect(environment: Environment, supervisor: Option<&Supervisor>, home: &Path) -> Result<Operations> {
    if let Some(supervisor) = supervisor {
        if environment != Environment::Daemon {
            return Ok(Operations::clone(supervisor));
        }
        supervisor.listen()?;
    }
    let client = block_on(Client::connect(home))?;
    Ok(Operations::clone(&client))
}
