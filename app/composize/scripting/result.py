"""A result in a caller's hands. What draws it is loaded only when it is drawn."""

import json
import os
from pathlib import Path
from typing import Any

ENDINGS = (".docx", ".xlsx", ".csv", ".html", ".json")


def ending_of(path: Path) -> str:
    if path.suffix.lower() not in ENDINGS:
        raise ValueError(f"{path} must end in {', '.join(ENDINGS[:-1])} or {ENDINGS[-1]}.")
    return path.suffix.lower()[1:]


class Result(dict[str, Any]):
    """The dictionary that the REST API returns. A notebook shows its report."""

    def save(self, path: str | os.PathLike[str], method: str | None = None) -> None:
        """Write a .docx, .xlsx, .csv, .html or .json file.

        `method` picks the protocol paragraph of a design's Word report, such as "lwr".
        """
        from composize.kinds.registry import opened
        from composize.reports.exports.files import report_file
        from composize.reports.registry import report_of

        file = Path(path).expanduser()
        if (ending := ending_of(file)) == "json":
            content = json.dumps(self, indent=2).encode()
        else:
            content = report_file(result := opened(self), report_of(result), ending, method=method)
        file.write_bytes(content)

    def _repr_html_(self) -> str:
        from composize.kinds.registry import opened
        from composize.reports.exports.html_file import html_text
        from composize.reports.registry import provenance, report_of

        result = opened(self)
        return html_text(report_of(result), provenance(result, None), whole_page=False)
