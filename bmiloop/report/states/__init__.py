"""The report of `bmiloop analyze states`, for a session and for a cohort."""
