//! The SQL connector, on real SQLite and PostgreSQL databases, since the cases are about their types and locks.

use crate::support::{connect, daemon_with_plugins, node_pid, source_pids};
use bulkhead_jobs::Job;
use bulkhead_tests::postgres::Postgres;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, assert_has, wait_until};
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::{Value, json};
use std::fs::File;

/// Runs a statement on the test's SQLite database, through the connector, and returns the rows.
fn sqlite(daemon: &Daemon, sql: &str) -> Value {
    let query = json!({ "url": "sqlite:local.db", "sql": sql }).to_string();
    daemon.json(&["call", "sql", "query", &query])["rows"].take()
}

/// A job of these nodes in a row, which runs in the test's folder.
fn chain<const N: usize>(daemon: &Daemon, uris: [&str; N]) -> Job {
    Job::chain(uris.map(|uri| uri.parse().unwrap())).folder(daemon.path(""))
}

/// Creates the FIFO `gate`. A node `t://hold?trace=gate` blocks on it, and takes no records until it is opened.
fn create_gate(daemon: &Daemon) {
    mkfifo(daemon.path("gate").as_str(), Mode::from_bits_truncate(0o666)).unwrap();
}

/// Lets the nodes that write to the FIFO `gate` go on, for as long as the returned file is open.
fn open_gate(daemon: &Daemon) -> File {
    File::options().read(true).write(true).open(daemon.path("gate")).unwrap()
}

