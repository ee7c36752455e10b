"""Which units carry a behaviour? The methods of Taouali, Rueda-Orozco and Robbe.

Time is cut into *windows*, and a variable's range into *bins*. So `counts` is (window, unit), and
`labels` holds each window's bin, numbered from 0.
"""
