"""The report of `bmiloop analyze dictionary`, for a session and for a cohort."""
