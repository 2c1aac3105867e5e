//! The SQL connector, on SQLite and on a real PostgreSQL.

use crate::jobs::{node_pid, with_plugins};
use bulkhead_tests::postgres::Postgres;
use bulkhead_tests::process::{self, Signal};
use bulkhead_tests::{Daemon, Run, wait_until};
use serde_json::{Value, json};

fn sqlite(daemon: &Daemon, sql: &str) -> Value {
    daemon.json(&["call", "sql", "query", &json!({ "url": "sqlite:local.db", "sql": sql }).to_string()])["rows"].take()
}

#[test]
fn every_type_and_any_identifier_survive_postgresql_to_sqlite_and_back() {
    let (daemon, postgres) = (with_plugins(&["sql"]), Postgres::start());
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

    let typed = |action: &str, url: &str| {
        daemon.json(&["call", "sql", action, &json!({ "url": url, "table": "back" }).to_string()])
    };
    assert_eq!(typed("sql.discover_schema.rows", &postgres.url)[2], json!({ "name": "d", "type": "decimal(30,10)" }));
    assert_eq!(typed("sql.suggestions.tables", &postgres.url)[1]["id"], "back");
    assert_eq!(typed("sql.health_check.connection", &postgres.url)["ok"], true);
    let refused = typed("sql.health_check.connection", &postgres.url.replace("hunter2", "hunter3"));
    assert!(refused["ok"] == false && refused["message"].as_str().unwrap().contains("authentication failed"));
    let query = json!({ "url": postgres.url, "sql": "select $1::int + 1, $2::text", "params": [41, "it's"] });
    assert_eq!(daemon.json(&["call", "sql", "query", &query.to_string()])["rows"], json!([[42, "it's"]]));
    assert!(
        ![daemon.run(&["logs", "sql"]), daemon.inspect("sql").to_string(), daemon.read("daemon.log")]
            .concat()
            .contains("hunter")
    );
}

