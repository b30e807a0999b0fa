"""The one bundle adjustment, and its priors."""