#[test]
fn every_type_and_any_identifier_survive_postgresql_to_sqlite_and_back() {
    let daemon = daemon_with_plugins(&["sql"]);
    let postgres = Postgres::start();
    postgres.sql(
        r#"create table "a ""b""; c" (id int primary key, "select" text, d numeric(30,10), n numeric, f float8, b bytea, ok bool, day date, t time, ts timestamp, tz timestamptz);
        insert into "a ""b""; c" values
        (1, E'tab\t\\N é\n''', -12345678901234567890.0000000001, 0.10000000000000000000000000000000000000001, 0.1, '\x00ff', true, '1969-12-31', '23:59:59.999999', '2031-12-24 18:00:00.000001', '2031-12-24 18:00+05:30'),
        (2, '', 0, 'NaN', 'NaN', '', false, '0001-01-01', '00:00', '1900-01-01', '1970-01-01Z'),
        (3, null, null, null, null, null, null, null, null, null, null)"#,
    );
    let table = "table=a \"b\"; c";
    daemon.run(&[
        "run",
        &format!("sql://read?url={}&{table}", postgres.url),
        &format!("sql://write?url=sqlite:local.db&{table}"),
    ]);
    daemon.run(&[
        "run",
        &format!("sql://read?url=sqlite:local.db&{table}"),
        &format!("sql://write?url={}&table=back", postgres.url),
    ]);
    assert_eq!(
        postgres.sql("select row(back.*) from back order by id"),
        postgres.sql(r#"select row(t.*) from "a ""b""; c" t order by id"#)
    );
    assert_eq!(daemon.inspect("sql")["dependencies"], json!([]));

    let ask = |action: &str, url: &str| {
        daemon.json(&["call", "sql", action, &json!({ "url": url, "table": "back" }).to_string()])
    };
    assert_eq!(ask("sql.discover_schema.rows", &postgres.url)[2], json!({ "name": "d", "type": "decimal(30,10)" }));
    assert_eq!(ask("sql.suggestions.tables", &postgres.url)[1]["id"], "back");
    assert_eq!(ask("sql.health_check.connection", &postgres.url)["ok"], true);

    let refused = ask("sql.health_check.connection", &postgres.url.replace("hunter2", "hunter3"));
    assert_eq!(refused["ok"], false);
    assert!(refused["message"].as_str().unwrap().contains("authentication failed"));
    let query = json!({ "url": postgres.url, "sql": "select $1::int + 1, $2::text", "params": [41, "it's"] });
    assert_eq!(daemon.json(&["call", "sql", "query", &query.to_string()])["rows"], json!([[42, "it's"]]));

    let shown = [daemon.run(&["logs", "sql"]), daemon.inspect("sql").to_string(), daemon.read("daemon.log")];
    assert!(!shown.concat().contains("hunter"));
}

#[test]
fn each_group_is_a_transaction_and_a_failure_says_what_was_committed() {
    let daemon = daemon_with_plugins(&["sql", "csv"]);
    sqlite(&daemon, "create table t (id integer primary key, price decimal(5,2))");
    for (rows, kind, words) in
        [("3,3\n1,1\n", "invalid", "UNIQUE"), ("3,3\n4,4.005\n", "invalid", "\"4.005\" does not fit")]
    {
        sqlite(&daemon, "delete from t");
        daemon.write("in.csv", format!("id,price\n1,1.5\n2,2\n{rows}5,5\n"));
        daemon
            .fails(&["run", "csv://read?path=in.csv", "sql://write?url=sqlite:local.db&table=t&$maxBatchSize=2"])
            .is(kind, &[words, "committed 2 records."]);
        assert_eq!(sqlite(&daemon, "select * from t"), json!([[1, "1.50"], [2, "2.00"]]));
    }

    let read = |options: &str| daemon.fails(&["run", &format!("sql://read?{options}"), "csv://write?path=out.csv"]);
    read("url=sqlite:local.db&table=u").is("not_found", &["there are: t"]);
    read("url=sqlite:absent.db&table=t").is("not_found", &["no database absent.db"]);
    read("url=sqlite:local.db&query=select 1 as k union all select 1&key=k").is("invalid", &["null or repeated"]);
    read("url=sqlite:local.db&query=delete from t returning id").is("invalid", &["only read"]);
    read("url=postgresql://ada:hun&ter2@127.0.0.1/db&table=t").is("invalid", &["`…` is no option's name"]);
    read("url=sqlite:local.db&query=select 1 union all select '007'").is("invalid", &["several types"]);
    sqlite(&daemon, "create table codes (code string)");
    daemon.write("in.csv", "code\n00123\n");
    daemon
        .fails(&["run", "csv://read?path=in.csv", "sql://write?url=sqlite:local.db&table=codes"])
        .is("invalid", &["declare it as text"]);
    read("url=mysql://x&table=t").is("invalid", &["no driver"]);
}

#[test]
fn a_sink_that_dies_fails_the_job_which_says_what_was_committed() {
    let daemon = daemon_with_plugins(&["sql", "tracer"]);
    std::thread::scope(|threads| {
        let job = threads.spawn(|| {
            let sink = "sql://write?url=sqlite:local.db&table=t&$maxBatchSize=50";
            daemon.fails(&["run", "t://endless?rows=1000000000", sink])
        });
        let sink = node_pid(&daemon, "sql");
        wait_until("some are committed", || sqlite(&daemon, "select count(*) from sqlite_master") == json!([[1]]));
        process::signal(sink, Signal::SIGKILL);
        let message = job.join().unwrap().is("crashed", &["node `2` (sql://write)", "SIGKILL"]).message;

        // The message gives the number of committed records, and that of a group which may have been committed too.
        let counts_text = message.rsplit("committed").next().unwrap();
        let numbers: Vec<u64> = counts_text.split(' ').filter_map(|word| word.parse().ok()).collect();
        let rows = sqlite(&daemon, "select count(*) from t")[0][0].as_u64().unwrap();
        assert!([numbers[0], numbers.iter().sum()].contains(&rows), "{rows} rows are there, and: {message}");
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_are_split_by_key_and_a_keyless_one_that_changes_fails_the_job() {
    let daemon = daemon_with_plugins(&["sql", "csv"]);
    let postgres = Postgres::start();
    postgres.sql(
        "create table keyless as select (n % 7)::text || '''' as a, n as b, repeat('x', 2000) as pad from generate_series(1, 12000) n;
         create table keyed as table keyless; alter table keyed add primary key (a, b)",
    );
    let read = |table: &str| format!("sql://read?url={}&table={table}", postgres.url);
    let summary = daemon.json(&["run", &read("keyed"), "csv://write?path=out.csv&header=false&separator=|"]);
    assert!(summary["nodes"][0]["partitions"].as_u64() > Some(4));
    assert!(daemon.read("out.csv").trim_end() == postgres.sql("select * from keyed order by a, b"));

    let job = chain(&daemon, [&read("keyless"), "csv://write?path=changed.csv&$maxBatchSize=20"]);
    let run = job.start(&*connect(&daemon).await);
    wait_until("it has been split", || run.summary().nodes.first().is_some_and(|source| source.partitions > 0));
    let sink = node_pid(&daemon, "csv");
    process::freeze(sink);
    postgres.sql("update keyless set b = 0 where b = 1");
    process::signal(sink, Signal::SIGCONT);
    assert_has(run.wait().await.unwrap_err().error.message(), &["no lasting key and changed"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn writers_that_begin_together_create_their_table_once() {
    let daemon = daemon_with_plugins(&["csv", "sql"]);
    let postgres = Postgres::start();
    // Whoever creates the table keeps its transaction open until the other waits for it.
    postgres.sql(
        "create function linger() returns event_trigger language plpgsql as $$ begin
            while not exists (select from pg_locks where not granted) loop perform pg_sleep(0.01); end loop;
        end $$;
        create event trigger linger on ddl_command_end execute function linger()",
    );
    daemon.write("in.csv", "a\n1\n");
    let client = connect(&daemon).await;
    let sink = format!("sql://write?url={}&table=t", postgres.url);
    let start_job = || chain(&daemon, ["csv://read?path=in.csv", &sink]).start(&client);

    for run in [start_job(), start_job()] {
        run.wait().await.unwrap();
    }
    assert_eq!(postgres.sql("select count(*) from t"), "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn csv_and_postgresql_resume_in_the_middle_of_a_partition() {
    let daemon = daemon_with_plugins(&["csv", "sql", "tracer"]);
    let postgres = Postgres::start();
    postgres.sql("create table t as select n::text as k, 'v' as v, n from generate_series(1, 60000) n; alter table t add primary key (n)");
    let rows: String = (1..=60_000).map(|n| format!("{n},v\n")).collect();
    daemon.write("in.csv", format!("k,v\n{rows}"));
    create_gate(&daemon);
    let client = connect(&daemon).await;

    for source in ["csv://read?path=in.csv".to_owned(), format!("sql://read?url={}&table=t", postgres.url)] {
        // The batches are so small that they fill every buffer before the gate, so the source cannot finish.
        let uris = [&format!("{source}&$maxBatchSize=4"), "t://hold?trace=gate", "csv://write?path=out.csv"];
        let run = chain(&daemon, uris).start(&client);
        wait_until("records have come", || run.summary().nodes.first().is_some_and(|source| source.records_out > 0));
        process::signal(source_pids(&client, &source).await[0], Signal::SIGKILL);
        let _gate = open_gate(&daemon);
        let summary = run.wait().await.unwrap();
        assert_eq!(summary.nodes[0].partitions, 1);
        assert_eq!(summary.nodes[0].resumed, 1);
        assert!(daemon.read("out.csv") == format!("k,v\n{rows},end\n"));
    }
}

#[test]
fn sqlite_keeps_values_in_a_utf_16_file_and_in_columns_of_no_type() {
    let daemon = daemon_with_plugins(&["sql", "csv"]);
    let script = "import sqlite3; sqlite3.connect('local.db').executescript('''pragma encoding = 'UTF-16'; \
                  create table free (z); create table loose (z any); create table ids (z string)''')";
    std::process::Command::new("python3").args(["-c", script]).current_dir(daemon.path("")).text();
    sqlite(&daemon, "create table exact (z any) strict");
    let copy = |cell: &str, options: &str, table: &str| {
        daemon.write("in.csv", format!("z\n{cell}\n"));
        let sink = format!("sql://write?url=sqlite:local.db&table={table}");
        daemon.command(&["run", &format!("csv://read?path=in.csv{options}"), &sink])
    };
    copy("5", "&types.z=int", "free").text();
    copy("héllo", "", "free").text();
    assert_eq!(sqlite(&daemon, "select quote(z) from free"), json!([["5"], ["'héllo'"]]));
    copy("007", "", "exact").text();
    assert_eq!(sqlite(&daemon, "select z from exact"), json!([["007"]]));
    copy("007", "", "loose").failure().is("invalid", &["declare it as text"]);
    copy("12e4567", "", "ids").failure().is("invalid", &["declare it as text"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vacuum_that_renumbers_the_rows_being_read_fails_the_job() {
    let daemon = daemon_with_plugins(&["sql", "csv", "tracer"]);
    sqlite(&daemon, "create table t (k, v)");
    let rows = "with recursive n(i) as (select 1 union all select i + 1 from n limit 40) select 'k' || i, 'v' from n";
    sqlite(&daemon, &format!("insert into t {rows}"));
    create_gate(&daemon);
    let source = "sql://read?url=sqlite:local.db&table=t&$maxBatchSize=1";
    let uris = [source, "t://hold?trace=gate&$maxBatchSize=1", "csv://write?path=out.csv"];
    let run = chain(&daemon, uris).start(&*connect(&daemon).await);
    wait_until("records have come", || run.summary().nodes.first().is_some_and(|source| source.records_out > 0));
    sqlite(&daemon, "delete from t where rowid < 3");
    sqlite(&daemon, "vacuum");
    let _gate = open_gate(&daemon);
    assert_has(run.wait().await.unwrap_err().error.message(), &["no lasting key and changed"]);
}

#[test]
fn postgresql_rounds_no_wide_number_and_its_defaults_change_no_value() {
    let daemon = daemon_with_plugins(&["sql", "csv"]);
    let postgres = Postgres::start();
    postgres.sql(
        "create table wide (n numeric(50,2)); create table coarse (n numeric(5,-2));
         create table spans (id int, extra int, span interval, primary key (id) include (extra));
         insert into spans values (1, null, '-1 day -2 hours'); alter role all set intervalstyle = 'sql_standard'",
    );
    let write = |number: &str, table: &str| {
        daemon.write("in.csv", format!("n\n{number}\n"));
        daemon.command(&["run", "csv://read?path=in.csv", &format!("sql://write?url={}&table={table}", postgres.url)])
    };

    for (table, exact, inexact) in [("wide", "1.230", "1.239"), ("coarse", "1200.0", "1230")] {
        write(exact, table).text();
        write(inexact, table).failure().is("invalid", &["would round"]);
    }
    assert_eq!(postgres.sql("select * from wide, coarse"), "1.23|1200");

    daemon.run(&["run", &format!("sql://read?url={}&table=spans", postgres.url), "csv://write?path=out.csv&raw=true"]);
    assert_eq!(daemon.read("out.csv"), "id,extra,span\n1,,-1 days -02:00:00\n");
}
