
# cluster:                       # send the runs to a job queue
#   slurm: {jobs: 16, cores: 1, memory: 4GB, walltime: "12:00:00"}
