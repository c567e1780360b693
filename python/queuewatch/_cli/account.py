"""How `changepoint` and `regimes` print what they find."""

import json
from typing import Any


def print_accounts(
    key: str, accounts: list[tuple[dict[str, Any], str]], warnings: list[str], as_json: bool
) -> None:
    """Prints each finding's record or its words, and then the warnings."""
    if not accounts:
        raise ValueError(f"nothing could be estimated. {warnings[-1]}")
    if as_json:
        document = {key: [record for record, _ in accounts], "warnings": warnings}
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        print(
            "\n\n".join([*(words for _, words in accounts), *(f"Warning: {warning}" for warning in warnings)])
        )
