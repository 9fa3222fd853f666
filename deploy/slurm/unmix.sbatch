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

fail() {
    echo "Error: $*" >&2
    exit 1
}
[[ -n ${SLURM_MEM_PER_CPU:-} ]] || fail "Submit this script with sbatch, and give memory by --mem-per-cpu, not --mem."

private=$(mktemp -d "$PWD/.tiledunmix-job-$SLURM_JOB_ID.XXXXXX")
stop_cluster() {
    rm -rf "$private"
    # Workers leave with their scheduler. Slurm ends any that do not.
    kill "${scheduler:-}" "${joining:-}" 2>/dev/null || true
    for _ in {1..50}; do [[ -z $(jobs -pr) ]] || sleep 0.2; done
}
trap stop_cluster EXIT
is_alive() { kill -0 "$1" 2>/dev/null; }

# Whoever can reach a Dask scheduler can run code as you, so each job gets a TLS key of its own.
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=tiledunmix \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null || fail "openssl could not make a TLS key."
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
    is_alive "$scheduler" || fail "The Dask scheduler did not start."
    sleep 0.2
done
# The run outlives a lost worker or node, so the step must too.
srun --cpus-per-task="$threads" --kill-on-bad-exit=0 --no-kill --wait=0 \
    --output="tiledunmix-%j-workers.log" --open-mode=append \
    dask worker "${cluster[@]}" --nthreads "$threads" --memory-limit "$((threads * SLURM_MEM_PER_CPU))MiB" \
    --local-directory "${TMPDIR:-/tmp}" --no-dashboard --dashboard-address 127.0.0.1:0 &
workers=$!

# Leaves the file `joined` if a worker arrives in time.
join_seconds=600
python - "$private" "$join_seconds" 2>/dev/null <<'END' &
import pathlib, sys, distributed
with distributed.Client(scheduler_file=f"{sys.argv[1]}/scheduler.json") as client:
    client.wait_for_workers(1, timeout=int(sys.argv[2]))
    pathlib.Path(sys.argv[1], "joined").touch()
END
joining=$!

tiledunmix run "$@" --scheduler-file "$private/scheduler.json" &
run=$!

stop_run() {
    kill -TERM "$run" 2>/dev/null || true
    wait "$run" || true
}
give_up() {
    stop_run
    fail "$1 Look for the cause above and in tiledunmix-$SLURM_JOB_ID-workers.log, then submit the job again."
}
requeue() {
    # Without workers the job did nothing, and would do the same each time.
    [[ -e $private/joined ]] || give_up "No worker joined before the time limit."
    stop_run
    stop_cluster
    scontrol requeue "$SLURM_JOB_ID"
    exit 0
}
trap 'stop_run; exit 1' TERM
trap requeue USR1

while is_alive "$run"; do
    is_alive "$workers" || give_up "srun has ended, so no worker is left."
    is_alive "$joining" || [[ -e $private/joined ]] || give_up "No worker joined within $join_seconds s."
    sleep 0.5
done
wait "$run"
