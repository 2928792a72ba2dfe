# For any scheduler with a submit command. This one is PBS Pro's: edit it, or override it with
# --cluster-generic-submit-cmd. Snakemake appends the job's script.
executor: cluster-generic
cluster-generic-submit-cmd: qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
cluster-generic-cancel-cmd: qdel # `kaspe run` takes the submit command's own, and a status command
jobs: 100
retries: 2 # each attempt doubles the memory and the time
latency-wait: 60
default-resources:
  mem_mb: 1000 * 2 ** attempt
  runtime: 15 * 2 ** attempt # minutes
set-resources:
  simulate_training_set: &simulating
    mem_mb: 1000 * 2 ** attempt
    runtime: 60 * 2 ** attempt
  abc_baseline: &checking
    <<: *simulating
    # gpus: 1 # these apply the summary's networks to new simulations
  predictive_check: *checking
  train_network: &training
    mem_mb: 2000 * 2 ** attempt
    runtime: 30 * 2 ** attempt
    # gpus: 1 # for network: {device: cuda}. Add gpus: 0 above, and :ngpus={resources.gpus} to the select
  learn_summary: *training
  choose_summary: *training
  place_round: *training
  judge_region: *training
  learn_likelihood: *training
  refine_posterior: *training
  learn_value_likelihood: *training
  find_misfit: *training
  infer_unobserved: *training
  weigh_model: *training
  compare_models: *training
  sample_population: *training
  summarize: &encoding
    mem_mb: 1000 * 2 ** attempt
    # gpus: 1 # these apply the summary's networks
  summarize_observation: *encoding
max-threads: 2 # a job waits for ever if no node has enough. Short data and trials can use 4
set-threads:
  simulate_training_set: 1 # raise it for a simulator with threads of its own
# No groups: when one job of a group fails, Snakemake deletes what the others have finished.
