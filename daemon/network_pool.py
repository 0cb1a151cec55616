"""Worker processes that hold the network, so that a job need not bring it."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from ..pipeline.network import Network
from .processes import process_pool

Result = TypeVar("Result")
_network: Network  # in a worker


def adopt(network: Network) -> None:
    global _network
    _network = network


def network_pool(count: int, network: Network) -> ProcessPoolExecutor:
    return process_pool(count, adopt, network)


def with_network(job: Callable[..., Result], *arguments: Any) -> Result:
    return job(_network, *arguments)
