"""A flight line on a Dask cluster. Give the scheduler's address last, or none for a cluster on this machine.

    tiledunmix simulate flight.hdr --height 300 --width 30 --bands 100 --rotation 42 --margin 0.2
    python examples/flight_line_on_cluster.py flight.hdr flight-result

The workers must see the line and the output under the same paths. Run it again to resume.
"""

import sys

from distributed import Client

import tiledunmix


def main(line, output, scheduler=None):
    client = Client(scheduler) if scheduler else Client(n_workers=1, dashboard_address="127.0.0.1:0")
    with client:
        result = tiledunmix.unmix(line, 4, output=output, client=client, exclude="1340-1445,1790-1955")
        # The result is lazy, so the cluster reduces it too.
        print(result.abundance.mean(["y", "x"]).to_series().round(3))
        print("Converged:", result.attrs["converged"])


if __name__ == "__main__":  # Dask's own local cluster needs this guard
    main(*sys.argv[1:])
