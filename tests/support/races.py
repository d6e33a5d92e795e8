import threading
from concurrent.futures import ThreadPoolExecutor


def together(*calls):
    """Starts the calls at the same moment, and returns what each returned."""
    barrier = threading.Barrier(len(calls))

    def run(call):
        barrier.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))
