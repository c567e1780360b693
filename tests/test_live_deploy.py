"""The dashboard, the rules and the unit in `deploy/`, against the programs that would use them."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import servers
from live_rig import Stub, Watch, needs
from test_watch import LINES, OPTIONS

DEPLOY = Path(__file__).parents[1] / "deploy"
VARIABLES = {"$instance": ".*", "$queue": ".*", "$signal": "arrival_rate", "$__rate_interval": "1m"}


@needs("prometheus")
def test_each_query_of_the_dashboard_has_values_and_the_band_holds_the_true_rate(tmp_path):
    def values(query):
        query = re.sub(r"\$\w+", lambda found: VARIABLES[found[0]], query)
        answer = json.loads(servers.get(f"{prometheus.url}/api/v1/query?{urlencode({'query': query})}"))
        return [float(one["value"][1]) for one in answer["data"]["result"]]

    port, dashboard = servers.free_port(), json.loads((DEPLOY / "grafana-dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += re.findall(
        r"label_values\((.*), \w+\)", "\n".join(one["query"] for one in dashboard["templating"]["list"])
    )
    with (
        Stub() as hook,
        Watch(tmp_path, *OPTIONS, "--metrics-port", port, "--webhook", hook.url) as run,
        servers.Prometheus(tmp_path, [port]) as prometheus,
    ):
        run.send(LINES[:2000])
        for query in queries:
            run.wait_for(lambda query=query: values(query), query)
        [low], [level], [high] = (
            values(f'queuewatch_expected{end}{{signal="$signal"}}') for end in ("_low", "", "_high")
        )
    assert low < 0.4 < high
    assert abs(level - 0.4) < 0.04


@needs("promtool")
def test_the_rules_are_valid():
    done = subprocess.run(
        ["promtool", "check", "rules", DEPLOY / "prometheus-rules.yml"], capture_output=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@needs("systemd-analyze")
def test_the_unit_is_valid_and_uses_options_that_exist(tmp_path, cli):
    unit = shutil.copy(DEPLOY / "queuewatch@.service", tmp_path / "queuewatch@mail.service")
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "queuewatch" in line]) == (0, [])
    flags = re.findall(r"--[a-z-]+", unit.read_text())
    assert set() < set(flags) <= set(re.findall(r"--[a-z-]+", cli("watch", "--help").stdout))
