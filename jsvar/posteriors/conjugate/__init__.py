"""The priors whose posterior has a closed form, with one file for each."""
