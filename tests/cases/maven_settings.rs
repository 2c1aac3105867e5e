//! The parts of Maven's `settings.xml` other than passwords: headers, proxies, mirrors and the local repository.

use crate::remote::{AUTHORIZATION, MASTER, PASSWORD, exec, publish, serve_files};
use bulkhead_tests::web::{WebServer, respond, respond_with_file};
use bulkhead_tests::{Daemon, Run, plugin};
use std::process::Command;

/// Has the command read these settings, from a file that begins as oddly as Maven allows.
fn with_settings(daemon: &Daemon, mut command: Command, settings: &str) -> Command {
    daemon.write(
        "user/.m2/settings.xml",
        format!("\n<?xml version='1.0'?>\n<!DOCTYPE xml>\n<settings>{settings}</settings>"),
    );
    // A new cache each time, so that the servers are asked.
    let _ = std::fs::remove_dir_all(daemon.path("user/.cache"));
    command.env("HOME", daemon.path("user"));
    command
}

#[test]
fn a_servers_headers_go_to_it_alone_and_it_is_found_by_a_mirrors_variable() {
    let daemon = Daemon::prepare();
    let storage = serve_files(publish(&daemon));
    let elsewhere = storage.url.clone();
    let server = WebServer::start(move |request, out| {
        if request.head.iter().any(|line| line == "private-token: t0ken") {
            return respond(out, &format!("302 Found\r\nLocation: {elsewhere}{}", request.target), b"");
        }
        respond(out, "401 Unauthorized", b"")
    });
    let settings = "<mirrors><mirror><id>unused</id><url>${env.UNSET}</url></mirror>
          <mirror><id>lab</id><url>${env.LAB}/</url></mirror></mirrors>
        <servers><server><id>lab</id><configuration><httpHeaders>
          <property><name>Private-Token</name><value>${env.TOKEN}</value></property>
        </httpHeaders></configuration></server></servers>";
    let resolve = |id: &str, token: &str| {
        let mut command =
            with_settings(&daemon, exec(&daemon, "g:version:1", &format!("{id}{}", server.url)), settings);
        command.env("LAB", &server.url).env("TOKEN", token);
        command
    };

    assert_eq!(["", "lab::"].map(|id| resolve(id, "t0ken").json()), ["remote"; 2]);
    assert!(storage.take_requests().iter().all(|request| !request.head.concat().contains("t0ken")));
    let failure = resolve("lab::", "t0ken\nmore").failure();
    assert!(!failure.is("invalid", &["settings.xml:6: server `lab`", "private-token"]).message.contains("t0ken"));
}

#[test]
fn an_active_proxy_is_used_with_its_password_except_for_the_hosts_that_it_names() {
    let daemon = Daemon::prepare();
    let root = publish(&daemon);
    let origin = serve_files(root.clone());
    let prefix = origin.url.clone();
    let proxy = WebServer::start(move |request, out| {
        if !request.head.contains(&format!("proxy-authorization: {AUTHORIZATION}")) {
            return respond(out, "407 Proxy Authentication Required", b"");
        }
        respond_with_file(out, &root, request.target.strip_prefix(&prefix).unwrap())
    });
    let port = proxy.url.rsplit(':').next().unwrap();
    daemon.write(
        "user/.m2/settings-security.xml",
        format!("<settingsSecurity><master>{MASTER}</master></settingsSecurity>"),
    );

    for (option, expected) in [
        ("<nonProxyHosts>*.example</nonProxyHosts>", [3, 0]),
        ("<nonProxyHosts>localhost | 127.*</nonProxyHosts>", [0, 3]),
        ("<active>false</active>", [0, 3]),
        ("<active>${env.UNSET}</active>", [0, 3]),
        ("<protocol>https</protocol>", [0, 3]),
    ] {
        let settings = format!(
            "<proxies><proxy>{option}<host>127.0.0.1</host><port>{port}</port>
             <username>ada</username><password>{PASSWORD}</password></proxy></proxies>"
        );
        assert_eq!(with_settings(&daemon, exec(&daemon, "g:version:1", &origin.url), &settings).json(), "remote");
        assert_eq!([proxy.take_requests().len(), origin.take_requests().len()], expected, "{option}");
    }
}

#[test]
fn central_is_reached_through_the_mirror_that_maven_would_choose_unless_it_is_a_folder() {
    let daemon = Daemon::prepare();
    let right = serve_files(publish(&daemon));
    let wrong = serve_files(daemon.path("empty"));
    let mirror = |of: &str, url: &str| format!("<mirror><id>m</id><mirrorOf>{of}</mirrorOf><url>{url}</url></mirror>");
    let resolve = |mirrors: String| {
        with_settings(&daemon, exec(&daemon, "g:version:1", "central"), &format!("<mirrors>{mirrors}</mirrors>"))
    };

    for (passed_over, chosen) in [("*", "central"), ("*,!central", "external:*"), ("external:http:*", "other, central")]
    {
        assert_eq!(resolve(mirror(passed_over, &wrong.url) + &mirror(chosen, &right.url)).json(), "remote");
    }
    let profile = format!(
        "<profiles><profile><id>p</id><repositories><repository><id>central</id><url>{}</url></repository></repositories>
         </profile></profiles><activeProfiles><activeProfile>p</activeProfile></activeProfiles>",
        right.url
    );
    assert_eq!(with_settings(&daemon, exec(&daemon, "g:version:1", "central"), &profile).json(), "remote");
    let blocked = mirror("*", &wrong.url).replace("</id>", "</id><blocked>true</blocked>");
    resolve(blocked).failure().is("invalid", &["mirror `m`: it blocks `central`"]);

    daemon.version_library("central/version-1.so", "folder");
    assert_eq!(resolve(mirror("*", &wrong.url)).json(), "folder");
    assert!(wrong.take_requests().is_empty());
}

#[test]
fn the_local_repository_is_where_the_settings_say_and_no_outside_entity_is_read() {
    let daemon = Daemon::prepare();
    let library = daemon.version_library("libversion.so", "local");
    let install = || daemon.command(&["install", &library, "g:version:1"]);
    let call = daemon.command(&["exec", &plugin("probe"), "symbol", r#"{"name":"version"}"#, "--dep=g:version:1"]);
    let settings = "<localRepository>${user.home}/jars</localRepository>";
    with_settings(&daemon, install(), settings).text();
    assert!(daemon.has("user/jars/g/version/1/version-1.so"));
    assert_eq!(with_settings(&daemon, call, settings).json(), "local");

    let mut download = with_settings(&daemon, exec(&daemon, "g:version:1", &serve_files(daemon.path("empty")).url), "");
    let entity = format!("<!DOCTYPE settings [<!ENTITY outside SYSTEM '{}'>]>", daemon.write("outside", "stolen"));
    daemon.write(
        "user/.m2/settings.xml",
        format!("{entity}\n<settings><localRepository>&outside;</localRepository></settings>"),
    );
    download.failure().is("invalid", &["settings.xml:2: this is not well-formed"]);
}
