# Model runs as Slurm jobs. Start it on a login node, in a folder that the compute nodes share.
limit_state:
  python: ../python/model.py:g
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 2.2228e-3
cluster:
  slurm:                  # the options of dask-jobqueue's SLURMCluster
    jobs: 2
    cores: 4              # model runs at a time in each job
    memory: 2GB           # of each job
    walltime: "01:00:00"  # a job that expires is replaced
    # queue: compute
    # account: my-project
    # job_script_prologue: [module load calculix]
