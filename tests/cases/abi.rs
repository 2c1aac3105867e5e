//! The C header agrees with the Rust ABI, and plugins that are written against it run.
//!
//! The header is not generated, so the layouts of the Rust structs become static assertions that a C compiler checks.

use bulkhead_abi as abi;
use bulkhead_tests::{Daemon, Folder, Run, built, plugin};
use std::mem::offset_of;
use std::process::Command;

/// A struct's size and the offset of each field, as pairs of a C expression and the value that it must have.
macro_rules! layout {
    ($c:literal, $rust:ty, $($field:ident),+ $(; $marker:ident)?) => {{
        // Fails to compile if the Rust struct gains a field that is not listed.
        let _ = |value: $rust| { type Struct = $rust; let Struct { $($field: _,)+ $($marker: _)? } = value; };
        let mut expectations = vec![(format!("sizeof({})", $c), size_of::<$rust>())];
        $(expectations.push((format!("offsetof({}, {})", $c, stringify!($field)), offset_of!($rust, $field)));)+
        expectations
    }};
}

/// The same kind of pairs for constants. Each line has a Rust module, its prefix in C, and the names.
macro_rules! constants {
    ($($module:ident $prefix:literal: $($name:ident)+;)+) => {
        vec![$($((format!("BULKHEAD_{}{}", $prefix, stringify!($name)), $module::$name as usize)),+),+]
    };
}

#[test]
fn the_header_has_the_layout_and_the_constants_of_the_rust_abi() {
    use abi::{flags, level, status};
    let expectations = [
        layout!("bulkhead_slice", abi::Slice, ptr, len),
        layout!("bulkhead_description", abi::Description, size, abi_version, features, start; _non_exhaustive),
        layout!("bulkhead_action", abi::Action, size, flags, name, handler, data; _non_exhaustive),
        layout!(
            "bulkhead_host",
            abi::Host,
            size,
            abi_version,
            features,
            add_action,
            on_stop,
            refuse,
            reply,
            emit,
            fail,
            check,
            remaining_micros,
            log,
            symbol,
            add_provider,
            providers,
            call_provider,
            resources,
            callback;
            _non_exhaustive
        ),
        constants! {
            abi "": ABI_VERSION;
            status "": OK PLUGIN_ERROR INVALID NOT_FOUND CANCELLED TIMEOUT TOO_LARGE;
            flags "": STREAMING IDEMPOTENT NON_BLOCKING CONFIGURED;
            level "LOG_": ERROR WARN INFO DEBUG TRACE;
        },
    ];
    let checks = expectations
        .concat()
        .into_iter()
        .map(|(expression, value)| format!("_Static_assert({expression} == {value}, \"{expression}\");\n"));
    Folder::new().library("liblayout.so", &checks.collect::<String>(), &["-Wall", "-Wextra", "-Wpedantic", "-Werror"]);
}

#[test]
fn the_example_in_the_header_is_a_plugin() {
    let header = std::fs::read_to_string(bulkhead_tests::checkout().join("sdk/c/bulkhead.h")).unwrap();
    let example: Vec<_> = header.lines().filter_map(|line| line.strip_prefix(" *     ")).collect();
    let daemon = Daemon::start();
    let library = daemon.library("libecho.so", &example.join("\n"), &["-std=c99", "-fvisibility=hidden"]);
    daemon.run(&["create", &library]);
    assert_eq!(daemon.run(&["call", "echo", "echo", "from C"]), "from C");
}

