//! The supervisor as a library: listeners, attachments, and its effects on the application's own process.
//!
//! Here the test process plays the application.

use crate::support::{assert_error, connect};
use bulkhead_supervisor::{
    Builder, Container, ContainerSpec, ErrorKind, Listener, ListenerContext, Operations, Refusal, Supervisor,
};
use bulkhead_tests::{Daemon, Folder, built, plugin, process, wait_until};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use std::sync::{Arc, Mutex};

/// A builder of an embedded supervisor that uses the workspace's `bulkhead-host`.
pub fn builder() -> Builder {
    Supervisor::builder().host(built("bulkhead-host"))
}

async fn create_probe(operations: &Operations, id: &str) -> Container {
    operations.create(ContainerSpec::new(plugin("probe")).id(id)).await.unwrap()
}

async fn pid(container: &Container) -> u32 {
    container.call_raw("pid", "").json().await.unwrap()
}

/// The lines that listeners have recorded.
#[derive(Clone, Default)]
struct EventLog(Arc<Mutex<Vec<String>>>);

impl EventLog {
    fn push(&self, line: String) {
        self.0.lock().unwrap().push(line);
    }

    /// Returns the lines that were added since the last call.
    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Records each event. It refuses the container whose id is its name, and panics at the one called `panic-NAME`.
struct RecordingListener {
    name: &'static str,
    events: EventLog,
}

impl Listener for RecordingListener {
    fn created(&self, context: &ListenerContext) -> Result<(), Refusal> {
        let id = context.container.id();
        self.events.push(format!("{} created {id}", self.name));
        assert_ne!(id, format!("panic-{}", self.name));
        if id == self.name { Err("not on my watch".into()) } else { Ok(()) }
    }

