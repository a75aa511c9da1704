"""`make levels`: each method's type I error with two looks, in as many trials as a check allows."""

import sys
import tempfile
from pathlib import Path

from composize.formats import interval, percent
from composize.kinds.design.presets import DESIGN_PRESETS
from composize.plans.limits import MAX_SIMULATIONS
from tests.support.examples import codes
from tests.support.processes import Server

DESIGN = DESIGN_PRESETS["two-looks"].inputs | {"simulations": MAX_SIMULATIONS}


def _row(server: Server, method: str) -> str:
    """The same size with no looks shows what is owed to the looks, and what to the test itself."""
    inputs = DESIGN | {"methods": [method], "jfm_test": "recurrent"}
    sized = server.run(inputs | {"simulations": 0})["methods"][method]
    inputs |= dict.fromkeys(("n", "n_min", "n_max"), sized["n"])  # so that no trials go elsewhere
    result = server.run(inputs)
    check = result["methods"][method]["check_at_n"]
    no_effect = {"look_times": None, "hr_recurrent": 1, "hr_death": 1}
    alone = server.run(inputs | no_effect)["methods"][method]["check_at_n"]
    ends = interval(check["type1_error_ci"], lambda rate: percent(rate, 2))
    figures = [
        check["n"],
        f"{percent(check['type1_error'], 2)} ({ends})",
        "yes" if "type1_inflated" in codes(result) else "no",
        percent(check["textbook_type1_error"], 2),
        percent(sized["interim"]["textbook_level"], 2),
        percent(alone["type1_error"], 2),
        percent(check["power"]),
    ]
    return f"| `{method}` | {' | '.join(map(str, figures))} |"


def main() -> None:
    print("| Method | N | Type I error | Warned | Textbook | Its limit | With no looks | Power |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        for method in sys.argv[1:] or (*DESIGN["methods"], "jfm"):
            print(_row(server, method), flush=True)


if __name__ == "__main__":
    main()