#[test]
fn the_plugin_in_c_is_also_one_in_cpp_and_keeps_a_name_as_text() {
    let daemon = Daemon::start();
    let checkout = bulkhead_tests::checkout();
    for (compiler, id, dialect) in [("cc", "c", ["-xc", "-std=c99"]), ("c++", "cpp", ["-xc++", "-std=c++11"])] {
        let library = daemon.path(&format!("lib{id}.so"));
        let strict = ["-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fvisibility=hidden"];
        let files = ["-shared", "-fPIC", "-Isdk/c", "sdk/examples/hello-c/hello.c", "-o", &library];
        Command::new(compiler).args(dialect).args(strict).args(files).current_dir(checkout).text();
        daemon.run(&["create", &library]);
        bulkhead_testkit::Setup::new(&library).each_environment(|plugin| {
            assert_eq!(plugin.call::<String>("greet", serde_json::json!({ "name": "Ada" })).unwrap(), "Hello, Ada!");
        });
        let input = r#" {"a": [{"name": "no"}, "}"], "name" : "Zoë \"Z\" \u00e9\\", "b": 1} "#;
        assert_eq!(daemon.json(&["call", id, "greet", input]), r#"Hello, Zoë "Z" é\!"#);
        for wrong in ["", "{}", r#"{"name": 1}"#, r#"{"name": "a"#, r#"{"name": "\u12"}"#, r#"{"name": "a"} x"#] {
            let input_file = daemon.write("input", wrong);
            daemon.fails(&["call", id, "greet", "--input", &input_file]).is("invalid", &["name"]);
        }
    }

    let hello = ["exec", "dev.bulkhead:hello-c:1.0.0", "greet", r#"{"name": "Ada"}"#];
    assert_eq!(bulkhead_tests::bulkhead_release().args(hello).json(), "Hello, Ada!");
}

#[test]
fn a_plugin_of_a_future_abi_is_refused_with_both_numbers() {
    let daemon = Daemon::start();
    let source =
        "const bulkhead_description *bulkhead_plugin(void) { static bulkhead_description d = {8, 7}; return &d; }";
    daemon.fails(&["create", &daemon.library("libfuture.so", source, &[])]).is("load_failed", &["ABI 7", "up to 1"]);
}

#[test]
fn the_host_links_nothing_that_could_shadow_a_dependency() {
    let dynamic = Command::new("readelf").args(["--dynamic", &built("bulkhead-host")]).env("LC_ALL", "C").text();
    assert!(dynamic.contains("libc.so"));

    for line in dynamic.lines().filter(|line| line.contains("(NEEDED)")) {
        // The line ends with a name such as `[libc.so.6]`.
        let name = line.split(['[', '.']).nth(1).unwrap();
        assert!(["libc", "libm", "libgcc_s"].contains(&name) || name.starts_with("ld-"), "{line}");
    }
}

#[test]
fn structs_of_a_later_release_that_have_grown_are_accepted_and_cut_ones_refused() {
    let daemon = Daemon::prepare();
    // This stands between the host and the probe, so that each sees structs of another size than its own.
    let source = r#"static const bulkhead_host *real;
        static int change(const char *name) { return getenv(name) ? atoi(getenv(name)) : 0; }
        static void add_action(bulkhead_setup *setup, const bulkhead_action *action) {
            struct { bulkhead_action known; char later[16]; } resized = {*action};
            resized.known.size += change("ACTION");
            real->add_action(setup, &resized.known);
        }
        static uint32_t start(const bulkhead_host *host, bulkhead_setup *setup) {
            static struct { bulkhead_host known; char later[16]; } resized;
            resized.known = *(real = host);
            resized.known.size += change("HOST");
            resized.known.add_action = add_action;
            const bulkhead_description *(*probe)(void) = dlsym(dlopen(getenv("PROBE"), RTLD_NOW), "bulkhead_plugin");
            return probe()->start(&resized.known, setup);
        }
        const bulkhead_description *bulkhead_plugin(void) {
            static struct { bulkhead_description known; char later[16]; } resized;
            resized.known = (bulkhead_description){sizeof resized.known + change("DESCRIPTION"), BULKHEAD_ABI_VERSION, 0, start};
            return &resized.known;
        }"#;
    let module = daemon.library("libbetween.so", source, &[]);
    let probe = format!("--env=PROBE={}", plugin("probe"));
    let exec = |change: String| daemon.command(&["exec", &module, "echo", "1", &probe, &format!("--env={change}")]);
    for name in ["DESCRIPTION", "HOST", "ACTION"] {
        assert_eq!(exec(format!("{name}=16")).json(), 1);
        exec(format!("{name}=-8")).failure().is("load_failed", &[]);
    }
}