    fn closed(&self, context: &ListenerContext) {
        self.events.push(format!("{} closed {}", self.name, context.container.id()));
    }
}

#[tokio::test]
async fn one_function_serves_the_embedded_supervisor_and_a_daemon() {
    async fn exercise(plugins: &Operations) {
        let created = create_probe(plugins, "b").await;
        create_probe(plugins, "a").await;
        let ids: Vec<_> = plugins.list().await.unwrap().into_iter().map(|status| status.id).collect();
        assert_eq!(ids, ["a", "b"]);
        assert_eq!(pid(&plugins.find("b").await.unwrap()).await, pid(&created).await);
        let duplicate = plugins.create(ContainerSpec::new(plugin("hello")).id("b")).await;
        assert_error(duplicate, ErrorKind::AlreadyExists, &["`b`"]);
        let items = created.call_raw("count", r#"{"to":2}"#).stream().await.unwrap();
        assert_eq!(items.into_vec().await.unwrap(), ["1", "2"]);
        assert_error(created.call_raw("count", r#"{"to":2}"#).await, ErrorKind::Invalid, &["answers with a stream"]);
        let crash = assert_error(created.call_raw("exit", r#"{"code":7}"#).await, ErrorKind::Crashed, &[]);
        assert_eq!(crash.container(), Some("b"));
        assert_eq!(crash.crash().unwrap().exit_code, Some(7));
        created.close().await.unwrap();
        assert_error(plugins.find("b").await, ErrorKind::NotFound, &["no container `b`"]);
        assert_error(created.call_raw("pid", "").await, ErrorKind::NotFound, &["`b` is closed"]);
        assert_error(created.add_dependency(plugin("hello")).await, ErrorKind::NotFound, &["`b` is closed"]);
    }
    exercise(&builder().start().await.unwrap()).await;
    let daemon = Daemon::start();
    exercise(&*connect(&daemon).await).await;
}

#[tokio::test]
async fn of_creations_that_race_for_one_id_exactly_one_wins() {
    let supervisor = builder().start().await.unwrap();
    let creations = (0..8).map(|_| supervisor.create(ContainerSpec::new(plugin("probe"))));
    let outcomes = futures_util::future::join_all(creations).await;
    let mut kinds: Vec<_> = outcomes.iter().map(|outcome| outcome.as_ref().err().map(|error| error.kind())).collect();
    kinds.retain(|kind| *kind != Some(ErrorKind::AlreadyExists));
    assert_eq!(kinds, [None]);
}

#[tokio::test]
async fn a_listener_sees_what_happens_while_it_is_registered_and_no_replay() {
    let supervisor = builder().start().await.unwrap();
    let events = EventLog::default();
    let early = create_probe(&supervisor, "early").await;
    let listener = supervisor.add_listener(RecordingListener { name: "w", events: events.clone() });
    let late = create_probe(&supervisor, "late").await;
    late.restart().await.unwrap();
    early.close().await.unwrap();
    assert!(supervisor.remove_listener(listener));
    assert!(!supervisor.remove_listener(listener));

    late.close().await.unwrap();
    assert_eq!(events.take(), ["w created late", "w closed early"]);
}

#[tokio::test]
async fn a_refusal_undoes_the_creation_and_those_that_accepted_see_the_close() {
    let folder = Folder::new();
    let events = EventLog::default();
    let supervisor = builder().home(folder.path("home")).start().await.unwrap();
    for name in ["first", "second", "third"] {
        supervisor.add_listener(RecordingListener { name, events: events.clone() });
    }

    for (id, reason) in [("second", "not on my watch"), ("panic-second", "panicked")] {
        let spec = ContainerSpec::new(plugin("specimen")).id(id).env("STOP_FILE", folder.path(id));
        assert_error(supervisor.create(spec).await, ErrorKind::Denied, &[reason]);
        assert_eq!(
            events.take(),
            [format!("first created {id}"), format!("second created {id}"), format!("first closed {id}")]
        );
        assert!(folder.has(id), "its process was stopped");
    }
    assert_eq!(supervisor.list().await.unwrap(), []);

    supervisor.close().await;
    assert_eq!(builder().home(folder.path("home")).start().await.unwrap().list().await.unwrap(), []);
    assert_eq!(events.take(), [""; 0]);
}

#[tokio::test]
async fn a_listener_can_call_and_change_the_container_and_attach_data_to_it() {
    struct Version(String);

    /// Adds a library to each new container, and attaches the version that the container then reports.
    struct AddLibrary {
        library: String,
        events: EventLog,
    }

    impl Listener for AddLibrary {
        fn created(&self, context: &ListenerContext) -> Result<(), Refusal> {
            let version = tokio::runtime::Handle::current().block_on(async {
                context.container.add_dependency(&self.library).await?;
                context.container.call_raw("symbol", r#"{"name":"version"}"#).json().await
            });
            context.attachments.insert(Version(version?));
            Ok(())
        }

        fn closed(&self, context: &ListenerContext) {
            let version = context.attachments.get::<Version>().unwrap();
            self.events.push(version.0.clone());
        }
    }
    let folder = Folder::new();
    let supervisor = builder().start().await.unwrap();
    let events = EventLog::default();
    let library = folder.version_library("libversion.so", "equipped");
    supervisor.add_listener(AddLibrary { library, events: events.clone() });
    let container = create_probe(&supervisor, "probe").await;
    assert_eq!(supervisor.attachments(&container).unwrap().get::<Version>().unwrap().0, "equipped");
    container.close().await.unwrap();
    assert_eq!(events.take(), ["equipped"]);
}

#[tokio::test]
async fn attachments_go_by_type_outlast_processes_and_end_with_their_container() {
    let supervisor = builder().start().await.unwrap();
    let one = create_probe(&supervisor, "one").await;
    let other = create_probe(&supervisor, "other").await;
    let data = supervisor.attachments(&one).unwrap();
    let held = Arc::new(());
    assert_eq!(data.insert(1u32), None);
    assert_eq!(data.insert(2u32), Some(Arc::new(1)));
    assert_eq!(data.insert(held.clone()), None);

    one.call_raw("abort", "").await.unwrap_err();
    one.restart().await.unwrap();
    assert_eq!(supervisor.attachments(&one).unwrap().remove::<u32>(), Some(Arc::new(2)));
    assert_eq!(data.get::<u32>(), None);
    assert_eq!(supervisor.attachments(&other).unwrap().get::<Arc<()>>(), None);

    one.close().await.unwrap();
    assert_eq!(Arc::strong_count(&held), 1);
    assert_error(supervisor.attachments(&one), ErrorKind::NotFound, &["closed"]);
}

#[tokio::test]
async fn closing_or_dropping_the_supervisor_closes_everything() {
    for is_graceful in [true, false] {
        let folder = Folder::new();
        let supervisor = builder().start().await.unwrap();
        let events = EventLog::default();
        let spec = ContainerSpec::new(plugin("specimen")).env("STOP_FILE", folder.path("stopped"));
        let container = supervisor.create(spec).await.unwrap();
        supervisor.add_listener(RecordingListener { name: "w", events: events.clone() });
        let pid = container.inspect().await.unwrap().pids[0];
        let home = supervisor.home().to_owned();
        let keeper = process::parent(pid).unwrap();
        if is_graceful {
            supervisor.close().await
        } else {
            drop(supervisor)
        }
        assert!(!process::exists(pid));
        assert!(!process::exists(keeper));
        assert!(!home.exists());
        assert_eq!(events.take(), ["w closed specimen"]);
        assert_eq!(folder.has("stopped"), is_graceful);
        assert_error(container.call_raw("add", "1").await, ErrorKind::Unavailable, &["closed"]);
    }
}

#[test]
fn processes_go_with_the_runtime_if_that_ends_first() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let supervisor = runtime.block_on(builder().start()).unwrap();
    let pid = runtime.block_on(async { pid(&create_probe(&supervisor, "probe").await).await });
    drop(runtime);
    assert!(!process::exists(pid));
}

#[test]
fn a_child_outlives_the_thread_that_started_it() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let threads = Arc::new(Mutex::new(0));
    let started = threads.clone();
    let stopped = threads.clone();
    runtime
        .on_thread_start(move || *started.lock().unwrap() += 1)
        .on_thread_stop(move || *stopped.lock().unwrap() -= 1);
    let runtime = runtime.enable_all().thread_keep_alive(std::time::Duration::from_millis(1)).build().unwrap();
    let supervisor = runtime.block_on(builder().start()).unwrap();
    let container = runtime.block_on(create_probe(&supervisor, "probe"));
    let before = runtime.block_on(pid(&container));
    wait_until("the runtime has retired its threads", || *threads.lock().unwrap() == 0);
    assert_eq!(runtime.block_on(pid(&container)), before);
}

#[tokio::test]
async fn the_applications_own_children_and_descriptors_are_left_alone() {
    let mut own_child = std::process::Command::new("sh").args(["-c", "exit 9"]).spawn().unwrap();
    let folder = Folder::new();
    let leaked = std::fs::File::create(folder.path("leaked")).unwrap();

    // Without close-on-exec, a child inherits the descriptor unless it is closed on purpose.
    fcntl(&leaked, FcntlArg::F_SETFD(FdFlag::empty())).unwrap();
    let supervisor = builder().start().await.unwrap();
    let probe = create_probe(&supervisor, "probe").await;
    let open = process::descriptors(pid(&probe).await);
    assert!(open.contains(&"/dev/null".to_owned()), "{open:?}");
    assert!(!open.contains(&folder.path("leaked")), "{open:?}");

    supervisor.close().await;
    assert_eq!(own_child.wait().unwrap().code(), Some(9));
}
