"""The stages of `denoise` around its predictor."""
