"""Unmix on Slurm worker jobs that dask-jobqueue submits, and submits again when they are pre-empted.

    python deploy/slurm/unmix_jobqueue.py line.hdr -o out -n 6 --jobs 4 --cores 8 --memory 16GB

Start it from a shared folder, on a host that the compute nodes can reach. Your site's queue and account
belong in Dask's jobqueue.yaml. The same command resumes an unfinished run.
"""

import argparse
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

import tiledunmix

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("inputs", nargs="+")
parser.add_argument("-o", "--output", required=True)
parser.add_argument("-n", "--endmembers", type=int)
parser.add_argument("--sweeps", type=int)
parser.add_argument("--tile-size", type=int)
parser.add_argument("--jobs", type=int, default=4, help="worker jobs to keep in the queue or running")
parser.add_argument("--cores", type=int, default=8, help="for each job")
parser.add_argument("--memory", default="16GB", help="for each job")
parser.add_argument("--walltime", default="01:00:00", help="for each job")
parser.add_argument("--interface", help="the network between the nodes, such as ib0")
arguments = parser.parse_args()

cluster = SLURMCluster(
    job_name="tiledunmix-worker",
    cores=arguments.cores,
    processes=1,  # the kernels release the GIL, so threads serve as well as processes
    memory=arguments.memory,
    walltime=arguments.walltime,
    interface=arguments.interface,
    security=True,  # a temporary TLS key: whoever can reach a Dask scheduler can run code as you
    shared_temp_directory=str(Path.cwd()),
    scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
)
with cluster, Client(cluster) as client:
    cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)
    tiledunmix.unmix(
        arguments.inputs,
        arguments.endmembers or "auto",
        output=arguments.output,
        client=client,
        sweeps=arguments.sweeps,
        tile_size=arguments.tile_size,
    )
