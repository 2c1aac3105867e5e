"""Keeps gRPC from running in the children that this process forks.

By default, gRPC restarts its threads in a forked child. When the child then closes its descriptors to execute a
program, one of those threads aborts it. Spark starts its JVM in that way.
"""

import os


def disable_grpc_fork_support() -> None:
    """Must be called before gRPC is first used. A value that the user has set is kept."""
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
