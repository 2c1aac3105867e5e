//! What an operator can watch: logs, events, `top` and the history, and also shell completions.
//!
//! Output for a terminal is tested under `script`, which provides one and records what is drawn.

use crate::support::{Load, connect, field_of_each, find_container};
use bulkhead_client::LogQuery;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, built, wait_until};
use std::io::Write;
use std::process::{Command, Stdio};

#[tokio::test(flavor = "multi_thread")]
async fn huge_lines_with_a_stalled_follower_hold_up_nothing_and_the_log_is_rotated() {
    let daemon = Daemon::start();
    daemon.create("specimen", "specimen", &[]);
    let specimen = find_container(&daemon, "specimen").await;
    let stalled = specimen.logs(LogQuery::default().follow()).await.unwrap();

    for _ in 0..6 {
        specimen.call_raw("print", (10 << 20).to_string()).await.unwrap();
    }
    specimen.call_raw("log", "").await.unwrap();
    let tail = specimen.logs(LogQuery::default().tail(1)).await.unwrap();
    assert_eq!(tail.into_vec().await.unwrap()[0].message, "printed");

    let files = std::fs::read_dir(daemon.home.join("logs/specimen")).unwrap();
    let sizes: Vec<_> = files.map(|file| file.unwrap().metadata().unwrap().len()).collect();
    assert_eq!(sizes.len(), 4, "{sizes:?}");
    assert!(sizes.iter().all(|size| *size < 9 << 20), "{sizes:?}");
    assert!(process::number(daemon.pid(), "RssAnon") < 40 << 10);

    specimen.close().await.unwrap();
    let lines = stalled.into_vec().await.unwrap();
    let count = |text: &str| lines.iter().filter(|line| line.message.contains(text)).count();
    assert_eq!(count("rotated away"), 1);
    assert_eq!(count("printed"), 1);
}

#[test]
fn logs_are_kept_across_restarts_and_cannot_steer_a_terminal() {
    let mut daemon = Daemon::start();
    let prints_escapes = daemon.constructor("libloud.so", r#"puts("\033]0;title\a\033[2J\rover \u202e");"#);
    daemon.create("probe", "probe", &["--dep", &prints_escapes]);
    daemon.fails(&["call", "probe", "abort"]);
    daemon.run(&["call", "probe", "pid"]);
    daemon.stop_with(Signal::SIGTERM);
    daemon.serve(&[]);
    daemon.run(&["call", "probe", "pid"]);
    let shown = daemon.run(&["logs", "probe"]);
    assert_eq!(shown.matches(r"\u{1b}]0;title\u{7}\u{1b}[2J\rover \u{202e}").count(), 3, "{shown}");

    let lines = daemon.json_lines(&["logs", "probe"]);
    assert!(lines.iter().any(|line| line["message"] == "\x1b]0;title\x07\x1b[2J\rover \u{202e}"));
}

#[tokio::test(flavor = "multi_thread")]
async fn events_tell_a_containers_life_and_can_be_followed() {
    let mut daemon = Daemon::start();
    let followed = tokio::spawn(connect(&daemon).await.follow_events().await.unwrap().into_vec());
    daemon.create("probe", "probe", &[]);
    daemon.run(&["deps", "add", "probe", &daemon.version_library("libversion.so", "")]);
    daemon.fails(&["deps", "add", "probe", "absent.so"]);
    daemon.fails(&["call", "probe", "segv"]);
    daemon.run(&["call", "probe", "pid"]);

    for command in ["restart", "stop", "close"] {
        daemon.run(&[command, "probe"]);
    }

    let expected = ["created", "swapped", "refused", "crashed", "ready", "restarted", "stopped", "closed"];
    let events = daemon.json_lines(&["events"]);
    assert_eq!(field_of_each(&events.into(), "kind"), expected);
    assert_has(&daemon.run(&["events"]), &["probe: from generation 1 to 2", "SIGSEGV"]);

    daemon.stop_with(Signal::SIGTERM);
    let followed_events = followed.await.unwrap().unwrap();
    let followed_kinds: Vec<_> = followed_events.iter().map(|event| event.kind.as_str()).collect();
    assert_eq!(followed_kinds, expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn top_shows_use_and_crashes_once_in_a_pipe_and_live_on_a_terminal() {
    let daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    daemon.fails(&["call", "probe", "abort"]);
    daemon.run(&["call", "probe", "alloc", r#"{"mib":50}"#]);
    let load = Load::start(&find_container(&daemon, "probe").await, 4);
    let row = daemon.json(&["top"])[0].take();
    load.finish().await;
    assert!(row["memory_bytes"].as_u64() > Some(50 << 20), "{row}");
    assert_eq!(row["restarts"], 1, "{row}");
    assert!(["calls_per_second", "latency_mean_seconds"].iter().all(|field| row[field].as_f64() > Some(0.0)), "{row}");

    let mut terminal = Command::new("script");
    let command = format!("stty cols 200 rows 20; '{}' top", built("bulkhead"));
    terminal
        .args(["--return", "--flush", "--command", &command, &daemon.write("screen", "")])
        .env("BULKHEAD_HOME", &daemon.home);
    let mut terminal = terminal.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    wait_until("it is drawn", || daemon.read("screen").contains("SIGABRT"));
    daemon.fails(&["call", "probe", "segv"]);
    wait_until("it is drawn again", || daemon.read("screen").contains("SIGSEGV"));
    let mut keys = terminal.stdin.take().unwrap();
    keys.write_all(b"q").unwrap();
    assert!(terminal.wait().unwrap().success());
}

#[test]
fn bash_completes_commands() {
    let script = format!(
        "source <('{}' completions bash); COMP_WORDS=(bulkhead rol); COMP_CWORD=1; _bulkhead bulkhead rol bulkhead; echo $COMPREPLY",
        built("bulkhead")
    );
    assert_eq!(Command::new("bash").args(["-c", &script]).text(), "rollback\n");
}

#[test]
fn the_history_has_the_latest_generations_and_crashes_and_a_restart_keeps_two_generations() {
    let mut daemon = Daemon::start();
    daemon.create("probe", "probe", &[]);
    for round in 1..=17 {
        daemon.fails(&["call", "probe", "exit", &format!(r#"{{"code": {round}}}"#)]);
        daemon.run(&["reload", "probe", &format!("--set=call_timeout={round}m")]);
    }
    daemon.fails(&["deps", "add", "probe", &daemon.constructor("libbad.so", "abort();")]);
    let history =
        |daemon: &Daemon, list: &str, field: &str| field_of_each(&daemon.json(&["history", "probe"])[list], field);
    assert_eq!(history(&daemon, "generations", "number"), Vec::from_iter(3..=18));
    assert_eq!(history(&daemon, "crashes", "exit_code"), Vec::from_iter(2..=17));
    assert_has(&daemon.run(&["history", "probe"]), &["call_timeout=17m", "of generation 17 exited with code 17"]);

    daemon.stop_with(Signal::SIGTERM);
    daemon.serve(&[]);
    daemon.run(&["rollback", "probe"]);
    let settings = history(&daemon, "generations", "settings");
    assert_eq!(field_of_each(&settings.into(), "call_timeout"), ["16m", "17m", "16m"]);

    let time_is_unknown: Vec<_> = history(&daemon, "generations", "time").iter().map(|time| time.is_null()).collect();
    assert_eq!(time_is_unknown, [true, true, false]);
}
