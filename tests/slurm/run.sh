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

echo "Under each profile a job was cancelled and retried, and the summary equals the local run's."
