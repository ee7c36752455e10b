"""The names of decoding's claims: "decoded:x_px" for one variable, and "decoded" for any."""

from collections.abc import Sequence

from bmiloop.results.decoding.population import Population, Variable
from bmiloop.results.numbers import Claims


def list_claims(claim: str, names: Sequence[str], verdicts: Claims) -> Claims:
    """Give a claim for any of the names, and then for each. Those with no verdict were skipped.

    It is False for any only if it is False for all that have a verdict.
    """
    given = set(verdicts.values())
    for_any = True if True in given else False if given == {False} else None
    return {claim: for_any} | {f"{claim}:{name}": verdicts.get(name) for name in names}


def population_claims(variables: Sequence[Variable], populations: Sequence[Population]) -> Claims:
    """Give the claims that a session and a cohort make about their variables."""
    names = [variable.name for variable in variables]
    found = {each.variable.name: each for each in populations}
    return {
        **list_claims("tuned", names, {name: each.tuned for name, each in found.items()}),
        **list_claims("decoded", names, {name: each.decoded for name, each in found.items()}),
        **list_claims("minority", names, {n: e.minority for n, e in found.items() if e.decoded}),
    }


def by_name(claims: Claims, claim: str) -> Claims:
    """Give one claim's verdict for each variable or scope."""
    prefix = f"{claim}:"
    return {key.removeprefix(prefix): v for key, v in claims.items() if key.startswith(prefix)}
