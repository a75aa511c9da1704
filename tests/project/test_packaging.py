"""Installed copies work away from the checkout, and the compose file is valid."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from numba.core.caching import UserProvidedCacheLocator

from composize.kernels.cache import cache_folder
from composize.settings import PREFIX, Settings
from tests.support.examples import EVERY_KIND, INSTANT, SIZES_ONLY, over_rest
from tests.support.needs import ROOT, SAMPLES, program
from tests.support.processes import IdleServer, command_line, installed_copy


def lend_kernels(environment):
    """The checkout's. numba files them by their source's folder, so the copy would spend a minute
    on the same ones. It still compiles for itself if its sources differ."""
    place = UserProvidedCacheLocator.get_suitable_cache_subpath
    (packages,) = environment.glob("lib/*/site-packages")
    for source in (ROOT / "app").rglob("__init__.py"):
        if (ours := cache_folder() / place(source)).exists():
            theirs = cache_folder() / place(packages / source.relative_to(ROOT / "app"))
            shutil.copytree(ours, theirs, dirs_exist_ok=True)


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
    command = installed_copy(requirement, environment := tmp_path.parent / "env")
    lend_kernels(environment)
    with IdleServer(tmp_path / "run", command=[command]) as copy:
        result = copy.run(SIZES_ONLY)
        assert result["methods"]["lwr"]["n"] == pytest.approx(
            server.run(SIZES_ONLY)["methods"]["lwr"]["n"], rel=0.025
        )
        for path in (result["url"], "/static/vendor/htmx/htmx.min.js"):
            assert copy.http.get(path).status_code == 200
        if source == "wheel":
            _every_function_and_command_equals_rest(copy, command, tmp_path)


def _every_function_and_command_equals_rest(copy, command, folder):
    script = ["import sys, composize", "assert composize.__file__.startswith(sys.prefix)"]
    for name, (_, inputs, file) in EVERY_KIND.items():
        files = [str(SAMPLES / file)] if file else []
        script.append(f"composize.{name}(*{files}, **{inputs}).save('{name}.json')")
        (folder / "inputs.json").write_text(json.dumps(inputs))
        words = (name.replace("_", "-"), *files, "inputs.json", "--json", "--workers", 1)
        printed = command_line(*words, command=[command], cwd=folder)
        assert json.loads(printed.stdout or printed.stderr) == over_rest(copy, name)
    script.append(f"composize.design(**{INSTANT}).save('report.html')")
    (folder / "script.py").write_text("\n".join(script))
    assert not command_line("script.py", command=[command.with_name("python")], cwd=folder).stderr
    for name in EVERY_KIND:
        assert json.loads((folder / f"{name}.json").read_text()) == over_rest(copy, name)


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "newest"),
    [
        ("x86_64-manylinux_2_28", "3.15"),
        ("aarch64-manylinux_2_28", "3.15"),
        ("x86_64-pc-windows-msvc", "3.15"),
        ("aarch64-apple-darwin", "3.15"),
        ("x86_64-apple-darwin", "3.13"),
    ],
)
def test_there_are_wheels_wherever_the_docs_say_so(system, newest):
    assert f"| 3.11 to {newest} |" in (ROOT / "docs" / "installing.md").read_text("utf-8")
    needed = "\n".join(
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    resolve = [sys.executable, "-m", "uv", "pip", "compile", "--only-binary", ":all:", "-q"]
    for version in ("3.11", newest):
        target = ["--python-platform", system, "--python-version", version]
        command = [*resolve, *target, "--constraint", "constraints.txt", "-"]
        assert "numba==" in subprocess.check_output(command, cwd=ROOT, input=needed, text=True)


def test_the_compose_file_passes_the_settings_and_publishes_only_the_web_port():
    fixed = ("data_dir", "database_url", "broker_url")
    settings = {PREFIX + name.upper(): name for name in Settings.model_fields if name not in fixed}
    environment = os.environ | settings | {"POSTGRES_PASSWORD": "test", "CPU": "generic"}
    config = subprocess.check_output(
        [program("docker-compose"), "config"], cwd=ROOT, env=environment
    )
    services = yaml.safe_load(config)["services"]
    assert set(services) == {"web", "worker", "redis", "postgres"}
    assert [name for name, service in services.items() if "ports" in service] == ["web"]
    assert services["redis"]["command"][-2:] == ["--appendonly", "yes"]
    assert services["postgres"]["volumes"]
    for name in ("web", "worker"):
        assert settings.items() <= services[name]["environment"].items()
        assert services[name]["build"]["args"] == {"CPU": "generic"}
