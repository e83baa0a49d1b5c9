#!/bin/bash
# Predicts from a fitted model under SLURM: sbatch predict.slurm
# To start once a fit has finished: sbatch --dependency=afterok:FIT_JOB_ID predict.slurm
#SBATCH --output=%x-%j.log

# ---- Edit this block ----
#SBATCH --job-name=lisampi-predict
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
ARGUMENTS=(model.h5 new.csv -o predictions.csv)
# MPI must suit the module; `srun --mpi=list` shows the choice.
#   MPICH, MVAPICH: pmi2       Open MPI: pmix       Cray (module cray-mpich-abi): cray_shasta
#   Intel MPI: pmi2, and export I_MPI_PMI_LIBRARY=/path/to/slurm/lib/libpmi2.so
MPI=pmi2
# module load mpich
# source ~/lisampi-env/bin/activate
# ---- End of the block ----

threads=${SLURM_CPUS_PER_TASK:-1}

# --wait ends the others when one rank dies.
srun --mpi="$MPI" --cpus-per-task="$threads" --wait=30 \
    lisampi predict "${ARGUMENTS[@]}" --threads "$threads"
