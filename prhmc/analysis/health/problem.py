"""What can be wrong with a chain. docs/problems.md explains each kind."""

from dataclasses import dataclass

# From the worst on, each with the words that complete "The chain is …".
KINDS = {
    "stuck": "stuck",
    "inexact": "inexact",
    "violations": "biased by violations",
    "centre-sector": "in a wrong centre sector",
    "streams-disagree": "at odds with another stream",
    "unthermalized": "not thermalized",
    "frozen-topology": "frozen in its topology",
    "broken-ladder": "on a broken ladder",
    "too-short": "too short",
    # Only several points together have these.
    "unresolved-peak": "without a resolved peak",
    "volume-scaling": "at odds with first-order scaling",
}


@dataclass(frozen=True)
class Problem:
    kind: str
    trajectory: int  # where it began
    message: str  # what is wrong, from where on, and what to do
