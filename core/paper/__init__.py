"""The paper's test for one look, with its Gaussian and Gumbel calibrations."""
