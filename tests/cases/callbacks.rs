//! Plugins that call their caller back.
//!
//! A callback takes one hop with an embedded supervisor and two through a daemon, so each test runs with both.

use crate::support::{assert_error, connect};
use bulkhead_client::{Bytes, Callbacks, Container, ContainerSpec, ErrorKind, Operations, Result, State, limits};
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, plugin, wait_until_async};
use futures_util::future::join_all;
use serde_json::{Value, json};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Barrier, mpsc};

/// Runs a test on a container of the `specimen` plugin, first with an embedded supervisor and then with a daemon.
async fn with_each_supervisor(settings: &[(&str, &str)], test: impl AsyncFn(Container)) {
    let daemon = Daemon::start();
    let embedded = crate::embedded::builder().start().await.unwrap();
    for operations in [Operations::clone(&embedded), Operations::clone(&*connect(&daemon).await)] {
        let mut spec = ContainerSpec::new(plugin("specimen"));
        spec.settings.extend(settings.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        test(operations.create(spec).await.unwrap()).await;
    }
}

/// Has the plugin call the callback `name`, and returns the callback's reply.
async fn ask(container: &Container, name: &str, input: Value) -> Result<Value> {
    container.call("ask", &(name, input)).await
}

/// A handle whose callback `down` calls the plugin again, until it has counted down to zero.
fn with_countdown_callback(container: &Container) -> Container {
    let inner = container.clone();
    container.with_callbacks(Callbacks::new().with("down", move |n: u32| {
        let inner = with_countdown_callback(&inner);
        async move {
            if n == 0 {
                return Ok(json!([]));
            }
            let rest = ask(&inner, "down", json!(n - 1)).await?;
            Ok(json!([n, rest]))
        }
    }))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callback_that_calls_the_plugin_again_completes_also_after_rest_a_restart_and_a_crash() {
    with_each_supervisor(&[("idle_timeout", "200ms")], async |container| {
        let container = with_countdown_callback(&container);
        let assert_completes =
            async || assert_eq!(ask(&container, "down", json!(3)).await.unwrap(), json!([3, [2, [1, []]]]));
        assert_completes().await;
        wait_until_async("it is idle", || async { container.inspect().await.unwrap().state == State::Idle }).await;
        assert_completes().await;
        container.restart().await.unwrap();
        assert_completes().await;
        let folder = bulkhead_tests::Folder::new();
        assert_error(container.call::<u32>("die_once", &folder.path("n")).await, ErrorKind::Crashed, &[]);
        assert_completes().await;
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn more_callers_than_handlers_can_all_wait_in_callbacks_that_call_again() {
    const CALLERS: usize = limits::MAX_HANDLERS + 50;
    with_each_supervisor(&[], async |container| {
        let inner = container.clone();
        let all_waiting = Arc::new(Barrier::new(CALLERS));
        let container = container.with_callbacks(Callbacks::new().with("again", move |(): ()| {
            let inner = inner.clone();
            let all_waiting = all_waiting.clone();
            async move {
                all_waiting.wait().await;
                Ok(inner.call::<usize>("add", &1).await?)
            }
        }));
        let calls = (0..CALLERS).map(async |_| ask(&container, "again", json!(null)).await.unwrap().as_u64());
        let totals = join_all(calls).await;
        assert_eq!(totals.into_iter().max().flatten(), Some(CALLERS as u64));
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callback_can_call_again_while_its_process_drains_and_none_takes_its_place() {
    with_each_supervisor(&[("exclusive", "true")], async |container| {
        for is_a_stop in [false, true] {
            let inner = container.clone();
            let calling = container.with_callbacks(Callbacks::new().with("again", move |(): ()| {
                let inner = inner.clone();
                let to_change = inner.clone();
                async move {
                    tokio::spawn(
                        async move { if is_a_stop { to_change.stop().await } else { to_change.restart().await } },
                    );
                    let is_draining = || async { !inner.inspect().await.unwrap().draining.is_empty() };
                    wait_until_async("the process drains", is_draining).await;
                    Ok(inner.call::<u32>("add", &1).await?)
                }
            }));
            assert_eq!(container.call::<u32>("add", &10).await.unwrap(), 10);
            assert_eq!(ask(&calling, "again", json!(null)).await.unwrap(), 11);
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callbacks_failure_reaches_the_plugin_with_its_kind_and_harms_nothing() {
    with_each_supervisor(&[], async |plain| {
        let callbacks = Callbacks::new()
            .with("parse", async |text: String| Ok(text.parse::<u32>()?))
            .with("refuse", async |(): ()| Err::<(), _>(ErrorKind::Invalid.error("not on Sundays").into()))
            .with("panic", async |n: usize| Ok([0; 0].to_vec()[n]));
        let container = plain.with_callbacks(callbacks);
        assert_error(
            ask(&container, "parse", json!("x")).await,
            ErrorKind::PluginError,
            &["`parse` failed: invalid digit"],
        );
        assert_error(ask(&container, "parse", json!(1)).await, ErrorKind::Invalid, &["not what it takes"]);
        assert_error(ask(&container, "refuse", json!(null)).await, ErrorKind::Invalid, &["not on Sundays"]);
        assert_error(ask(&container, "panic", json!(1)).await, ErrorKind::PluginError, &["panicked"]);
        assert_error(ask(&container, "prase", json!(1)).await, ErrorKind::NotFound, &["no callback `prase`", "parse"]);
        assert_error(ask(&plain, "parse", json!("1")).await, ErrorKind::NotFound, &["offers no callbacks"]);
        assert_eq!(plain.call::<Value>("ask_if_offered", &("parse", "1")).await.unwrap(), "nobody");
        let inline = container.call::<Value>("ask_inline", &("parse", "1")).await;
        assert_error(inline, ErrorKind::PluginError, &["declared non-blocking"]);
        assert_eq!(ask(&container, "parse", json!("7")).await.unwrap(), 7);
        assert_eq!(plain.inspect().await.unwrap().restarts, 0);
    })
    .await;
}

/// A handle whose callback `each` never returns. The receiver gets one message when the callback begins, and is
/// closed when the callback is dropped.
fn with_hanging_callback(container: &Container) -> (Container, mpsc::Receiver<()>) {
    let (sender, receiver) = mpsc::channel(1);
    let sender = std::sync::Mutex::new(Some(sender));
    let hang = move |_: Value| {
        let sender = sender.lock().unwrap().take().unwrap();
        async move {
            sender.send(()).await?;
            std::future::pending::<()>().await;
            Ok(sender.is_closed())
        }
    };
    (container.with_callbacks(Callbacks::new().with("each", hang)), receiver)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_callback_ends_with_its_calls_deadline_cancellation_or_crash() {
    with_each_supervisor(&[("stop_timeout", "1h")], async |plain| {
        let question = r#"["each", 1]"#;
        // The callback has to begin within this time, even on a busy machine.
        let timeout = Duration::from_secs(2);
        let (container, mut lifetime) = with_hanging_callback(&plain);
        assert_error(container.call_raw("ask", question).timeout(timeout).await, ErrorKind::Timeout, &[]);
        assert_eq!([lifetime.recv().await, lifetime.recv().await], [Some(()), None]);

        let (container, mut lifetime) = with_hanging_callback(&plain);
        let items = container.call_raw("ask_each", "1").timeout(timeout).stream().await.unwrap();
        assert_error(items.into_vec().await, ErrorKind::Timeout, &["`each` failed", "deadline"]);
        assert_eq!([lifetime.recv().await, lifetime.recv().await], [Some(()), None]);

        let (container, mut lifetime) = with_hanging_callback(&plain);
        tokio::select! {
            outcome = container.call_raw("ask", question) => panic!("{outcome:?}"),
            _ = lifetime.recv() => {}
        }
        assert_eq!(lifetime.recv().await, None);
        // If a handler were still blocked in its callback, this would wait half of the `stop_timeout` for it.
        plain.stop().await.unwrap();

        let pid = plain.start().await.unwrap().pids[0];
        let (container, mut lifetime) = with_hanging_callback(&plain);
        let kill = async {
            lifetime.recv().await.unwrap();
            process::signal(pid, Signal::SIGKILL);
        };
        let (outcome, ()) = tokio::join!(container.call_raw("ask", question), kill);
        assert_error(outcome, ErrorKind::Crashed, &["SIGKILL"]);
        assert_eq!(lifetime.recv().await, None);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_time_that_a_streams_reader_holds_a_callback_back_does_not_count() {
    with_each_supervisor(&[], async |plain| {
        let container = plain.with_callbacks(Callbacks::new().with("each", async |n: u32| Ok(n * n)));
        let timeout = Duration::from_secs(1);
        let mut items = container.call_raw("ask_each", "3").timeout(timeout).stream().await.unwrap();
        assert_eq!(items.next().await.unwrap().unwrap(), "1");
        // The length of this pause is what is tested.
        tokio::time::sleep(timeout * 2).await;
        assert_eq!(items.into_vec().await.unwrap(), ["4", "9"]);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn callbacks_of_one_call_run_side_by_side_up_to_the_limit_and_then_take_turns() {
    with_each_supervisor(&[], async |plain| {
        let together = Arc::new(Barrier::new(limits::MAX_CALLBACKS));
        let container = plain.with_callbacks(Callbacks::new().with("each", move |n: usize| {
            let together = together.clone();
            async move {
                together.wait().await;
                Ok(n * 2)
            }
        }));
        let threads = limits::MAX_CALLBACKS * 3;
        let doubled: Vec<usize> = container.call("ask_at_once", &threads).await.unwrap();
        assert_eq!(doubled, Vec::from_iter((0..threads).map(|n| n * 2)));
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn large_callbacks_pass_and_one_over_the_limit_fails_alone() {
    with_each_supervisor(&[("max_payload", "8MiB")], async |plain| {
        let twice = async |input: Bytes| Ok(input.repeat(2).into());
        let container = plain.with_callbacks(Callbacks::new().with_raw("bytes", twice));
        let ask = async |size: usize| container.call_raw("ask_bytes", size.to_string()).await.map(|reply| reply.len());
        assert_error(ask((4 << 20) + 1).await, ErrorKind::TooLarge, &["callback's reply", "8MiB"]);
        assert_error(ask((8 << 20) + 1).await, ErrorKind::TooLarge, &["callback's input", "8MiB"]);
        assert_eq!(ask(4 << 20).await.unwrap(), 8 << 20);
    })
    .await;
}
