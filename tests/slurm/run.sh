#!/usr/bin/env bash
# Run a study on a real one-node SLURM, on loopback, and compare its numbers with a local run's.
# Needs root on Debian. It installs SLURM's packages, and stops the daemons that it starts.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
bin=$here/../../.venv/bin
conf=/etc/slurm/slurm.conf

if [ -e $conf ] || pgrep -x 'slurmctld|slurmd' >/dev/null; then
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

small=(--config 'experiments={lifetimes: {simulations: 4000, shard_size: 2000}}')
for study in local cluster; do "$bin/kaspe" init "$work/$study"; done
(cd "$work/local" && "$bin/kaspe" run "${small[@]}")
# Without accounting there is no sacct, which the plugin would wait for.
(cd "$work/cluster" && "$bin/kaspe" run --profile slurm --slurm-status-command squeue \
  --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2 "${small[@]}")

submitted=$(scontrol show jobs | grep -c JobState=COMPLETED)
cmp "$work"/{local,cluster}/results/lifetimes/summary.csv
echo "SLURM completed $submitted jobs, and the posterior's summary equals the local run's."
