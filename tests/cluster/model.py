"""Run benchmarks/model.py on the two hosts, and again with a slower cable.

benchmarks/messages.py runs in between.
"""

from tests.cluster.hosts import PYTHONS, Cluster, call


def compare(title, study="model"):
    command = "srun", "-Q", "-N2", "--mpi=pmi2", PYTHONS["mpich"]
    print(title, call(*command, "-m", f"benchmarks.{study}", timeout=1800), sep="\n", flush=True)


cluster = Cluster()
compare("Two hosts:")
compare("Their messages:", "messages")
for name in "alpha", "beta":
    # A larger burst than one packet would let small messages through at once, as no cable does.
    limit = "tbf", "rate", "1gbit", "burst", "1600", "latency", "50ms"
    cluster.on(name, "tc", "qdisc", "add", "dev", "cable", "root", *limit)
compare("Two hosts at 1 Gbit/s:")
cluster.close()
