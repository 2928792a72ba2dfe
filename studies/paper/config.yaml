# The study of Zhang, Chkrebtii and Xiu (arXiv:2508.00167), with their plain method. Run: make paper
seed: 1
defaults:
  simulations: 125000
  shard_size: 125000
  replicates: 5
  methods: [kaspe, mdn, abc]
  summary: identity
  kernel: { acceptance: 0.1 }
  network: { components: 20, layers: 2, held_out: 0.25 }

experiments:
  normal_gamma_4:
    model: normal_gamma
    observed: observed/normal_gamma_4.csv
  normal_gamma_100:
    model: normal_gamma
    observed: observed/normal_gamma_100.csv
  normal_gamma_1000:
    model: normal_gamma
    observed: observed/normal_gamma_1000.csv
  normal_gamma_1000_dr:
    model: normal_gamma
    observed: observed/normal_gamma_1000.csv
    summary: summarize

  gaussian_mixture_4:
    model: gaussian_mixture
    observed: observed/gaussian_mixture_4.csv
  gaussian_mixture_100:
    model: gaussian_mixture
    observed: observed/gaussian_mixture_100.csv
  gaussian_mixture_1000:
    model: gaussian_mixture
    observed: observed/gaussian_mixture_1000.csv
  gaussian_mixture_1000_dr:
    model: gaussian_mixture
    observed: observed/gaussian_mixture_1000.csv
    summary: summarize

  fitzhugh_nagumo_6:
    model: fitzhugh_nagumo
    observed: observed/fitzhugh_nagumo_6.csv
  fitzhugh_nagumo_100:
    model: fitzhugh_nagumo
    observed: observed/fitzhugh_nagumo_100.csv
  fitzhugh_nagumo_1000:
    model: fitzhugh_nagumo
    observed: observed/fitzhugh_nagumo_1000.csv
  fitzhugh_nagumo_1000_dr:
    model: fitzhugh_nagumo
    observed: observed/fitzhugh_nagumo_1000.csv
    summary: summarize

  # The other reading of the budget: 125,000 accepted.
  normal_gamma_4_accepted:
    <<: &accepted { simulations: 1250000, shard_size: 625000, methods: [kaspe] }
    model: normal_gamma
    observed: observed/normal_gamma_4.csv
  gaussian_mixture_4_accepted:
    <<: *accepted
    model: gaussian_mixture
    observed: observed/gaussian_mixture_4.csv
  fitzhugh_nagumo_6_accepted:
    <<: *accepted
    model: fitzhugh_nagumo
    observed: observed/fitzhugh_nagumo_6.csv
