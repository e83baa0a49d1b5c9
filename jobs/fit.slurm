#!/bin/bash
# Fits a model under SLURM: sbatch fit.slurm
# At its time limit the job saves a checkpoint and goes back into the queue.
#SBATCH --requeue
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append

# ---- Edit this block ----
#SBATCH --job-name=lisampi-fit
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
ARGUMENTS=(train.csv --target y -o model.h5)
MOST_REQUEUES=20
# MPI must suit the module; `srun --mpi=list` shows the choice.
#   MPICH, MVAPICH: pmi2       Open MPI: pmix       Cray (module cray-mpich-abi): cray_shasta
#   Intel MPI: pmi2, and export I_MPI_PMI_LIBRARY=/path/to/slurm/lib/libpmi2.so
MPI=pmi2
# module load mpich
# source ~/lisampi-env/bin/activate
# ---- End of the block ----

STOPPED=75       # lisampi's exit status after it stops at a checkpoint
START_SECONDS=10 # allowed for srun to start the ranks
threads=${SLURM_CPUS_PER_TASK:-1}

this_job() {
    SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$SLURM_JOB_ID" --format="%A $1" |
        awk -v job="$SLURM_JOB_ID" '$1 == job { print $2 }'
}

requeue() {
    trap '' TERM
    if ((${SLURM_RESTART_COUNT:-0} < MOST_REQUEUES)); then
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID" && return
    fi
    echo "The fit is unfinished and was not requeued; submit this script again to continue." >&2
}

end=$(this_job %e)
if [[ $end =~ ^[0-9]+$ ]]; then
    left=$((end - $(date +%s) - START_SECONDS))
    ARGUMENTS+=(--time-limit $((left > 0 ? left : 0)))
else
    end=0
fi

# SIGTERM comes from scancel, or from the time limit if the fit is late, as it may be with a large
# store to write. Either way this shell waits while the ranks save their work.
trap '((end > 0 && $(date +%s) >= end)) && requeue' TERM

# --wait ends the others when one rank dies; --kill-on-bad-exit could hide the status STOPPED.
srun --mpi="$MPI" --cpus-per-task="$threads" --kill-on-bad-exit=0 --wait=30 \
    lisampi fit "${ARGUMENTS[@]}" --threads "$threads" --resume &
step=$!
while kill -0 "$step" 2>/dev/null; do wait "$step"; done
wait "$step"
status=$?

if ((status == STOPPED)) && [[ $(this_job %T) == RUNNING ]]; then
    requeue
fi
exit "$status"
