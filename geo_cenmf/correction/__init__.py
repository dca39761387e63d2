"""The last stage of a model: it amends any estimator's fractions by examples. It sees arrays only.

`examples` is what a model keeps, `corrector` amends pixels with it, and `learning` weighs and
scores the examples. Both use the regression in `kernel`, over the distances that `likeness` gives.
docs/correct.md gives the method.
"""
