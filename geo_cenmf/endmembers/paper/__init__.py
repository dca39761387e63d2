"""The methods of Wang et al., and the baselines that they compare with."""
