"""The files of recording systems other than Blackrock's.

They are decoded here, and the tests compare the result with neo's. neo itself gives a tetrode once
for each wire, drops spikes, hides pauses and refuses a file that is cut short.
"""
