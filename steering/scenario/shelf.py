"""The part of the cache that belongs to one mesh."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from steering._types import Array, Progress
from steering.scenario.cache import Cache, digest
from steering.site.mesh import Mesh


class Shelf:
    def __init__(self, cache: Cache, mesh: Mesh, progress: Progress) -> None:
        self.cache, self.progress, self._mesh = cache, progress, mesh

    def has(self, name: str, code: Iterable[str], inputs: list[Any]) -> bool:
        return self.cache.has(name, code, [self._digest, *inputs])

    def get(
        self,
        name: str,
        code: Iterable[str],
        inputs: list[Any],
        make: Callable[[], Mapping[str, Any]],
    ) -> dict[str, Array]:
        return self.cache.get(name, code, [self._digest, *inputs], make)

    @cached_property
    def _digest(self) -> str:
        return digest([self._mesh.points, self._mesh.triangles])
