"""Is BMI activity like observation or like movement? Figure 2 of Engelhard et al. (2019)."""
