"""Scripts that record the results in bench/results, and make the docs' tables from them."""
