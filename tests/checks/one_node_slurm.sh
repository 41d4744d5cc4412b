#!/bin/bash
# usage: one_node_slurm.sh FOLDER READ_ONLY_FOLDER COMMAND...
# Runs a command beside a one-node Slurm. Start it in new network, host name, mount and process
# namespaces: it then has only a loopback interface, and every daemon ends with it.
set -eu
home=$1 install=$2
shift 2
ip link set lo up
ip address add 127.0.0.2/8 dev lo # Slurm's look-ups need an address besides 127.0.0.1
hostname localhost
mount --bind -o ro "$install" "$install"

mkdir -p "$home/state" "$home/spool"
mungekey --create --keyfile "$home/munge.key"
munged --force --key-file "$home/munge.key" --socket "$home/munge.socket" \
  --pid-file "$home/munge.pid" --log-file "$home/munge.log" --seed-file "$home/munge.seed"
export SLURM_CONF=$home/slurm.conf
cat > "$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=short Nodes=localhost Default=YES State=UP
END
slurmctld
slurmd -N localhost
for _ in $(seq 60); do
  [ "$(sinfo --noheader --format %t)" = idle ] && break
  sleep 1
done
"$@"
