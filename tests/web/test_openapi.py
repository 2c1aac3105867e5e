"""Tests the gateway's OpenAPI description and its metrics with third-party tools.

Tools that share no code with the gateway show that it follows the standards, and not merely its own reading of them.
"""

import subprocess
import sys
import urllib.request
from pathlib import Path

from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

# Schemathesis generates its requests from this seed, so that a failure can be repeated.
SEED = 1


def run_schemathesis(daemon, config_name, *options):
    """Runs schemathesis with one of the settings files in this folder. It must succeed, and its report is returned."""
    executable = Path(sys.executable).with_name("schemathesis")
    config_file = Path(__file__).with_name(config_name)
    arguments = ["run", f"{daemon.url}/openapi.json", f"--seed={SEED}", "--max-examples=20", *options]
    result = subprocess.run(
        [executable, "--config-file", config_file, *arguments],
        cwd=daemon.folder,
        env={"TOKEN": daemon.token()},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_schemathesis_finds_no_fault_with_generated_names(daemon):
    report = run_schemathesis(daemon, "any-names.toml")
    assert "Tested: 25" in report


def test_schemathesis_finds_no_fault_with_real_containers(daemon):
    for name in ["probe", "filter", "csv"]:
        daemon.create(name)
    daemon.create("hello", "--id=spare")

    report = run_schemathesis(daemon, "real-names.toml", "--exclude-method=DELETE", "--phases=coverage,fuzzing")
    assert "Tested: 24" in report


def test_the_viewer_shows_the_description_and_calls_the_api_with_no_network(page, daemon):
    daemon.create("probe")
    page.goto("/docs")
    page.get_by_role("button", name="Authorize").click()
    page.get_by_label("auth-bearer-value").fill(daemon.token())
    page.get_by_role("button", name="Apply credentials").click()
    page.get_by_role("button", name="Close", exact=True).click()

    page.get_by_text("List the containers").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("dev.bulkhead:probe:1.0.0")


def test_the_prometheus_parser_reads_the_metrics(daemon):
    daemon.create("probe", "--id=é")
    request = urllib.request.Request(f"{daemon.url}/metrics", headers={"Authorization": f"Bearer {daemon.token()}"})
    opener_without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener_without_proxy.open(request) as response:
        text = response.read().decode()

    families = list(text_string_to_metric_families(text))
    assert {family.name.removeprefix("bulkhead_"): family.type for family in families} == {
        "containers": "gauge",
        "state": "gauge",
        "calls": "counter",
        "call_duration_seconds": "histogram",
        "calls_in_flight": "gauge",
        "restarts": "counter",
        "swaps": "counter",
        "memory_bytes": "gauge",
        "cpu_seconds": "counter",
    }

    # The first family counts the containers. Each of the others describes a single container.
    container_labels = {sample.labels["container"] for family in families[1:] for sample in family.samples}
    assert container_labels == {"é"}
