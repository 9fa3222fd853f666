#!/bin/bash
# Unmix inside one Slurm allocation, with a Dask worker for each task.
# Submit it from a shared folder, with tiledunmix's environment active. Its arguments go to `tiledunmix run`:
#
#   sbatch --ntasks=32 --time=1:00:00 deploy/slurm/unmix.sbatch line.hdr -o out -n 6
#
# When it is pre-empted or near its time limit, the job goes back in the queue and later resumes.
# Set TILEDUNMIX_INTERFACE (such as ib0) to choose the network between the nodes.
#
#SBATCH --job-name=tiledunmix
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@90
#SBATCH --open-mode=append
#SBATCH --output=tiledunmix-%j.log
set -euo pipefail

private=$(mktemp -d "$PWD/.tiledunmix-job-$SLURM_JOB_ID.XXXXXX")
scheduler=
stop_cluster() {
    rm -rf "$private"
    # Workers leave with their scheduler. Slurm ends any that do not.
    kill "$scheduler" 2>/dev/null || true
    for _ in {1..50}; do [[ -z $(jobs -pr) ]] || sleep 0.2; done
}
trap stop_cluster EXIT

# Whoever can reach a Dask scheduler can run code as you, so each job gets a TLS key of its own.
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=tiledunmix \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in CLIENT SCHEDULER WORKER; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done
export DASK_LOGGING__DISTRIBUTED=warning

cluster=(--scheduler-file "$private/scheduler.json" --protocol tls)
if [[ -n ${TILEDUNMIX_INTERFACE:-} ]]; then cluster+=(--interface "$TILEDUNMIX_INTERFACE"); fi
threads=${SLURM_CPUS_PER_TASK:-1}

dask scheduler "${cluster[@]}" --port 0 --dashboard-address 127.0.0.1:8787 &
scheduler=$!
until [[ -s $private/scheduler.json ]]; do
    kill -0 "$scheduler"
    sleep 0.2
done
# The run outlives a lost worker or node, so the step must too.
srun --cpus-per-task="$threads" --kill-on-bad-exit=0 --no-kill --wait=0 \
    --output="tiledunmix-%j-workers.log" --open-mode=append \
    dask worker "${cluster[@]}" --nthreads "$threads" --memory-limit "$((threads * SLURM_MEM_PER_CPU))MiB" \
    --local-directory "${TMPDIR:-/tmp}" --no-dashboard --dashboard-address 127.0.0.1:0 &

tiledunmix run "$@" --scheduler-file "$private/scheduler.json" &
run=$!

stop_run() {
    kill -TERM "$run" 2>/dev/null || true
    wait "$run" || true
}
trap 'stop_run; exit 1' TERM
trap 'stop_run; stop_cluster; scontrol requeue "$SLURM_JOB_ID"; exit 0' USR1
wait "$run"
