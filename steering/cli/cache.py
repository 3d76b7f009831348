"""`steering cache`"""

from typing import Annotated, Literal

import typer

from steering.cli._common import JsonOption, emit


def command(
    action: Annotated[Literal["show", "clear"], typer.Argument(metavar="[show|clear]")] = "show",
    as_json: JsonOption = False,
) -> None:
    """Show or clear the cache of built sites and models.

    Whatever is cleared is built again when it is needed. STEERING_CACHE moves the cache.

    \b
    Example:
      steering cache clear
    """
    from steering.mission.offline import cache

    sizes: dict[str, list[int]] = {}
    for entry in cache.entries():
        size = sum(file.stat().st_size for file in entry.iterdir())
        sizes.setdefault(entry.name.partition("-")[0], []).append(size)
    kinds = {kind: {"entries": len(each), "bytes": sum(each)} for kind, each in sizes.items()}
    total, folder = sum(map(sum, sizes.values())), cache.cache_folder()
    lines = [f"{folder}: {total / 1e6:,.1f} MB"]
    if action == "clear":
        cache.clear()
        lines[0] += " cleared"
    else:
        lines += [
            f"  {k:<11}{v['entries']:>4}{v['bytes'] / 1e6:>10,.1f} MB" for k, v in kinds.items()
        ]
    emit({"folder": str(folder), "bytes": total, "kinds": kinds}, "\n".join(lines), as_json)
