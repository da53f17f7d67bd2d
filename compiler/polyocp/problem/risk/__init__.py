"""From a risk to γ, the back-off in standard deviations, as far as that needs no solve."""
