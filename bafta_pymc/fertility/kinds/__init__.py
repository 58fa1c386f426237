"""The three kinds of data, each with its checks, its model and its simulator."""

from bafta_pymc.fertility.catalogue.chances import HURDLE
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.core.data import Kind
from bafta_pymc.fertility.kinds import aggregated, histories, hurdle, seasons
from bafta_pymc.tables.table import Table

KINDS = {kind.name: kind for kind in (aggregated.KIND, seasons.KIND, histories.KIND)}
# The likelihoods that have a second curve, and so a model of their own.
_OF_LIKELIHOODS = {HURDLE: hurdle.KIND}


def kind_of(data_type: str, likelihood: Formulas | None) -> Kind:
    return (likelihood and _OF_LIKELIHOODS.get(likelihood)) or KINDS[data_type]


def detect(table: Table) -> str:
    """The kind that a table's columns show."""
    if "indID" in table and table.found.get("nParents") != "nParents":
        repeated = table.frame[table.found["indID"]].duplicated().any()
        if "nParents" not in table or repeated or table.found["indID"] == "indID":
            return (histories if "IBI" in table else seasons).KIND.name
    return aggregated.KIND.name
