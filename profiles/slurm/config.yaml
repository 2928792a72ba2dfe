# snakemake --profile profiles/slurm. Add slurm_account or slurm_partition to default-resources if you need them.
executor: slurm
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
    # gpu: 1 # these apply the summary's networks to new simulations
  predictive_check: *checking
  train_network: &training
    mem_mb: 2000 * 2 ** attempt
    runtime: 30 * 2 ** attempt
    # gpu: 1 # for network: {device: cuda}. Add slurm_partition if the GPUs have their own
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
    # gpu: 1 # these apply the summary's networks
  summarize_observation: *encoding
max-threads: 2 # a job waits for ever if no node has enough. Short data and trials can use 4
set-threads:
  simulate_training_set: 1 # raise it for a simulator with threads of its own
# No groups: when one job of a group fails, Snakemake deletes what the others have finished.
