
method: local                    # local | published | standard | monte-carlo
target_cov: 0.1                  # the relative standard error of P_F to aim for
seed: 0
# max_calls: 500                 # a hard cap on model calls
# workers: 4                     # runs at a time on this machine
# repeats: 10                    # independent analyses to average
