from pathlib import Path
from typing import Annotated

from typer import Option


def keys(
    out: Annotated[Path, Option(metavar="DIR", help="The service's folder of secrets.")],
    client: Annotated[str, Option(metavar="NAME", help="A sender or subscriber to admit.")] = "instrument",
) -> None:
    """Make the CURVE keys and the HTTP token for use off loopback."""
    from ..transport.keys import TOKEN, make_keys

    folder = make_keys(out, client)
    print(
        f"Start the service with --keys {out}\nMove {folder} to the client\nThe HTTP token is in "
        f"{out / TOKEN}"
    )
