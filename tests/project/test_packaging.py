"""Installed copies work away from the checkout, and the compose file is valid."""

import os
import subprocess
import sys

import pytest
import yaml

from tests.support.examples import SIZES_ONLY
from tests.support.needs import ROOT, program
from tests.support.processes import Server, installed_copy


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(source, tmp_path, server):
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT],
            check=True,
        )
        requirement = next(tmp_path.glob("*.whl"))
    else:
        program("git")
        if not (ROOT / ".git").exists():
            pytest.skip("this is not a git checkout")
        requirement = f"git+{ROOT.as_uri()}"
    with Server(
        tmp_path / "run", command=[installed_copy(requirement, tmp_path.parent / "env")]
    ) as copy:
        result = copy.run(SIZES_ONLY)
        assert result["methods"]["lwr"]["n"] == pytest.approx(
            server.run(SIZES_ONLY)["methods"]["lwr"]["n"], rel=0.025
        )
        for path in (result["url"], "/static/vendor/htmx/htmx.min.js"):
            assert copy.http.get(path).status_code == 200


def test_the_compose_file_is_valid_and_publishes_only_the_web_port():
    environment = os.environ | {"POSTGRES_PASSWORD": "test"}
    config = subprocess.check_output(
        [program("docker-compose"), "config"], cwd=ROOT, env=environment
    )
    services = yaml.safe_load(config)["services"]
    assert set(services) == {"web", "worker", "redis", "postgres"}
    assert [name for name, service in services.items() if "ports" in service] == ["web"]
    assert services["redis"]["command"][-2:] == ["--appendonly", "yes"]
    assert services["postgres"]["volumes"]
