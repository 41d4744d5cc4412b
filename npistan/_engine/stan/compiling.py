"""The embedded compiler, whose output is kept in the user's cache. It takes about a second."""

import functools
import gzip
import hashlib
import zlib
from contextlib import suppress

from npistan._engine.stan.program import Program
from npistan._errors import NpistanError
from npistan._output import atomic
from npistan._system import cache_folder


def compiled(program: Program) -> str:
    """An error names the file and line that it is in."""
    try:
        return _compile(program.source)
    except RuntimeError as error:
        raise NpistanError(program.explain(str(error))) from error


@functools.lru_cache(maxsize=16)
def _compile(source: str) -> str:
    """A cache that is damaged or cannot be written costs only the time to compile."""
    import stanli

    key = hashlib.sha256(f"{stanli.__version__}\n{source}".encode()).hexdigest()
    path = cache_folder() / "embedded" / f"{key}.gz"
    with suppress(OSError, EOFError, zlib.error):
        if kept := gzip.decompress(path.read_bytes()):
            return kept.decode()
    result = stanli.stan_to_mir(source)
    with suppress(NpistanError), atomic(path) as temporary:
        temporary.write_bytes(gzip.compress(result.encode(), 1))
    return result
