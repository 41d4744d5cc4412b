"""Where and how the fits of a suite run. None of it changes a posterior."""

from collections.abc import Iterable
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from npistan._settings import Settings

FitKey = TypeVar("FitKey")


class Runner(Settings):
    """How to run many fits. By default they run in local processes, one for each core.

    Attributes
    ----------
    workers
        How many fits run at once: local processes, or the batch jobs of ``cluster``.
    timeout
        Seconds after which a fit is stopped and recorded as timed out. Compiling does not count.
    shard
        ``(i, n)`` runs the i-th of n parts, counted from 1, as one job of an array does.
    scheduler
        The address of a Dask scheduler whose workers see the run folder. Unless it is on
        loopback, it must use TLS.
    security
        The keys for ``scheduler``, such as ``client.security``; by default those in Dask's
        configuration. False allows a scheduler without TLS.
    cluster, cluster_options
        Start Dask workers as batch jobs; the options are those of dask-jobqueue's clusters,
        and ``connect_timeout``, the seconds in which a job that has started must connect.
        Their connections use TLS, with keys that are made for the run.
    plan_only
        Write the plan and the data to the folder and fit nothing; see :func:`npistan.resume`.

    Notes
    -----
    A batch job of ``cluster`` that ends before it connects is replaced, up to three times in a row.
    One that reaches its time limit is replaced too. A ``connect_timeout`` of 0 sets no limit. SGE
    is asked for memory as ``mem_free``; name another resource with ``resource_spec``.

    The run's TLS keys lie in a private folder in ``logs/``, and are deleted when it ends. The
    option ``security=false`` turns TLS off. There is no dashboard unless ``scheduler_options`` asks
    for one.

    Examples
    --------
    >>> Runner(workers=2, timeout=600).shard is None
    True
    """

    workers: PositiveInt | None = None
    timeout: PositiveFloat | None = None
    shard: tuple[int, int] | None = None
    scheduler: str | None = None
    security: Any = Field(default=None, repr=False)
    cluster: Literal["slurm", "pbs", "sge"] | None = None
    cluster_options: dict[str, Any] = Field(default_factory=dict)
    plan_only: bool = False

    def share(self, keys: Iterable[FitKey]) -> list[FitKey]:
        """The fits that this shard runs, of those with the given keys, in the order of a plan.

        >>> Runner(shard=(2, 2)).share(["a", "b", "a", "c", "d"])
        ['b', 'd']
        """
        first, step = self.shard or (1, 1)
        return list(dict.fromkeys(keys))[first - 1 :: step]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shard and not 1 <= self.shard[0] <= self.shard[1]:
            raise ValueError("There is no shard {}/{}. Shards count from 1/N.".format(*self.shard))
        if self.scheduler and self.cluster:
            raise ValueError("Give a scheduler or a cluster, not both.")
        if self.security is not None and not self.scheduler:
            raise ValueError(
                "--insecure-scheduler (security) needs a scheduler. For a cluster, use the "
                "cluster option security."
            )
        if self.security is True:
            raise ValueError("Give the scheduler's keys as security, such as client.security.")
        if self.cluster_options and not self.cluster:
            raise ValueError("Cluster options need a cluster. Choose slurm, pbs or sge.")
        return self
