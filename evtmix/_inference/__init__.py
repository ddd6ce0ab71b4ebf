"""A fit, and how uncertain it is: by profile likelihood, bootstrap or posterior."""
