"""The report of `bmiloop analyze decoding`, for a session and for a cohort."""
