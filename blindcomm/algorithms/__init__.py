"""One paper a file: its equations as a plain function on arrays, in the paper's letters.

These know no option class and no `Estimate`. A recursion takes its state and returns the new one,
so it can go on with more samples. A kernel that is faster lies beside it, and is tested against it.
"""
