"""The user's files, which `ipr` and `ipr_recordings` both read and write.

text             reads a file however it was saved, and writes a table as text
writing          writes several files whole, or not at all
scenario_file    reads a network; `positions` and `geodesy` convert its coordinates
functions        loads "my_file.py:my_function"
"""
