"""The report of `bmiloop analyze conditioning`, for a session and for a cohort."""
