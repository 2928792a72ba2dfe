#!/usr/bin/env bash
# Run a study on a real one-node SLURM, on loopback, and compare its numbers with a local run's.
# Needs root on Debian. It installs SLURM's packages, and stops the daemons that it starts.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
bin=$here/../../.venv/bin
conf=/etc/slurm/slurm.conf

if [ -e $conf ] || pgrep -x 'slurm(ctl)?d' >/dev/null; then
  echo "This machine already has a SLURM ($conf or a daemon). Use a machine without one." >&2
  exit 1
fi
if ! command -v slurmctld slurmd sbatch munged | wc -l | grep -qx 4; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    slurmctld slurmd slurm-client munge >/dev/null
fi

work=$(mktemp -d)
chmod 755 "$work"
daemons=()
stop() {
  [ ${#daemons[@]} -eq 0 ] || kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf $conf "$work"
}
trap stop EXIT

mkdir -p "$work"/{state,spool} /etc/slurm
cat >$conf <<CONF
ClusterName=kaspe
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
  --pid-file "$work/munged.pid" --seed-file "$work/munge.seed" >"$work/munged.log" 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D >"$work/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost >"$work/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 30); do
  sinfo --noheader --format %T 2>/dev/null | grep -qx idle && break
  sleep 1
done
sinfo --noheader --format %T | grep -qx idle || { tail "$work"/*.log; exit 1; }

"$bin/kaspe" init "$work/local"
cat >"$work/local/config.yaml" <<STUDY
experiments:
  lifetimes:
    model: model.py
    observed: lifetimes.csv
    simulations: 4000
    rounds: 2
    summary: { learned: set, max_steps: 200 }
    network: { max_steps: 300 }
STUDY
cp -r "$work/local" "$work/slurm"
(cd "$work/local" && "$bin/kaspe" run)

# Runs the study in the folder $1 with the other arguments, and cancels its first job.
run_and_cancel() (
  cd "$work/$1"
  timeout 1500 "$bin/kaspe" run --seconds-between-status-checks 2 "${@:2}" &
  until victim=$(squeue --noheader --states RUNNING --format %i | head -n 1) && [ -n "$victim" ]; do
    kill -0 $!
    sleep 0.2
  done
  scancel "$victim"
  until [ "$(squeue --noheader --states all --job "$victim" --format %T)" = CANCELLED ]; do
    kill -0 $!
    sleep 0.2
  done
  wait $!
  cmp results/lifetimes/summary.csv ../local/results/lifetimes/summary.csv
)

# Without accounting there is no sacct, which the plugin would wait for.
run_and_cancel slurm --profile slurm --slurm-status-command squeue \
  --slurm-init-seconds-before-status-checks 2

# The other profile submits to the same SLURM, and repeats only the last steps.
cp -a "$work/local" "$work/generic"
run_and_cancel generic --profile cluster-generic --latency-wait 10 --forcerun evaluate_posterior \
  --cluster-generic-submit-cmd 'sbatch --parsable --mem {resources.mem_mb}'

# A simulation job is cancelled midway. The simulator sleeps only while the file `slow` exists.
mkdir "$work/calm"
cat >"$work/calm/model.py" <<MODEL
import os
import time

import kaspe
from scipy import stats

prior = {"theta": stats.norm()}


@kaspe.one_at_a_time
def simulate(theta, rng):
    with open("calls.txt", "a") as file:
        print(os.getenv("SLURM_JOB_ID", "local"), file=file)
    time.sleep(0.05 * os.path.exists("slow"))
    return theta + rng.normal(size=2)
MODEL
printf 'y\n0.5\n1\n' >"$work/calm/observed.csv"
cat >"$work/calm/config.yaml" <<STUDY
experiments:
  toy:
    model: model.py
    observed: observed.csv
    simulations: 1000
    rounds: 1
    kernel: { acceptance: 1 }
    network: { max_steps: 100 }
STUDY
cp -r "$work/calm" "$work/cancelled"
(cd "$work/calm" && "$bin/kaspe" run results/toy/summary.csv)
(
  cd "$work/cancelled"
  touch slow # under a minute in all, so the simulations are not split up
  timeout 1500 "$bin/kaspe" run results/toy/summary.csv --seconds-between-status-checks 2 \
    --profile slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2 &
  five_seconds=100 # calls. The job is cancelled after twice as many, so losing them all would show.
  until compgen -G 'results/cache/simulations/*/*/*.h5' >/dev/null &&
    victim=$(grep -vx local calls.txt | sort | uniq -c |
      awk -v least=$((2 * five_seconds)) '$1 >= least { print $2; exit }') && [ -n "$victim" ]; do
    kill -0 $!
    sleep 0.2
  done
  scancel "$victim"
  until [ "$(squeue --noheader --states all --job "$victim" --format %T)" = CANCELLED ]; do
    kill -0 $!
    sleep 0.2
  done
  rm slow
  wait $!
  lost=$(($(wc -l <calls.txt) - $(wc -l <../calm/calls.txt)))
  echo "The cancelled job made $(grep -cx "$victim" calls.txt) simulations, and lost $lost."
  [ "$lost" -le $five_seconds ]
  cmp results/toy/summary.csv ../calm/results/toy/summary.csv
)

# Each round of a slow simulator takes over two minutes, which is worth two jobs.
cp -r "$work/calm" "$work/spread"
(
  cd "$work/spread"
  rm -r results .snakemake calls.txt
  sed -i 's/0.05 \*/0.5 */' model.py
  sed -i 's/simulations: 1000/simulations: 520/; s/rounds: 1/rounds: 2/' config.yaml
  cp -r . ../together
  (cd ../together && "$bin/kaspe" run results/toy/summary.csv)
  touch slow
  timeout 1500 "$bin/kaspe" run results/toy/summary.csv --seconds-between-status-checks 2 \
    --profile slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2
  jobs=$(grep -vx local calls.txt | sort | uniq -c | awk '$1 >= 100' | wc -l)
  echo "The two rounds were simulated by $jobs jobs."
  [ "$jobs" -ge 4 ]
  cmp results/toy/summary.csv ../together/results/toy/summary.csv
)

echo "Under each profile a job was cancelled and retried, and the summary equals the local run's."
echo "A simulation job that was cancelled midway kept its draws."