#[test]
fn each_group_is_a_transaction_and_a_failure_says_what_was_committed() {
    let daemon = with_plugins(&["sql", "csv"]);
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
    let daemon = with_plugins(&["sql", "tracer"]);
    std::thread::scope(|threads| {
        let job = threads.spawn(|| {
            daemon.fails(&[
                "run",
                "t://endless?rows=1000000000",
                "sql://write?url=sqlite:local.db&table=t&$maxBatchSize=50",
            ])
        });
        let sink = node_pid(&daemon, "sql");
        wait_until("some are committed", || sqlite(&daemon, "select count(*) from sqlite_master") == json!([[1]]));
        process::signal(sink, Signal::KILL);
        let message = job.join().unwrap().is("crashed", &["node `2` (sql://write)", "SIGKILL"]).message;
        let numbers: Vec<u64> =
            message.rsplit("committed").next().unwrap().split(' ').filter_map(|word| word.parse().ok()).collect();
        let rows = sqlite(&daemon, "select count(*) from t")[0][0].as_u64().unwrap();
        assert!([numbers[0], numbers.iter().sum()].contains(&rows), "{rows} rows are there, and: {message}");
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_are_split_by_key_and_a_keyless_one_that_changes_fails_the_job() {
    let (daemon, postgres) = (with_plugins(&["sql", "csv"]), Postgres::start());
    postgres.sql(
        "create table keyless as select (n % 7)::text || '''' as a, n as b, repeat('x', 2000) as pad from generate_series(1, 12000) n;
         create table keyed as table keyless; alter table keyed add primary key (a, b)",
    );
    let read = |table: &str| format!("sql://read?url={}&table={table}", postgres.url);
    assert!(daemon.json(&["run", &read("keyed"), "csv://write?path=out.csv&header=false&separator=|"])["nodes"][0]["partitions"].as_u64() > Some(4));
    assert!(daemon.read("out.csv").trim_end() == postgres.sql("select * from keyed order by a, b"));

    let job = bulkhead_jobs::Job::chain(
        [read("keyless"), "csv://write?path=changed.csv&$maxBatchSize=20".into()].map(|uri| uri.parse().unwrap()),
    );
    let run = job.folder(daemon.path("")).start(&*crate::connect(&daemon).await);
    wait_until("it has been split", || run.summary().nodes.first().is_some_and(|source| source.partitions > 0));
    let sink = node_pid(&daemon, "csv");
    process::freeze(sink);
    postgres.sql("update keyless set b = 0 where b = 1");
    process::signal(sink, Signal::CONT);
    bulkhead_tests::assert_has(run.wait().await.unwrap_err().error.message(), &["no lasting key and changed"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn writers_that_begin_together_create_their_table_once() {
    let (daemon, postgres) = (with_plugins(&["csv", "sql"]), Postgres::start());
    // Whoever creates the table keeps its transaction open until the other waits for it.
    postgres.sql(
        "create function linger() returns event_trigger language plpgsql as $$ begin
            while not exists (select from pg_locks where not granted) loop perform pg_sleep(0.01); end loop;
        end $$;
        create event trigger linger on ddl_command_end execute function linger()",
    );
    daemon.write("in.csv", "a\n1\n");
    let (client, sink) = (crate::connect(&daemon).await, format!("sql://write?url={}&table=t", postgres.url));
    let job = || bulkhead_jobs::Job::chain(["csv://read?path=in.csv", &sink].map(|uri| uri.parse().unwrap()));
    for run in [(); 2].map(|()| job().folder(daemon.path("")).start(&client)) {
        run.wait().await.unwrap();
    }
    assert_eq!(postgres.sql("select count(*) from t"), "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn csv_and_postgresql_resume_in_the_middle_of_a_partition() {
    let (daemon, postgres) = (with_plugins(&["csv", "sql", "tracer"]), Postgres::start());
    postgres.sql("create table t as select n::text as k, 'v' as v, n from generate_series(1, 60000) n; alter table t add primary key (n)");
    let rows: String = (1..=60_000).map(|n| format!("{n},v\n")).collect();
    daemon.write("in.csv", format!("k,v\n{rows}"));
    std::process::Command::new("mkfifo").arg(daemon.path("gate")).text();
    let client = crate::connect(&daemon).await;
    for source in ["csv://read?path=in.csv".to_owned(), format!("sql://read?url={}&table=t", postgres.url)] {
        // The processor takes nothing until its gate is opened, and batches so small fill every buffer before it.
        let uris = [&format!("{source}&$maxBatchSize=4"), "t://hold?trace=gate", "csv://write?path=out.csv"];
        let run =
            bulkhead_jobs::Job::chain(uris.map(|uri| uri.parse().unwrap())).folder(daemon.path("")).start(&client);
        wait_until("records have come", || run.summary().nodes.first().is_some_and(|source| source.records_out > 0));
        let offshoots = client.find(&source[..3]).await.unwrap().inspect().await.unwrap().offshoots;
        let reader = offshoots.iter().find(|offshoot| offshoot.purpose.as_ref().unwrap().contains("://read")).unwrap();
        process::signal(reader.pids[0], Signal::KILL);
        let _open = std::fs::File::options().read(true).write(true).open(daemon.path("gate")).unwrap();
        let summary = run.wait().await.unwrap();
        assert_eq!((summary.nodes[0].partitions, summary.nodes[0].resumed), (1, 1));
        assert!(daemon.read("out.csv") == format!("k,v\n{rows},end\n"));
    }
}

#[test]
fn sqlite_keeps_values_in_a_utf_16_file_and_in_columns_of_no_type() {
    let daemon = with_plugins(&["sql", "csv"]);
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
    let daemon = with_plugins(&["sql", "csv", "tracer"]);
    sqlite(&daemon, "create table t (k, v)");
    let rows = "with recursive n(i) as (select 1 union all select i + 1 from n limit 40) select 'k' || i, 'v' from n";
    sqlite(&daemon, &format!("insert into t {rows}"));
    std::process::Command::new("mkfifo").arg(daemon.path("gate")).text();
    let source = "sql://read?url=sqlite:local.db&table=t&$maxBatchSize=1";
    let uris = [source, "t://hold?trace=gate&$maxBatchSize=1", "csv://write?path=out.csv"];
    let job = bulkhead_jobs::Job::chain(uris.map(|uri| uri.parse().unwrap())).folder(daemon.path(""));
    let run = job.start(&*crate::connect(&daemon).await);
    wait_until("records have come", || run.summary().nodes.first().is_some_and(|source| source.records_out > 0));
    sqlite(&daemon, "delete from t where rowid < 3");
    sqlite(&daemon, "vacuum");
    let _open = std::fs::File::options().read(true).write(true).open(daemon.path("gate")).unwrap();
    bulkhead_tests::assert_has(run.wait().await.unwrap_err().error.message(), &["no lasting key and changed"]);
}

#[test]
fn postgresql_rounds_no_wide_number_and_its_defaults_change_no_value() {
    let (daemon, postgres) = (with_plugins(&["sql", "csv"]), Postgres::start());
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
