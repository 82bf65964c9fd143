"""twin list"""

from twin.cli import common
from twin.files import to_json


def command(as_json: common.Json = False) -> None:
    """List the shipped scenarios."""
    from twin.scenario import scenarios

    table = scenarios()
    if as_json:
        print(to_json(table.to_dict("records")))
        return
    width = table["name"].str.len().max()
    for name, description in table.itertuples(index=False):
        print(f"{name:{width}}  {description}")
